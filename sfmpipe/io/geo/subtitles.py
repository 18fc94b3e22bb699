"""The track that a drone writes beside its video, as SRT subtitles."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe_files.text import read_text

_NUMBER = r"([+-]?\d+(?:[.,]\d+)?)"
_CUE = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)\s*-->")
_CLOCK = re.compile(r"\d{4}[.-]\d\d?[.-]\d\d? (\d\d?):(\d\d):(\d\d(?:[.,]\d{1,3})?)")
_LATITUDE = re.compile(rf"\blatitude\s*:\s*{_NUMBER}", re.I)
_LONGITUDE = re.compile(rf"\blongt?itude\s*:\s*{_NUMBER}", re.I)  # some firmware misspells it
# Longitude comes first, and a count of satellites last. Where a height is last, as 0.0M, latitude is first.
_PAIR = re.compile(r"\b(?:GPS|RTK)\s*\(\s*([+-]?\d+\.\d+)\s*,\s*([+-]?\d+\.\d+)(\s*,\s*[+-]?[\d.]+M)?")
_ALTITUDE = re.compile(rf"\b(?:abs_alt|altitude)\s*:\s*{_NUMBER}", re.I)
_BAROMETER = re.compile(rf"\b(?:rel_alt|barometer|Hb?)\s*[: ]\s*{_NUMBER}", re.I)
_DAY = 86_400  # s
_LONGEST_GAP = 2.0  # s between a frame and the nearest cue with a fix; some drones write one a second


def read_track(path: Path, times: Sequence[float]) -> Floats:
    """Latitude, longitude, height and barometer (n, 4) at `times` in the video; NaN where not told."""
    subtitles = read_text(path)
    timed = _CUE.search(subtitles)  # or else each cue has only the time of day
    _, *parts = (_CUE if timed else _CLOCK).split(subtitles)
    seconds = np.array(
        [
            3600 * int(h) + 60 * int(m) + _value(s)
            for h, m, s in zip(*(parts[k::4] for k in range(3)), strict=True)
        ]
    )
    if not timed:
        seconds = (seconds - seconds[:1]) % _DAY
    cues = [(start, *fix) for start, text in zip(seconds, parts[3::4], strict=True) if (fix := _fix(text))]
    if not cues:
        return np.full((len(times), 4), np.nan)
    track = np.array(sorted(cues))
    track[:, 2] = np.unwrap(track[:, 2], period=360)
    fixes = np.column_stack([np.interp(times, track[:, 0], column) for column in track.T[1:]])
    fixes[:, 1] = (fixes[:, 1] + 180) % 360 - 180
    fixes[[np.abs(track[:, 0] - time).min() > _LONGEST_GAP for time in times]] = np.nan
    return fixes


def _fix(text: str) -> tuple[float, float, float, float] | None:
    if (north := _LATITUDE.search(text)) and (east := _LONGITUDE.search(text)):
        latitude, longitude = _value(north[1]), _value(east[1])
    elif pair := _PAIR.search(text):
        latitude, longitude = map(float, pair.group(1, 2) if pair[3] else pair.group(2, 1))
    else:
        return None
    if abs(latitude) > 90 or abs(longitude) > 180 or latitude == longitude == 0:  # 0,0 means no fix
        return None
    barometer = _value(found[1]) if (found := _BAROMETER.search(text)) else np.nan
    return (
        latitude,
        longitude,
        _value(found[1]) if (found := _ALTITUDE.search(text)) else barometer,
        barometer,
    )


def _value(number: str) -> float:
    return float(number.replace(",", "."))

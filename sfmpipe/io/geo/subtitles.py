"""The track that a drone writes beside its video, as SRT subtitles."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sfmpipe.arrays import Floats
from sfmpipe_files.text import read_text

_NUMBER = r"([+-]?\d+(?:[.,]\d+)?)"
_CUE = re.compile(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)\s*-->")
_LATITUDE = re.compile(rf"\blatitude\s*:\s*{_NUMBER}", re.I)
_LONGITUDE = re.compile(rf"\blongt?itude\s*:\s*{_NUMBER}", re.I)  # some firmware misspells it
# Longitude first. What follows the two is a count of satellites in some models, and so is not read.
_PAIR = re.compile(r"\b(?:GPS|RTK)\s*\(\s*([+-]?\d+\.\d+)\s*,\s*([+-]?\d+\.\d+)")
_ALTITUDE = re.compile(rf"\b(?:abs_alt|altitude)\s*:\s*{_NUMBER}", re.I)
_BAROMETER = re.compile(rf"\b(?:rel_alt|barometer|H)\s*[: ]\s*{_NUMBER}", re.I)
_LONGEST_GAP = 2.0  # s between a frame and the nearest cue with a fix; some drones write one a second


def read_track(path: Path, times: Sequence[float]) -> Floats:
    """Latitude, longitude, height and barometer (n, 4) at `times` in the video; NaN where not told."""
    _, *parts = _CUE.split(read_text(path))
    cues = [
        (3600 * int(hours) + 60 * int(minutes) + _value(seconds), *fix)
        for hours, minutes, seconds, text in zip(*(parts[k::4] for k in range(4)), strict=True)
        if (fix := _fix(text))
    ]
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
        longitude, latitude = float(pair[1]), float(pair[2])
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

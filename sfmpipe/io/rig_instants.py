"""Which photos of a rig are of one instant: those with equal names, or with timestamps that nearly agree."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

import numpy as np

from sfmpipe.arrays import Floats, Ints

_NEAR = 0.25  # of the time to a camera's next photo; at a half, two instants would be equally near
_USUAL_GAPS = 10  # a photo further off than this many of its camera's usual gaps is of another instant
_JITTER = 0.005  # s; so much passes even where most timestamps are equal

_DATE = re.compile(r"(?<!\d)(20\d\d)" + r"\D?(\d\d)" * 5 + r"(?:\D?(\d+))?")
_SECONDS_AND_REST = re.compile(r"(?<!\d)(\d{10})[_-](\d+)")
_NUMBER = re.compile(r"\d+\.\d+|\d{6,}|^\d+$")  # a short one after a word is a counter
_UNIX_TIME = re.compile(r"[12]\d{9}(\d{3}){0,3}")  # in s, ms, µs or ns


@dataclass(frozen=True)
class Instants:
    frame_of: Ints
    gaps: Floats  # by photo, how far its timestamp is from its instant's
    in_seconds: bool  # else the timestamps' unit is unknown


def instants_of(stems: Sequence[str], sensor_of: Ints) -> Instants:
    """`stems` are the photos' paths below their cameras' folders, without extensions."""
    folders, _, files = zip(*(stem.rpartition("/") for stem in stems), strict=True)
    times, in_seconds = _timestamps(files)
    leader, folder_of = np.arange(len(stems)), np.unique(folders, return_inverse=True)[1]
    for folder in range(folder_of.max() + 1):
        stamped = np.flatnonzero((folder_of == folder) & np.isfinite(times))
        leader[stamped] = stamped[_leaders(times[stamped], sensor_of[stamped], _JITTER * in_seconds)]
    frame_of = np.unique(np.array(stems)[leader], return_inverse=True)[1]
    return Instants(frame_of, np.nan_to_num(np.abs(times - times[leader])), in_seconds)


def _leaders(times: Floats, sensor_of: Ints, jitter: float) -> Ints:
    """For each photo, the first of its instant. The cameras join one by one, the fullest first."""
    leader, instants = np.arange(len(times)), np.zeros(0, np.int64)
    if len(set(zip(times.tolist(), sensor_of.tolist(), strict=True))) < len(times):
        return leader  # a number that one camera has twice is no timestamp
    sensors, counts = np.unique(sensor_of, return_counts=True)
    for sensor in sensors[np.argsort(-counts, kind="stable")]:
        own = np.flatnonzero(sensor_of == sensor)
        own = own[times[own].argsort()]
        if len(instants):
            known = times[instants]
            nearest = np.searchsorted((known[1:] + known[:-1]) / 2, times[own])
            gaps = np.abs(times[own] - known[nearest])
            spacing = np.fmin(_spacing(times[own]), _spacing(known)[nearest])
            near = (gaps < _NEAR * spacing) | (gaps == 0)
            if near.any():
                near &= gaps <= max(_USUAL_GAPS * np.median(gaps[near]), jitter)
            leader[own[near]], own = instants[nearest[near]], own[~near]
        instants = np.concatenate([instants, own])
        instants = instants[times[instants].argsort()]
    return leader


def _spacing(times: Floats) -> Floats:
    """From each of these sorted times to the nearest other, and at most the usual step. NaN for one alone."""
    steps = np.diff(times)
    if not len(steps):
        return np.full(1, np.nan)
    return np.minimum(np.minimum(np.r_[np.inf, steps], np.r_[steps, np.inf]), np.median(steps))


def _timestamps(files: Sequence[str]) -> tuple[Floats, bool]:
    """From the earliest, with NaN for a name that has none; and whether they are known to be seconds."""
    times, in_seconds = list(map(_date, files)), True
    if not _most(times):
        times = _seconds_and_rest(files)
    if not _most(times):
        numbers = [max(_NUMBER.findall(file), key=len, default="") for file in files]
        in_seconds = all("." in each or _UNIX_TIME.fullmatch(each) for each in numbers if each)
        times = [
            Decimal(f"{each[:10]}.{each[10:]}" if in_seconds and "." not in each else each) if each else None
            for each in numbers
        ]
    start = min(
        (time for time in times if time is not None), default=0
    )  # a float cannot hold Unix nanoseconds
    return np.array([np.nan if time is None else float(time - start) for time in times]), in_seconds


def _most(times: Sequence[Decimal | None]) -> bool:
    return times.count(None) < len(times) / 2


def _date(file: str) -> Decimal | None:
    if not (match := _DATE.search(file)):
        return None
    try:
        moment = datetime.strptime("-".join(match.groups()[:6]), "%Y-%m-%d-%H-%M-%S")
    except ValueError:
        return None
    return int((moment - datetime.min).total_seconds()) + Decimal(f"0.{match[7] or 0}")


def _seconds_and_rest(files: Sequence[str]) -> list[Decimal | None]:
    """As ROS keeps a time. The nanoseconds are often written without their leading zeros."""
    matches = list(map(_SECONDS_AND_REST.search, files))
    width = max((len(match[2]) for match in matches if match), default=0)
    return [Decimal(f"{match[1]}.{match[2].zfill(width)}") if match else None for match in matches]

"""Which frames of a video to keep: the sharpest each time that the picture has moved a step.

Movement is measured from the last frame kept, by tracking corners, so a pause or a shaking hand adds no
frames and a fast car keeps them all. Only one candidate is held at a time.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, TypeVar

import cv2
import numpy as np

from sfmpipe.arrays import Bools, Bytes, Floats
from sfmpipe.geometry.ragged import offsets_of
from sfmpipe.geometry.rays import row_norms
from sfmpipe.tasks import ahead

T = TypeVar("T")

TRACKED_SIZE = 640  # px; the longer side of the grey copies. Sharpness needs that, and tracking half of it

# A step is over when a quarter of the corners have moved this share of the frame's mean side, which is a
# pan of about 4° with a normal lens, or when this share of them is lost, as in moving forwards.
_STEP_SHIFT, _STEP_LOSS = 0.08, 0.14
_WINDOW = (0.6, 1.2)  # steps; the sharpest frame in this range is kept
_GAP = 3  # steps between two sharp frames, which may then have too little in common
_CORNERS, _FEWEST_CORNERS = 200, 10
_ROUND_TRIP = 0.75  # px by which a corner tracked there and back may miss its start
_BLURRED = 0.5  # of the sharpest recent frame; such a frame is passed over, as it would lose the corners
_RECENT = 5  # frames


class _Tracker:
    """Follows the corners of one frame through the frames after it, all at half the size of their mask."""

    def __init__(self, grey: Bytes, allowed: Bytes | None = None) -> None:
        self._side, (height, width) = math.sqrt(grey.size), grey.shape
        allowed = None if allowed is None else allowed[::2, ::2].copy()
        middle = np.s_[height // 4 : -height // 4, width // 4 : -width // 4]
        spread = _corners(grey, _CORNERS, allowed, self._side)
        central = _corners(
            grey[middle], _CORNERS // 4, None if allowed is None else allowed[middle], self._side
        )
        self._start = np.concatenate([spread, central + np.array([width // 4, height // 4], np.float32)])
        self._central = np.arange(len(self._start)) >= len(spread)
        self._now, self._held = self._start.copy(), np.ones(len(self._start), bool)
        self.corners = len(spread)

    @staticmethod
    def follow(trackers: Sequence["_Tracker"], before: Bytes, after: Bytes) -> None:
        """All at once, since most of the work is on the two frames."""
        corners = [each._now[each._held] for each in trackers]
        if not any(map(len, corners)):
            return
        there, found = _flow(before, after, now := np.concatenate(corners))
        found &= row_norms(_flow(after, before, there)[0] - now) < _ROUND_TRIP
        for each, own in zip(trackers, pairwise(offsets_of(list(map(len, corners)))), strict=True):
            each._now[each._held] = there[slice(*own)]
            each._held[each._held] = found[slice(*own)]

    @property
    def steps(self) -> float:
        """Where the camera stands still, it is the subject in the middle of the frame that may be moving."""
        shifts = row_norms(self._now - self._start)
        still = self._held & (shifts < _ROUND_TRIP)
        whole, subject = self._steps(shifts, ~self._central), self._central & ~still
        if 3 * still.sum() > len(still) and subject.sum() >= _FEWEST_CORNERS:
            return max(whole, self._steps(2 * shifts, subject))  # the middle is half as large
        return whole

    def _steps(self, shifts: Floats, corners: Bools) -> float:
        if not (held := corners & self._held).any():
            return math.inf
        shift = float(np.quantile(shifts[held], 0.75)) / self._side
        return max(shift / _STEP_SHIFT, (1 - held.sum() / corners.sum()) / _STEP_LOSS)


def _halved(grey: Bytes) -> Bytes:
    return np.asarray(cv2.pyrDown(grey), np.uint8)


def _flow(before: Bytes, after: Bytes, corners: Floats) -> tuple[Floats, Bools]:
    """A window of whole vectors and a rough fit take half the time of OpenCV's defaults."""
    settled = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.05
    there, found, _ = cv2.calcOpticalFlowPyrLK(
        before, after, corners, None, winSize=(16, 16), maxLevel=2, criteria=settled
    )
    return there, found.ravel() == 1


def _corners(grey: Bytes, count: int, allowed: Bytes | None, side: float) -> Floats:
    found = cv2.goodFeaturesToTrack(grey, count, 0.01, side / 40, mask=allowed) if grey.size else None
    return np.empty((0, 2), np.float32) if found is None else found.reshape(-1, 2)


@dataclass(frozen=True)
class _Candidate(Generic[T]):
    frame: T
    sharpness: float
    tracker: _Tracker


def choose_keyframes(
    frames: Iterable[tuple[T, Bytes]], allowed: Callable[[T, Bytes], Bytes | None] | None = None
) -> Iterator[T]:
    """The frames worth keeping, of frames that each come with a small grey copy.

    `allowed` gives the mask of a frame's copy, which is 0 where its motion does not count.
    """
    last: _Tracker | None = None
    best: _Candidate[T] | None = None
    half = np.empty((0, 0), np.uint8)
    near, far = 0.0, _WINDOW[0]  # the first frame is chosen before the picture has moved much
    for frame, grey, sharp, blurred in ahead(_unblurred(frames), _RECENT):
        before, half = half, _halved(grey)
        _Tracker.follow(list({each: None for each in (last, best and best.tracker) if each}), before, half)
        if last and best and last.steps > far:
            yield best.frame
            last, best, (near, far) = best.tracker, None, _WINDOW
        if last and not best and last.steps > _GAP:  # blurred frames are better than none
            yield from blurred
        if (last is None or last.steps >= near) and (best is None or sharp > best.sharpness):
            tracker = _Tracker(half, allowed(frame, grey) if allowed else None)
            if tracker.corners >= _FEWEST_CORNERS:
                last, best = last or tracker, _Candidate(frame, sharp, tracker)
    if best:
        yield best.frame


def steps_between(first: Bytes, second: Bytes, allowed: Bytes | None = None) -> float:
    """How far the picture has moved from one grey copy to another, where keyframes are one step apart."""
    first, second = _halved(first), _halved(second)
    tracker = _Tracker(first, allowed)
    if first.shape != second.shape or tracker.corners < _FEWEST_CORNERS:
        return math.inf
    _Tracker.follow([tracker], first, second)
    return tracker.steps


def sharpness(grey: Bytes) -> float:
    return cv2.norm(cv2.Laplacian(grey, cv2.CV_16S), cv2.NORM_L2SQR)


def _unblurred(frames: Iterable[tuple[T, Bytes]]) -> Iterator[tuple[T, Bytes, float, list[T]]]:
    """Each with its sharpness, and the blurred frames just before it."""
    recent, blurred = deque[float](maxlen=_RECENT), list[T]()
    for frame, grey in frames:
        recent.append(sharpness(grey))
        if recent[-1] >= _BLURRED * max(recent):
            yield frame, grey, recent[-1], blurred
            blurred = []
        else:
            blurred.append(frame)

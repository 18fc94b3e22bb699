"""Which frames of a video to keep: the sharpest each time that the picture has moved a step.

Movement is measured from the last frame kept, by tracking corners, so a pause or a shaking hand adds no
frames and a fast car keeps them all. Only one candidate is held at a time.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import cv2
import numpy as np

from sfmpipe.arrays import Bytes

T = TypeVar("T")

TRACKED_SIZE = 640  # px; the longer side of the grey copies

# A step is over when a quarter of the corners have moved this share of the frame's mean side, which is a
# pan of about 4° with a normal lens, or when this share of them is lost, as in moving forwards.
_STEP_SHIFT, _STEP_LOSS = 0.08, 0.2
_WINDOW = (0.6, 1.2)  # steps; the sharpest frame in this range is kept
_CORNERS, _FEWEST_CORNERS = 200, 10
_ROUND_TRIP = 1.5  # px by which a corner tracked there and back may miss its start
_BLURRED = 0.5  # of the sharpest recent frame; such a frame is passed over, as it would lose the corners
_RECENT = 5  # frames


class _Tracker:
    """Follows the corners of one frame through the frames after it."""

    def __init__(self, grey: Bytes) -> None:
        self._side = math.sqrt(grey.size)
        corners = cv2.goodFeaturesToTrack(grey, _CORNERS, 0.01, self._side / 40)
        self._start = np.empty((0, 2), np.float32) if corners is None else corners.reshape(-1, 2)
        self._now, self._grey = self._start, grey
        self.corners = len(self._start)

    def follow(self, grey: Bytes) -> None:
        if len(self._now):
            there, found, _ = cv2.calcOpticalFlowPyrLK(self._grey, grey, self._now, None)
            back, _, _ = cv2.calcOpticalFlowPyrLK(grey, self._grey, there, None)
            held = (found.ravel() == 1) & (np.linalg.norm(back - self._now, axis=1) < _ROUND_TRIP)
            self._start, self._now, self._grey = self._start[held], there[held], grey

    @property
    def steps(self) -> float:
        if not len(self._now):
            return math.inf
        shift = float(np.quantile(np.linalg.norm(self._now - self._start, axis=1), 0.75)) / self._side
        return max(shift / _STEP_SHIFT, (1 - len(self._now) / self.corners) / _STEP_LOSS)


@dataclass(frozen=True)
class _Candidate(Generic[T]):
    frame: T
    sharpness: float
    tracker: _Tracker


def choose_keyframes(frames: Iterable[tuple[T, Bytes]]) -> Iterator[T]:
    """The frames worth keeping, of frames that each come with a small grey copy."""
    last: _Tracker | None = None
    best: _Candidate[T] | None = None
    near, far = 0.0, _WINDOW[0]  # the first frame is chosen before the picture has moved much
    for frame, grey, sharpness in _unblurred(frames):
        for tracker in {last, best.tracker if best else None}:
            if tracker:
                tracker.follow(grey)
        if last and best and last.steps > far:
            yield best.frame
            last, best, (near, far) = best.tracker, None, _WINDOW
        if (last is None or last.steps >= near) and (best is None or sharpness > best.sharpness):
            tracker = _Tracker(grey)
            if tracker.corners >= _FEWEST_CORNERS:
                last, best = last or tracker, _Candidate(frame, sharpness, tracker)
    if best:
        yield best.frame


def steps_between(first: Bytes, second: Bytes) -> float:
    """How far the picture has moved from one grey copy to another, where keyframes are one step apart."""
    tracker = _Tracker(first)
    if first.shape != second.shape or tracker.corners < _FEWEST_CORNERS:
        return math.inf
    tracker.follow(second)
    return tracker.steps


def _unblurred(frames: Iterable[tuple[T, Bytes]]) -> Iterator[tuple[T, Bytes, float]]:
    recent: deque[float] = deque(maxlen=_RECENT)
    for frame, grey in frames:
        recent.append(cv2.norm(cv2.Laplacian(grey, cv2.CV_16S), cv2.NORM_L2SQR))
        if recent[-1] >= _BLURRED * max(recent):
            yield frame, grey, recent[-1]

"""360° photos, pieced together from six pinhole views."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import cv2
import numpy as np

from sfmpipe_datasets.poses import Floats, Pose
from sfmpipe_datasets.rendered.faces import Face, Picture
from sfmpipe_datasets.rendered.lens import Lens
from sfmpipe_datasets.rendered.renderer import Renderer

_MARGIN = 3  # pixels around each view, for interpolation


def panoramas(
    faces_near: Callable[[Floats], Sequence[Face]], poses: Iterable[Pose], width: int
) -> Iterator[Picture]:
    """Equirectangular pictures whose middle looks along the pose's z, with its y down."""
    step = 2 * np.pi / width
    east, south = np.meshgrid(*(step * (np.arange(side) + 0.5 - side / 2) for side in (width, width // 2)))
    rays = np.dstack([np.cos(south) * np.sin(east), np.sin(south), np.cos(south) * np.cos(east)])
    side = 2 * (int(1 / step) + _MARGIN)
    lens = Lens(side, side, 1 / step)
    renderer = Renderer(faces_near, lens)
    turns = np.array(
        [np.roll(np.eye(3), axis, axis=1) * [[sign], [1], [sign]] for axis in range(3) for sign in (1, -1)]
    )
    view = (rays @ turns[:, 2].T).argmax(axis=2)
    local = np.einsum("hwab,hwb->hwa", turns[view], rays)
    places = lens.focal * local[..., :2] / local[..., 2:] + lens.matrix[:2, 2]
    places[..., 0] += side * view
    for pose in poses:
        strip = np.hstack([renderer.photo(Pose(turn @ pose.rotation, pose.center)) for turn in turns])
        yield cv2.remap(strip, places.astype(np.float32), None, cv2.INTER_CUBIC)

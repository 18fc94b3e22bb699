"""Photos of a procedural town, with exact poses and depths.

write_scene(folder, 16)                       # an orbit, as a scene folder
write_scene(folder, walk(1000))               # any poses
Renderer(Town(seed).faces_near, Lens(800, 600, 720)).depth(look_at([0, -20, 5], [0, 0, 4]))
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from PIL import Image

from sfmpipe_datasets.poses import Pose, look_at
from sfmpipe_datasets.references import write_reference
from sfmpipe_datasets.rendered.lens import Lens
from sfmpipe_datasets.rendered.paths import orbit, walk
from sfmpipe_datasets.rendered.renderer import Renderer
from sfmpipe_datasets.rendered.town import Town
from sfmpipe_datasets.scenes import Scene, write_intrinsics
from sfmpipe_files.text import DataError

__all__ = ["Lens", "Renderer", "Town", "look_at", "orbit", "walk", "write_scene"]

_FOCAL_PER_SIDE = 0.9  # a field of view of 58°
_THREADS = 2
_JPEG_QUALITY = 92


def write_scene(
    folder: Path,
    photos: int | Sequence[Pose] = 16,
    *,
    size: tuple[int, int] = (800, 600),
    focal: float | None = None,
    k1: float = 0.0,
    seed: int = 0,
    repeated: bool = False,
) -> Scene:
    """Render that many photos on an orbit, or the poses given, into a new or empty folder.

    Writes images/*.jpg, K.txt and reference.txt. K.txt cannot hold distortion, so a scene with some
    also gets a COLMAP cameras.txt.
    """
    count = photos if isinstance(photos, int) else len(photos)
    if count < 1:
        raise DataError(f"A scene needs at least one photo, not {count}.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise DataError(f"{folder} is not an empty folder. Render the scene into a new one.")
    lens = Lens(*size, _FOCAL_PER_SIDE * max(size) if focal is None else focal, k1)
    poses = orbit(photos) if isinstance(photos, int) else photos
    digits = max(4, len(str(count - 1)))
    reference = {f"{index:0{digits}}.jpg": pose for index, pose in enumerate(poses)}

    images = folder / "images"
    images.mkdir(parents=True)
    renderer = Renderer(Town(seed, repeated=repeated).faces_near, lens)

    def save(name: str) -> None:
        Image.fromarray(renderer.photo(reference[name])).save(images / name, quality=_JPEG_QUALITY)

    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(save, reference))
    write_intrinsics(folder / "K.txt", lens.matrix)
    if k1:
        camera = ["1 SIMPLE_RADIAL", *size, lens.focal, lens.width / 2, lens.height / 2, k1]
        (folder / "cameras.txt").write_text(" ".join(map(str, camera)) + "\n")
    write_reference(folder / "reference.txt", reference)
    return Scene(images, lens.matrix, reference)

"""A scene made ready for the contestants: found or rendered, perhaps shuffled, its calibration in a file."""

import random
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path

from sfmpipe.api.pipeline import reconstruct
from sfmpipe.errors import InputError
from sfmpipe.io.photos.discovery import find_files, is_video
from sfmpipe_datasets.poses import Poses
from sfmpipe_datasets.rendered import orbit, walk, write_scene
from sfmpipe_datasets.scenes import Scene, open_scene, write_intrinsics

_RENDERED = {
    "rendered": lambda folder, count: write_scene(folder, walk(count)),
    "filmed": lambda folder, count: write_scene(folder, orbit(count), size=(640, 480)),  # once around
    "large": lambda folder, count: write_scene(folder, walk(count), size=(3072, 2048)),
}


@dataclass(frozen=True)
class Case:
    photos: Path
    names: list[str]  # relative to `photos`
    intrinsics: Path | None  # a K.txt
    reference: Poses
    original_names: dict[str, str] = field(default_factory=dict)  # of shuffled photos
    videos: Path | None = None  # the folder that we are given, where `photos` holds its chosen frames


def scene_title(scene: str) -> str:
    """A short name for tables. Raises for a scene that cannot be run, without rendering anything."""
    if (kind := scene.partition(":")[0]) in _RENDERED and ":" in scene:
        return f"{kind}:{_rendered_count(scene)}"
    if not find_files(photos := open_scene(Path(scene)).photos, ()):
        raise InputError(f"{photos} holds no photos. A scene keeps them in a folder named images.")
    return Path(scene).resolve().name


def prepare_case(scene: str, folder: Path, *, known_intrinsics: bool, shuffle: bool) -> Case:
    """Open a scene folder, or render one such as `rendered:N`. What is written goes into `folder`."""
    if (kind := scene.partition(":")[0]) in _RENDERED and ":" in scene:
        opened = _RENDERED[kind](folder / "scene", _rendered_count(scene))
    else:
        opened = open_scene(Path(scene))
    case = case_of(opened, folder, known_intrinsics=known_intrinsics)
    return _shuffled(case, folder / "shuffled") if shuffle else case


def case_of(scene: Scene, folder: Path, *, known_intrinsics: bool) -> Case:
    intrinsics = None
    if known_intrinsics and scene.intrinsics is not None:
        intrinsics = folder / "K.txt"
        write_intrinsics(intrinsics, scene.intrinsics)
    photos = scene.photos.resolve()
    if names := [name for name in find_files(photos, ()) if not is_video(name)]:
        return Case(photos, names, intrinsics, scene.reference)
    names = list(find_files(frames := chosen_frames(photos, folder / "video"), ()))
    reference = {name: scene.reference[name] for name in names if name in scene.reference}
    return Case(frames, names, intrinsics, reference, videos=photos)


def chosen_frames(videos: Path, out: Path) -> Path:
    """COLMAP reads no video, so it gets the frames that we choose, already saved."""
    return reconstruct(videos, out, until="photos").folder / "frames"


def _shuffled(case: Case, folder: Path) -> Case:
    """Links to the photos, under names whose order says nothing."""
    order = random.Random(0).sample(case.names, len(case.names))
    originals = {f"{index:06}{Path(name).suffix}": name for index, name in enumerate(order)}
    folder.mkdir()
    for link, name in originals.items():
        try:
            (folder / link).symlink_to(case.photos / name)
        except OSError:  # Windows keeps links for administrators and its developer mode
            shutil.copyfile(case.photos / name, folder / link)
    return replace(case, photos=folder, names=list(originals), original_names=originals, videos=None)


def _rendered_count(scene: str) -> int:
    kind, _, count = scene.partition(":")
    if not count.isdecimal() or int(count) < 2:
        raise InputError(f"{scene} needs a number of photos, 2 or more, as in {kind}:100.")
    return int(count)

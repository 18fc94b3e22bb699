"""The scenes of the suite: those in the user's folders, and rendered ones that are kept for the next run."""

import shlex
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sfmpipe.api.evaluation import check_names
from sfmpipe.errors import InputError
from sfmpipe.io.photos.discovery import find_files, is_video
from sfmpipe_datasets.rendered.trials import EDITION, draw_faults, write_trial
from sfmpipe_datasets.scenes import Scene, open_scene, write_intrinsics
from sfmpipe_files.text import read_text

_HALVES = ("rendered, fit", "rendered, held out")  # even and odd seeds


@dataclass(frozen=True)
class Trial:
    name: str
    group: str  # its row in the table
    folder: Path  # absolute
    reference: str = "exact"  # a key of TOLERANCES
    seed: int | None = None  # of a rendered scene
    faults: dict[str, float] = field(default_factory=dict)  # their strengths

    def open(self) -> Scene:
        if self.seed is not None and not self.folder.exists():
            aside = self.folder.with_name(f".{self.name}.partial")
            shutil.rmtree(aside, ignore_errors=True)
            write_trial(aside, self.seed)
            aside.rename(self.folder)
        return open_scene(self.folder)

    def flags(self, scene: Scene, scratch: Path) -> list[str]:
        """The words of its flags.txt, whose paths are relative to its folder; or else its calibration."""
        if (file := self.folder / "flags.txt").exists():
            try:
                return shlex.split(read_text(file))
            except ValueError as error:
                raise InputError(f"{file} cannot be split into words: {error}.") from None
        if scene.calibration:
            return ["--intrinsics", str(scene.calibration.resolve())]
        if scene.intrinsics is None:
            return []
        scratch.mkdir(parents=True, exist_ok=True)
        write_intrinsics(scratch / f"{self.name}.K.txt", scene.intrinsics)
        return ["--intrinsics", str(scratch / f"{self.name}.K.txt")]


def rendered_trials(seeds: Sequence[int], work: Path) -> list[Trial]:
    home = work / f"rendered-{EDITION}"
    return [
        Trial(f"seed-{seed}", _HALVES[seed % 2], home / f"seed-{seed}", seed=seed, faults=draw_faults(seed))
        for seed in seeds
    ]


def stored_trials(
    places: Sequence[Path], references: Mapping[str, str], announce: Callable[[str], None]
) -> list[Trial]:
    """Each place is a scene or a folder of scenes. `references` grades those that are not exact, by name."""
    trials: dict[str, Trial] = {}
    for place in places:
        for folder in _scene_folders(place.resolve(), announce):
            trial = Trial(folder.name, folder.parent.name, folder, references.get(folder.name, "exact"))
            if (other := trials.setdefault(trial.name, trial)) != trial:
                raise InputError(f"{other.folder} and {folder} would share an output folder. Rename one.")
    if unknown := references.keys() - trials.keys():
        raise InputError(f"{min(unknown)} is said to have a rough reference, but is not among the scenes.")
    return list(trials.values())


def _scene_folders(place: Path, announce: Callable[[str], None]) -> Iterator[Path]:
    if _can_be_judged(place):
        yield place
        return
    children = sorted(child for child in place.glob("[!.]*") if child.is_dir())
    scenes = [child for child in children if _can_be_judged(child)]
    if not scenes:
        raise InputError(f"{place} is neither a scene with photos and a reference, nor a folder of such.")
    if passed := [child.name for child in children if child not in scenes]:
        announce(f"Passing over what lacks photos or a reference in {place}: {', '.join(passed)}.")
    yield from scenes


def _can_be_judged(folder: Path) -> bool:
    scene = open_scene(folder)
    files = find_files(scene.photos, ()) if scene.reference else []
    if files and not any(map(is_video, files)):
        check_names(files, scene.photos, scene.reference, folder)
    return bool(files)

"""Every contestant on every scene, one run at a time."""

import json
import platform
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

from sfmpipe.errors import InputError
from sfmpipe.io.publishing.holding import publishing_file
from sfmpipe.research.benchmark.cases import Case, case_of, prepare_case, scene_title
from sfmpipe.research.benchmark.runs import Run, run_colmap, run_sfmpipe
from sfmpipe.runner.machine import usable_cores
from sfmpipe_datasets.rendered import write_scene

_WARM_UP_PHOTOS, _WARM_UP_SIZE = 6, (480, 360)  # enough to reach every stage


@dataclass(frozen=True)
class Settings:
    qualities: tuple[str, ...] = ()  # a run for each; none gives one run at the default
    assignments: tuple[str, ...] = ()  # STAGE.OPTION=VALUE
    single_camera: bool = False
    known_intrinsics: bool = True  # pass on the calibration of a scene that has one
    shuffle: bool = False
    mappers: tuple[str, ...] = ()  # COLMAP's; with none, it does not run
    max_size: int | None = None  # for one more run of COLMAP
    sequential: bool = False
    peer_single_camera: bool = False  # tell only COLMAP

    def contestants(self) -> Iterator[tuple[str, list[str]]]:
        """The label and the flags of each run of ours."""
        flags = [f"--set={assignment}" for assignment in self.assignments]
        flags += ["--single-camera"] if self.single_camera else []
        for quality in self.qualities:
            yield f"sfmpipe {quality}", [*flags, f"--quality={quality}"]
        if not self.qualities:
            yield "sfmpipe", flags

    def peers(self) -> Iterator[tuple[str, int | None]]:
        """The label and the size limit of each run of COLMAP."""
        label = "COLMAP sequential" if self.sequential else "COLMAP"
        if self.mappers:
            yield label, None
        if self.mappers and self.max_size:
            yield f"{label} {self.max_size} px", self.max_size


@dataclass(frozen=True)
class SceneResult:
    scene: str
    photos: int
    known_intrinsics: bool
    runs: list[Run]


def run_suite(
    scenes: Sequence[str], settings: Settings, folder: Path, announce: Callable[[str], None]
) -> Iterator[SceneResult]:
    """Yield each scene's result as it ends. All is checked before the first run; outputs go into `folder`."""
    titles = [scene_title(scene) for scene in scenes]
    announce("Warming up, so that no timing includes compilation.")
    _warm_up(settings, _new_folder(folder, "warm-up"))
    for scene, title in zip(scenes, titles, strict=True):
        announce(f"{title}: preparing")
        home = _new_folder(folder, title)
        case = prepare_case(scene, home, known_intrinsics=settings.known_intrinsics, shuffle=settings.shuffle)
        runs = []
        for run in _run_all(case, settings, home):
            announce(f"{title}: {run.label} {'failed after' if run.failure else 'took'} {run.seconds:.1f} s")
            runs.append(run)
        yield SceneResult(title, len(case.names), case.intrinsics is not None, runs)


def save_results(path: Path, settings: Settings, results: Sequence[SceneResult]) -> None:
    """Write every raw figure as JSON, replacing the file in one step."""
    record = {
        "format": 1,
        "machine": describe_machine(),
        "settings": asdict(settings),
        "scenes": [asdict(result) for result in results],
    }
    with publishing_file(path) as draft:
        draft.write_text(json.dumps(record, indent=1) + "\n")


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    cores = usable_cores()
    return (
        f"{model[1] if model else platform.machine()}, {cores} cores, {platform.system()}; "
        f"Python {platform.python_version()}, sfmpipe {version('sfmpipe')}, pycolmap {version('pycolmap')}"
    )


def _run_all(case: Case, settings: Settings, folder: Path) -> Iterator[Run]:
    for label, flags in settings.contestants():
        yield run_sfmpipe(label, case, folder / _slug(label), flags)
    for label, max_size in settings.peers():
        yield run_colmap(
            label,
            case,
            folder / _slug(label),
            mappers=settings.mappers,
            single_camera=settings.single_camera or settings.peer_single_camera or bool(case.videos),
            max_size=max_size,
            sequential=settings.sequential,
        )


def _warm_up(settings: Settings, folder: Path) -> None:
    scene = write_scene(folder / "scene", _WARM_UP_PHOTOS, size=_WARM_UP_SIZE)
    case = case_of(scene, folder, known_intrinsics=settings.known_intrinsics)
    for label, flags in settings.contestants():
        run = run_sfmpipe(label, case, folder / _slug(label), flags)
        if run.exit_code == InputError.exit_code:  # a wrong option, which would fail on every scene
            raise InputError(run.failure)


def _new_folder(parent: Path, title: str) -> Path:
    """A folder that did not exist, so that no run finds an earlier one's cache or replaces its files."""
    folder, copies = parent / _slug(title), 1
    while folder.exists():
        copies += 1
        folder = parent / f"{_slug(title)}-{copies}"
    folder.mkdir()
    return folder


def _slug(label: str) -> str:
    return re.sub(r"\W+", "-", label)

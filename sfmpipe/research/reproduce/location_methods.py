"""Each `locations.method` on real photos: what it hands on, and how much of that the later steps keep."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

from sfmpipe.errors import InputError, ReconstructionError
from sfmpipe.research.reproduce.experiment import Cost, Section, Settings, timed
from sfmpipe.research.reproduce.partial_runs import CALIBRATED_SCENES, partial_runs
from sfmpipe.scene.accuracy import compare_poses
from sfmpipe.scene.views import Views
from sfmpipe_datasets.poses import Pose, Poses
from sfmpipe_datasets.scenes import open_scene

SCENES = (*CALIBRATED_SCENES, "reichstag")
VARIANTS: dict[str, dict[str, object]] = {
    "auto": {},
    "auto, not reweighted": {"locations.reweight": False},
    **{
        method: {"locations.method": method}
        for method in ("low-rank", "patches", "linear", "least-squares", "l-infinity")
    },
}
# The dense solvers take minutes on any more photos, and SCS does so on any tracks.
FEW_PHOTOS = 12
DENSE_VARIANTS: dict[str, dict[str, object]] = {
    "adm": {"locations.method": "adm"},
    "cvxpy, no tracks": {"locations.method": "cvxpy", "lines.tracks_per_photo": 0},
}
_NOT_RUN = "not run", Cost()


def run(settings: Settings) -> Iterator[Section]:
    title, folders = "Location methods on photos", [path for name in SCENES if (path := settings.find(name))]
    if not folders:
        yield Section.skipped(title, *SCENES)
        return
    import_module("cvxpy")  # so that the import is not timed
    columns = {folder.name: _column(folder) for folder in folders}
    errors, times = (
        [
            {"method": name} | {scene: cells.get(name, _NOT_RUN)[k] for scene, cells in columns.items()}
            for name in VARIANTS | DENSE_VARIANTS
        ]
        for k in range(2)
    )
    note = (
        "NRMSE of the cameras in thousandths: unrefined / refined / adjusted, with the photos placed in "
        "brackets if not all. There is no second pass."
    )
    yield Section(title, errors, [note])
    yield Section("CPU seconds of the locations stage, with refinement", times)


def _column(folder: Path) -> dict[str, tuple[str, Cost]]:
    """Each variant's errors and time. The stages before the locations run once."""
    reference = open_scene(folder).reference
    with partial_runs(folder) as run_until:
        names = run_until("photos", {}).artifact("photos").names

        def cells(options: dict[str, object]) -> tuple[str, Cost]:
            try:
                runs = [run_until("locations", options | {"locations.refine": on}) for on in (False, True)]
            except (InputError, ReconstructionError):
                return "fails", Cost()
            errors = [_error(run.artifact("locations")[0], names, reference) for run in runs]
            _, seconds = timed(runs[1].replay, ["locations"], {"rigidity": runs[1].artifact("rigidity")})
            try:
                model = run_until("bundle", options).artifact("bundle")[0]
                errors.append(_error(model.views, names, reference))
            except ReconstructionError:
                errors.append("no model")
            return " / ".join(errors), Cost(f"{seconds:.1f}")

        variants = VARIANTS | DENSE_VARIANTS if len(names) <= FEW_PHOTOS else VARIANTS
        return {name: cells(options) for name, options in variants.items()}


def _error(views: Views, names: Sequence[str], reference: Poses) -> str:
    poses = {
        names[k]: Pose(views.rotations[k], views.centres[k]) for k in range(len(views)) if views.placed[k]
    }
    accuracy = compare_poses(poses, reference)
    error = "none" if accuracy.nrmse is None else f"{1000 * accuracy.nrmse:.1f}"
    return error if accuracy.registered == accuracy.of else f"{error} ({accuracy.registered})"

"""Render a small town, reconstruct it from the photos, and score the result."""

import argparse
from pathlib import Path

import sfmpipe
from sfmpipe.cli.evaluate import print_score
from sfmpipe.cli.run import print_summary
from sfmpipe.errors import InputError
from sfmpipe.runner.process import ending_on_interrupt, tune_process

_PHOTOS = 16
_MARKER = ".sfmpipe-demo"
_WRITTEN = ("scene", "sparse", "points.ply", "summary.json", "report.html")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "out",
        metavar="OUT",
        type=Path,
        nargs="?",
        default=Path("demo"),
        help="the folder for the rendered scene and its model (default: demo)",
    )


@ending_on_interrupt()
def execute(args: argparse.Namespace) -> None:
    tune_process()
    from sfmpipe.api.evaluation import evaluate
    from sfmpipe.io.publishing.holding import publishing
    from sfmpipe_datasets.rendered import write_scene

    _claim(args.out)
    scene = args.out / "scene"
    if scene.exists():
        print(f"Using the photos rendered earlier into {scene / 'images'}.", flush=True)
    else:
        print(f"Rendering {_PHOTOS} photos into {scene / 'images'}.", flush=True)
        with publishing(args.out) as staging:
            write_scene(draft := staging.scratch / "scene", _PHOTOS)
            draft.rename(scene)  # so that an interrupted demo leaves no half of one
    print_summary(sfmpipe.reconstruct(scene / "images", args.out, intrinsics=scene / "K.txt", progress=True))
    print("\nAgainst the poses that the photos were rendered from:")
    print_score(evaluate(args.out, scene), unit="(metres)")


def _claim(out: Path) -> None:
    """Mark the folder as the demo's, unless it holds something that the demo would replace."""
    if (out / _MARKER).exists():
        return
    for path in (out / name for name in _WRITTEN):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists, and the demo did not write it. Name another folder as OUT.")
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / _MARKER).touch()
    except OSError as error:
        raise InputError(f"{out} cannot be used as a folder: {error.strerror}. Name another.") from None

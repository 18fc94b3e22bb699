"""Time and score whole runs on scenes, optionally beside COLMAP."""

import argparse
import os
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

from sfmpipe.errors import InputError, ReconstructionError

_MAPPERS = ("global", "incremental")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenes", metavar="SCENE", nargs="+", help="a scene folder, or rendered:N for a walk of N photos")
    add("--quality", choices=("fast", "normal", "high"), action="append", default=[],
        help="run at this quality; may be repeated")  # fmt: skip
    add("--set", metavar="STAGE.OPTION=VALUE", action="append", default=[], help="passed to each of our runs")
    add("--single-camera", action="store_true", help="tell both tools that one camera took every photo")
    add("--no-intrinsics", action="store_true", help="withhold a scene's calibration from both tools")
    add("--shuffle", action="store_true", help="run on links to the photos, named in a random order")
    add("--json", metavar="FILE", type=Path, help="save every raw figure here, after each scene")
    add("--keep", metavar="DIR", type=Path, help="keep the outputs and logs in this folder")

    add = parser.add_argument_group("COLMAP").add_argument
    add("--peer", action="store_true", help="run COLMAP too: its global pipeline's time, its better model")
    add("--mappers", metavar="LIST", type=_mappers, help=f"its mappers (default: {','.join(_MAPPERS)})")
    add("--max-size", metavar="PIXELS", type=_pixels, help="run it once more, on photos shrunk to this size")
    add("--sequential", action="store_true", help="have it match only neighbours in name order")
    add("--peer-single-camera", action="store_true", help="tell it alone that one camera took every photo")


def execute(args: argparse.Namespace) -> None:
    _check(args)
    from sfmpipe.research.benchmark.suite import Settings, describe_machine, run_suite, save_results
    from sfmpipe.research.benchmark.tables import format_results

    settings = Settings(
        qualities=tuple(dict.fromkeys(args.quality)),
        assignments=tuple(args.set),
        single_camera=args.single_camera,
        known_intrinsics=not args.no_intrinsics,
        shuffle=args.shuffle,
        mappers=(args.mappers or _MAPPERS) if args.peer else (),
        max_size=args.max_size,
        sequential=args.sequential,
        peer_single_camera=args.peer_single_camera,
    )
    results = []
    with nullcontext(args.keep) if args.keep else tempfile.TemporaryDirectory(prefix="sfmpipe-") as folder:
        for result in run_suite(args.scenes, settings, Path(folder).resolve(), _announce):
            results.append(result)
            if args.json:
                save_results(args.json, settings, results)
    print(f"{describe_machine()}\n\n{format_results(results)}")
    if failed := [r.scene for r in results if any(run.failure and not run.is_peer for run in r.runs)]:
        raise ReconstructionError(f"No model was built for {', '.join(failed)}.")


def _check(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise be ignored, or fail after minutes of work."""
    if not args.peer and (args.mappers or args.max_size or args.sequential or args.peer_single_camera):
        raise InputError(
            "--mappers, --max-size, --sequential and --peer-single-camera are COLMAP's settings. Add --peer."
        )
    if not hasattr(os, "wait4"):
        raise InputError("The benchmark measures memory in a way that needs Linux or macOS.")
    if args.keep:
        try:
            args.keep.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--keep {args.keep} cannot be used as a folder: {error.strerror}.") from None
    if args.json and (args.json.is_dir() or not os.access(args.json.parent, os.W_OK | os.X_OK)):
        raise InputError(f"--json {args.json} cannot be written. Name a file in a folder that exists.")


def _announce(line: str) -> None:
    print(line, file=sys.stderr, flush=True)  # the tables alone go to standard output


def _mappers(text: str) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name.strip() for name in text.split(",")))
    if unknown := [name for name in names if name not in _MAPPERS]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(_MAPPERS)}")
    return names


def _pixels(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number of pixels")
    return int(text)

"""Build a dense cloud and a mesh from a finished run."""

import argparse
from pathlib import Path

import sfmpipe
from sfmpipe.cli.verdict import print_doubts
from sfmpipe.runner.process import ending_on_interrupt, tune_process


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("out", metavar="OUT", type=Path, help="the output folder of a run; the results go to OUT/dense")
    add("--model", metavar="N", type=int, default=0, help="which model (default: 0, the largest)")
    add("--max-size", metavar="PX", type=int, default=2048,
        help="reduce the photos to this longer side; time goes by its square (default: 2048)")  # fmt: skip
    add("--photos", metavar="DIR", type=Path, help="where the photos are, if they have moved since the run")
    add("--masks", metavar="DIR", type=Path, help="masks to use in place of the run's")
    add("--workers", metavar="N", type=int, help="threads (default: one for each usable core)")


@ending_on_interrupt()
def execute(args: argparse.Namespace) -> None:
    tune_process()
    model = sfmpipe.load(args.out, args.model)
    print_doubts(model)
    dense = model.dense(
        max_size=args.max_size, photos=args.photos, masks=args.masks, workers=args.workers, progress=True
    )
    print()
    for warning in dense.warnings:
        print(f"Warning: {warning}")
    print(f"  points   {dense.cloud}  ({dense.points:,} points)")
    if dense.mesh:
        print(f"  mesh     {dense.mesh}  ({dense.triangles:,} triangles)")

"""Write a model and its pictures as another tool expects them."""

import argparse
from pathlib import Path

import sfmpipe
from sfmpipe.cli.verdict import print_doubts

_FORMATS = ("splatting", "nerfstudio", "openmvs", "bundler", "colmap-text")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("out", metavar="OUT", type=Path, help="the output folder of a run, or a COLMAP model's folder")
    add("dest", metavar="DEST", type=Path, help="the folder to write; an earlier export there is replaced")
    add("--format", required=True, choices=_FORMATS, help="the tool that will read it")
    add("--model", metavar="N", type=int, default=0, help="which model (default: 0, the largest)")
    add("--photos", metavar="DIR", type=Path, help="where the photos are, if they have moved since the run")


def execute(args: argparse.Namespace) -> None:
    model = sfmpipe.load(args.out, args.model)
    print_doubts(model)
    names = model.export(args.dest, args.format, photos=args.photos, progress=True)
    print(f"Exported {len(names)} photos for {args.format} to {args.dest}.")
    if changed := sum(Path(old).stem != Path(new).stem for old, new in names.items()):
        print(f"{changed} got plainer names, which sfmpipe-export.json lists.")

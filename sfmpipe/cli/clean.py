"""Show what the cache of an output folder holds, and free it. Results stay."""

import argparse
from pathlib import Path

from sfmpipe.runner.sizes import in_units


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", type=Path, help="the output folder of a run")
    parser.add_argument("--dry-run", action="store_true", help="only show it")


def execute(args: argparse.Namespace) -> None:
    from sfmpipe.api.cleaning import clean

    sizes = clean(args.out, dry_run=args.dry_run)
    if not sizes:
        print(f"The cache of {args.out} is empty.")
        return
    for shelf in sorted(sizes, key=lambda shelf: (-sizes[shelf], shelf)):
        print(f"{in_units(sizes[shelf]):>12}  {shelf}")
    total = in_units(sum(sizes.values()))
    if args.dry_run:
        print(f"Without --dry-run, {total} would be freed.")
    else:
        print(f"Freed {total}. The results in {args.out} are untouched; the next run starts from the photos.")

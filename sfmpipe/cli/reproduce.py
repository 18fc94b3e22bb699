"""Repeat a paper's experiments, and print the results beside the published figures."""

import argparse
from pathlib import Path

from sfmpipe.research.reproduce import EXPERIMENTS, Settings, run_experiment
from sfmpipe.runner.process import tune_process


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiment", metavar="EXPERIMENT", nargs="?", help="leave it out to list them")
    parser.add_argument("--quick", action="store_true", help="a small version: no data, under a minute")
    parser.add_argument("--data", metavar="DIR", type=Path, help="holds the benchmark scenes and graphs/")
    parser.add_argument(
        "--plots", metavar="DIR", type=Path, default=Settings.plots, help="where plots go (default: plots)"
    )


def execute(args: argparse.Namespace) -> None:
    if args.experiment is None:
        width = max(map(len, EXPERIMENTS))
        for name, description in EXPERIMENTS.items():
            print(f"{name:{width}}  {description}")
        return
    tune_process()
    for section in run_experiment(args.experiment, Settings(args.quick, args.data, args.plots)):
        print(section.markdown(), end="\n\n", flush=True)

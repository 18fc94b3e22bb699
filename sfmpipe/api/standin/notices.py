"""Warnings that belong to no run's summary. The package's log is silent while no progress is shown."""

import sys


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)

"""Run a command and measure its wall time and peak memory.

Linux counts the memory of the process that starts a command towards the command's peak. So the
benchmark, which holds whole scenes, has this file start it, as a script in a bare interpreter.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

_RSS_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes


@dataclass(frozen=True)
class Usage:
    exit_code: int  # minus the signal, if one ended it
    seconds: float
    peak_mib: float  # resident, of its largest process


def measure(command: Sequence[str | Path], log: Path) -> Usage:
    """Run the command to its end, with all that it prints going to `log`."""
    script = [sys.executable, "-I", "-S", __file__]
    with log.open("wb") as output:
        report = subprocess.run([*script, *command], stdout=subprocess.PIPE, stderr=output, check=True)
    return Usage(**json.loads(report.stdout))


def _run(command: list[str]) -> Usage:
    start = time.perf_counter()
    child = os.posix_spawnp(command[0], command, os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
    _, status, used = os.wait4(child, 0)
    return Usage(
        exit_code=os.waitstatus_to_exitcode(status),
        seconds=time.perf_counter() - start,
        peak_mib=used.ru_maxrss * _RSS_UNIT / 2**20,
    )


if __name__ == "__main__":
    print(json.dumps(asdict(_run(sys.argv[1:]))))

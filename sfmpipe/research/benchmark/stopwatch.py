"""Run a command and measure its wall time and peak memory.

Linux counts the memory of the process that starts a command towards the command's peak. So the
benchmark, which holds whole scenes, has this file start it, as a script in a bare interpreter.
"""

import ctypes
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

_RSS_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes
# On 64-bit Windows: the class of JOBOBJECT_EXTENDED_LIMIT_INFORMATION, and in units of eight bytes its size
# and the place of PeakProcessMemoryUsed.
_EXTENDED_LIMITS, _WORDS, _PEAK = 9, 18, 16


@dataclass(frozen=True)
class Usage:
    exit_code: int  # minus the signal, if one ended it
    seconds: float
    peak_mib: float  # of its largest process: resident, or on Windows committed


def measure(command: Sequence[str | Path], log: Path) -> Usage:
    """Run the command to its end, with all that it prints going to `log`."""
    script = [sys.executable, "-I", "-S", __file__]
    with log.open("wb") as output:
        report = subprocess.run([*script, *command], stdout=subprocess.PIPE, stderr=output, check=True)
    return Usage(**json.loads(report.stdout))


def _run(command: list[str]) -> Usage:
    start = time.perf_counter()
    if sys.platform == "win32":
        exit_code, peak = _in_job(command, ctypes.WinDLL("kernel32"))
    else:
        child = os.posix_spawnp(command[0], command, os.environ, file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)])
        _, status, used = os.wait4(child, 0)
        exit_code, peak = os.waitstatus_to_exitcode(status), used.ru_maxrss * _RSS_UNIT
    return Usage(exit_code, time.perf_counter() - start, peak / 2**20)


def _in_job(command: list[str], kernel: Any) -> tuple[int, int]:
    """The exit code and peak bytes. A job also sees the real interpreter, which a venv's only launches."""
    kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = ctypes.c_void_p
    job, limits = ctypes.c_void_p(kernel.CreateJobObjectW(None, None)), (ctypes.c_uint64 * _WORDS)()
    if not kernel.AssignProcessToJobObject(job, ctypes.c_void_p(kernel.GetCurrentProcess())):
        raise OSError("Windows refused the job object that measures memory.")
    exit_code = subprocess.call(command, stdout=2)
    if not kernel.QueryInformationJobObject(job, _EXTENDED_LIMITS, limits, ctypes.sizeof(limits), None):
        raise OSError("Windows did not tell the job's memory.")
    return exit_code, limits[_PEAK]


if __name__ == "__main__":
    print(json.dumps(asdict(_run(sys.argv[1:]))))

"""Kernels in a container, whose folders may all be read-only."""

import os
import subprocess
import sys

PROGRAM = """
import logging
from sfmpipe.kernels import kernel

logging.basicConfig(level="INFO")
__name__ = "sfmpipe.example"  # only our own kernels are announced

@kernel
def square(x):
    return x * x

print(square(7))
"""
AHEAD = """
import sys, time
from sfmpipe.kernels import compiling_ahead
from sfmpipe.tasks import sharing

sys.modules[__name__] = sys.modules["__main__"]  # where numba looks for what it has cached
with sharing(None, 2), compiling_ahead("later"):
    square(7)
    time.sleep(1)
"""


def test_a_kernel_runs_where_no_folder_is_writable_and_says_what_would_help(tmp_path):
    # Root may write to any folder, so a file stands wherever numba would make one.
    (tmp_path / "__pycache__").touch()
    barred = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), os.devnull)
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, tmp_path / "program.py"]
    result = subprocess.run(command, env=os.environ | barred, capture_output=True, text=True)
    assert result.stdout == "49\n"
    assert "on every run until NUMBA_CACHE_DIR" in result.stderr


def test_a_second_process_is_started_only_where_there_is_something_to_compile(tmp_path):
    (tmp_path / "later.py").write_text("open('started', 'a').write('x')")
    (tmp_path / "program.py").write_text(PROGRAM.replace("print(square(7))", AHEAD))
    for _ in range(2):
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        subprocess.run([sys.executable, "program.py"], cwd=tmp_path, env=environment, check=True)
        assert (tmp_path / "started").read_text() == "x"

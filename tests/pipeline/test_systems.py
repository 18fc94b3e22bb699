"""What can be tried of Windows and macOS on any system."""

import ast
import ctypes
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PurePosixPath, PureWindowsPath
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import yaml

from sfmpipe.io import atomic
from sfmpipe.io.database import sqlite_uri
from sfmpipe.research.benchmark import stopwatch

ROOT = Path(__file__).resolve().parents[2]


def test_no_file_begins_by_importing_what_windows_lacks():
    imported = {
        (alias.name if isinstance(node, ast.Import) else node.module, file.name)
        for folder in ("sfmpipe", "stages", "datasets", "files", "tests")
        for file in (ROOT / folder).rglob("*.py")
        for node in ast.parse(file.read_bytes()).body
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    assert not [each for each in imported if each[0] in ("fcntl", "grp", "pty", "pwd", "resource", "termios")]


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"C:\my scans\a#1.db", "file:///C:/my%20scans/a%231.db"),
        (r"\\server\share\a.db", "file:////server/share/a.db"),
        (r"\\?\UNC\server\share\a.db", "file:////server/share/a.db"),
        (r"\\?\C:\a.db", "file:///C:/a.db"),
    ],
)
def test_a_windows_path_gives_sqlite_no_authority(path, uri):
    assert sqlite_uri(PureWindowsPath(path)) == uri


@pytest.mark.skipif(sys.platform == "win32", reason="takes two leading slashes for one")
def test_sqlite_opens_a_path_in_the_form_of_a_share(tmp_path):
    with closing(sqlite3.connect(tmp_path / "50% a?.db")) as database:
        database.execute("CREATE TABLE here (x)")
    share = PurePosixPath(f"/{tmp_path}/50% a?.db")
    with closing(sqlite3.connect(f"{sqlite_uri(share)}?immutable=1", uri=True)) as database:
        assert database.execute("SELECT name FROM sqlite_master").fetchall() == [("here",)]


def test_macos_exchanges_the_folders_in_one_call(tmp_path, monkeypatch):
    libc = SimpleNamespace(renamex_np=Mock(return_value=0))
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(atomic, "ctypes", SimpleNamespace(CDLL=lambda _: libc))
    assert atomic.exchange(tmp_path / "new", tmp_path)
    libc.renamex_np.assert_called_once_with(bytes(tmp_path / "new"), bytes(tmp_path), 0x2)


def test_a_command_holds_accelerate_to_one_thread_before_numpy_loads():
    script = """
import os, sys
from sfmpipe.runner.process import tune_process

def stop_at_numpy(event, arguments):
    if event == "import" and arguments[0].startswith(("numpy", "pycolmap")):
        os._exit(int(os.environ.get("VECLIB_MAXIMUM_THREADS", 0)) + 10)

sys.addaudithook(stop_at_numpy)
tune_process()
"""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("VECLIB")}
    assert subprocess.run([sys.executable, "-c", script], env=environment).returncode == 11


def test_the_stopwatch_reads_the_peak_of_a_windows_job(capfd):
    size, word = ctypes.c_size_t, ctypes.c_uint32

    class Basic(ctypes.Structure):  # JOBOBJECT_BASIC_LIMIT_INFORMATION
        kinds = (ctypes.c_int64, ctypes.c_int64, word, size, size, word, size, word, word)
        _fields_ = tuple((f"field{k}", kind) for k, kind in enumerate(kinds))

    class Extended(ctypes.Structure):
        names = ("ProcessMemoryLimit", "JobMemoryLimit", "PeakProcessMemoryUsed", "PeakJobMemoryUsed")
        _fields_ = (("Basic", Basic), ("IoInfo", ctypes.c_uint64 * 6), *zip(names, [size] * 4, strict=True))

    def query(job, kind, buffer, length, _):
        Extended.from_buffer(buffer).PeakProcessMemoryUsed = 123 << 20
        return (job.value, kind, length) == (7, 9, ctypes.sizeof(Extended))

    kernel = Mock(QueryInformationJobObject=query)
    kernel.CreateJobObjectW.return_value, kernel.GetCurrentProcess.return_value = 7, -1
    assert stopwatch._in_job([sys.executable, "-c", "print('said'); exit(3)"], kernel) == (3, 123 << 20)
    assert capfd.readouterr().err.strip() == "said"


def test_the_workflow_covers_the_three_systems():
    (job,) = yaml.safe_load((ROOT / ".github/workflows/test.yml").read_bytes())["jobs"].values()
    assert {name.split("-")[0] for name in job["strategy"]["matrix"]["os"]} == {"ubuntu", "windows", "macos"}

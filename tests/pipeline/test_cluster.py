"""Real scheduler and worker processes, on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import sfmpipe
from sfmpipe.cli import main

OPTIONS = {"locations.method": "patches", "locations.patch_size": 50}

# Stands in for a worker on another machine, which would not have the files.
NO_PHOTOS = """
import sys

def refuse(event, arguments):
    if event == "open" and str(arguments[0]).endswith(".jpg"):
        raise FileNotFoundError(2, "No such file", arguments[0])

sys.addaudithook(refuse)
"""


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    raise AssertionError("it never happened")


@pytest.fixture
def cluster(dask, tmp_path):
    processes, note = [], tmp_path / "scheduler.json"
    quiet = {"DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": "[]", "OPENBLAS_NUM_THREADS": "1"}

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        processes.append(
            subprocess.Popen(command, cwd=tmp_path, env=os.environ | quiet, stderr=subprocess.DEVNULL)
        )
        return processes[-1]

    def add_workers(count):
        (tmp_path / "no_photos.py").write_text(NO_PHOTOS)
        flags = [
            "--no-nanny",
            "--nthreads",
            "1",
            "--preload",
            tmp_path / "no_photos.py",
            "--local-directory",
            tmp_path,
        ]
        workers = [start("worker", address, *flags) for _ in range(count)]
        client.wait_for_workers(count, timeout=60)
        return workers

    try:
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", note)
        wait_until(lambda: note.exists() and note.read_text().endswith("}"))
        address = json.loads(note.read_text())["address"]
        with dask.Client(address, set_as_default=False, timeout=5) as client:
            yield SimpleNamespace(
                address=address, client=client, scheduler=scheduler, add_workers=add_workers
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()


def model_bytes(out):
    return [path.read_bytes() for path in sorted(out.glob("sparse/0/*"))]


def has_features(out):
    return any(out.glob("cache/sfmpipe/photo_features/*"))


@pytest.fixture(scope="module")
def local(town, tmp_path_factory):
    return sfmpipe.reconstruct(town / "images", tmp_path_factory.mktemp("local"), options=OPTIONS)


def test_the_cluster_does_the_work_and_gives_the_local_result(cluster, town, local, tmp_path):
    cluster.add_workers(2)
    sfmpipe.reconstruct(town / "images", tmp_path / "out", options=OPTIONS, scheduler=cluster.address)
    assert model_bytes(tmp_path / "out") == model_bytes(local.folder) != []
    done = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
    patches = local.stages["locations"]["patches"]
    assert patches > 1
    assert min(done.values()) > 0
    assert sum(done.values()) >= 8 + 3 + patches  # photos; a batch each of matches, F and E; patches


def test_the_cluster_gives_the_local_dense_model(cluster, local, tmp_path):
    cluster.add_workers(1)
    here, there = (sfmpipe.load(shutil.copytree(local.folder, tmp_path / name)) for name in "ab")
    assert (
        here.dense(max_size=160).glb.read_bytes()
        == there.dense(max_size=160, scheduler=cluster.address).glb.read_bytes()
    )
    (done,) = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert done > 2 * 8  # a depth map of each photo, and its part of the texture


def test_a_worker_killed_in_mid_run_changes_nothing(cluster, town, local, tmp_path):
    doomed, _ = cluster.add_workers(2)
    with ThreadPoolExecutor() as pool:
        run = pool.submit(
            sfmpipe.reconstruct, town / "images", tmp_path / "out", options=OPTIONS, scheduler=cluster.address
        )
        wait_until(lambda: sum(map(bool, cluster.client.processing().values())) == 2)
        doomed.kill()
        run.result(timeout=120)
    assert model_bytes(tmp_path / "out") == model_bytes(local.folder)


@pytest.mark.parametrize(("victim", "message"), [("scheduler", "was lost"), ("worker", "has no workers")])
def test_losing_the_scheduler_or_the_last_worker_ends_the_run(
    cluster, town, tmp_path, monkeypatch, victim, message
):
    monkeypatch.setattr("sfmpipe.runner.cluster._WORKERLESS_SECONDS", 1)
    (worker,) = cluster.add_workers(1)
    cluster.client.close()
    with ThreadPoolExecutor() as pool:
        run = pool.submit(sfmpipe.reconstruct, town / "images", tmp_path / "out", scheduler=cluster.address)
        wait_until(lambda: has_features(tmp_path / "out"))
        (worker if victim == "worker" else cluster.scheduler).kill()
        with pytest.raises(sfmpipe.SfmpipeError, match=message):
            run.result(timeout=120)


@pytest.mark.parametrize(
    ("form", "message"),
    [("tcp://127.0.0.1:{}", "No Dask scheduler answers"), ("odd://127.0.0.1:{}", "is no address")],
)
def test_an_unreachable_scheduler_is_a_clear_error(dask, town, tmp_path, capsys, form, message):
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = form.format(closed.getsockname()[1])
        assert main(["run", str(town / "images"), str(tmp_path), "--scheduler", address]) == 2
    assert message in capsys.readouterr().err

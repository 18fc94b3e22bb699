import os
from itertools import islice
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sfmpipe.runner.machine import usable_cores, usable_memory
from sfmpipe.runner.workers import Portable, Workers, started_workers
from sfmpipe.tasks import ahead


def test_results_come_in_order():
    with started_workers(2) as workers:
        squares = workers.map(pow, ((k, 2) for k in range(700)), 700, Portable(16))
        assert list(squares) == [k * k for k in range(700)]


def test_tasks_are_drawn_only_a_little_ahead():
    drawn = []
    with started_workers(2) as workers:
        next(workers.map(abs, ((drawn.append(k) or k,) for k in range(1000)), 1000))
    assert len(drawn) < 20


def test_a_wide_cluster_is_sent_only_so_many_bytes_at_once():
    sent = []

    def submit(function, *arguments):
        sent.append(arguments)
        return SimpleNamespace(sent_bytes=100 << 20, result=lambda: function(*arguments), cancel=lambda: None)

    workers = Workers(None, 1, SimpleNamespace(submit=submit, threads=lambda: 500))
    for done in workers.map(abs, ((k,) for k in range(50)), 50, Portable()):
        assert min(50, done + 2) <= len(sent) <= done + 6


def test_blas_keeps_to_one_thread_meanwhile():
    with threadpool_limits(2):
        assert max(pool["num_threads"] for pool in threadpool_info()) == 2
        with started_workers(2):
            assert {pool["num_threads"] for pool in threadpool_info()} == {1}


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "6400000 100000"}, 16),
        ({"jobs/cpu.max": "200000 100000", "jobs/one/cpu.max": "max 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 16),
    ],
)
def test_a_containers_cpu_limit_bounds_the_workers(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    for name, text in {"membership": "0::/jobs/one\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path, tmp_path / "membership") == cores


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, 8000),
        ({"memory.max": "max", "memory.current": "10", "memory.stat": ""}, 8000),
        (
            {
                "jobs/memory.max": "1000\n",
                "jobs/memory.current": "900\n",
                "jobs/memory.stat": "anon 300\nactive_file 100\ninactive_file 500\n",
            },
            700,
        ),
        (
            {
                "memory/memory.limit_in_bytes": "1000\n",
                "memory/memory.usage_in_bytes": "900\n",
                "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 200\n",
            },
            300,
        ),
    ],
)
def test_a_containers_limit_bounds_the_free_memory_but_its_cached_files_do_not(
    tmp_path, monkeypatch, files, free
):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=8000))
    for name, text in {"membership": "0::/jobs/one\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_memory(tmp_path, tmp_path / "membership").free == free


@pytest.mark.parametrize("count", [1, 2])
def test_items_made_ahead_keep_their_order_and_their_error_and_stop_with_their_reader(count):
    made = []

    def items():
        for k in range(50):
            made.append(k)
            yield k
        raise KeyError

    with started_workers(count):
        assert list(islice(ahead(items(), 3), 5)) == made[:5] == list(range(5))
        assert len(made) <= 8
        with pytest.raises(KeyError):
            list(ahead(items(), 3))

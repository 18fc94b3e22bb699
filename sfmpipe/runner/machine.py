"""How many cores and how much memory a run may use, also within a container."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Memory:
    """In bytes."""

    held: float  # by this process now
    free: float  # what it can take besides
    at_most: float  # the same, with swap; infinite where the system adds swap as needed


def usable_cores(cgroups: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> int:
    """The cores that this process may run on, or its container's CPU quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, _quotas(cgroups, membership))])


def usable_memory(cgroups: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> Memory:
    """Within what the system, each control group and `ulimit -v` leave."""
    process = psutil.Process()
    own = process.memory_info()
    free = min([psutil.virtual_memory().available, *_memory_left(cgroups, membership)])
    if sys.platform != "linux":
        return Memory(own.rss, free, math.inf)
    limit = process.rlimit(psutil.RLIMIT_AS)[0]
    addresses = math.inf if limit == psutil.RLIM_INFINITY else max(limit - own.vms, 0)
    return Memory(own.rss, min(free, addresses), min(free + psutil.swap_memory().free, addresses))


def _groups(membership: Path) -> set[Path]:
    """The control groups from this process's own up to the root."""
    groups = {Path()}
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {own, *own.parents}
    return groups


def _quotas(cgroups: Path, membership: Path) -> Iterator[float]:
    """The CPU limit of each group, in either version's files."""
    for group in _groups(membership):
        old = cgroups / "cpu" / group
        for files in ([cgroups / group / "cpu.max"], [old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such group, or a quota of "max"
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0:
                    yield quota / period


def _memory_left(cgroups: Path, membership: Path) -> Iterator[int]:
    """Under each group's limit. Its usage counts cached files, which give way to a process."""
    for group in _groups(membership):
        for folder, limit, usage, prefix in (
            (cgroups / group, "memory.max", "memory.current", ""),
            (cgroups / "memory" / group, "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            with suppress(OSError, ValueError):  # no such group, or a limit of "max"
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                cached = ("active_file", "inactive_file", "slab_reclaimable")
                yield max(left + sum(int(counts.get(prefix + each, 0)) for each in cached), 0)

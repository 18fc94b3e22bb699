"""Parallel work: one ordered `map`, over threads or a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import cv2
from threadpoolctl import threadpool_limits

from sfmpipe.runner.machine import usable_cores
from sfmpipe.tasks import sharing

if TYPE_CHECKING:
    from sfmpipe.runner.cluster import Cluster

R = TypeVar("R")
Task = tuple[Any, ...]

_AHEAD = 4  # batches for each worker: enough to ride out a slow one, few enough to bound memory
_MOST_SENT = 512 << 20  # bytes of a cluster's unfinished tasks, which are also held here, however wide it is


class Pool(Protocol):
    """What is used of an executor: `submit`, giving a future with `result` and `cancel`.

    Where the task is copied to another process, the future also has its `sent_bytes`.
    """

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Any: ...


@dataclass(frozen=True)
class Portable:
    """Says of a function that it and its tasks can be pickled, and so may run on a cluster."""

    batch: int = 1  # tasks that are worth one trip


@dataclass(frozen=True)
class Workers:
    threads: Pool
    count: int
    cluster: "Cluster | None" = None
    _shared: dict[type, Any] = field(default_factory=dict)

    def shared(self, kind: type[R]) -> R:
        """The one instance of `kind` that the stages of a run have in common. It may only save them work."""
        return self._shared.setdefault(kind, kind())

    def map(
        self, function: Callable[..., R], tasks: Iterable[Task], total: int, portable: Portable | None = None
    ) -> Iterator[R]:
        """`function(*task)` for each of `total` tasks, in order. Tasks are drawn only a little ahead."""
        if portable and self.cluster and total:
            yield from _in_order(self.cluster, self.cluster.threads(), function, tasks, portable.batch)
        else:
            yield from _in_order(self.threads, self.count, function, tasks, batch_size=1)


@contextmanager
def started_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Threads, one a core by default, and the cluster of `scheduler`. BLAS and OpenCV keep to one thread."""
    count, cluster = count or usable_cores(), None
    with ExitStack() as stack:
        if scheduler:
            from sfmpipe.runner.cluster import connected

            cluster = stack.enter_context(connected(scheduler))
        stack.callback(cv2.setNumThreads, cv2.getNumThreads())
        cv2.setNumThreads(1)
        stack.enter_context(threadpool_limits(1))
        threads = stack.enter_context(ThreadPoolExecutor(count, "sfmpipe"))
        stack.enter_context(sharing(threads, count))
        yield Workers(threads, count, cluster)


def _in_order(
    executor: Pool, width: int, function: Callable[..., R], tasks: Iterable[Task], batch_size: int
) -> Iterator[R]:
    pending: deque[tuple[list[Task], Future[list[R]]]] = deque()

    def finish_oldest() -> list[R]:
        batch, future = pending.popleft()
        try:
            return future.result()
        except BrokenExecutor:  # a worker died, and its tasks run here
            return run_batch(function, batch)

    def crowded() -> bool:
        sent = sum(getattr(future, "sent_bytes", 0) for _, future in pending)
        return len(pending) >= _AHEAD * width or sent > _MOST_SENT

    remaining = iter(tasks)
    try:
        while batch := list(islice(remaining, batch_size)):
            pending.append((batch, executor.submit(run_batch, function, batch)))
            while crowded():
                yield from finish_oldest()
        while pending:
            yield from finish_oldest()
    finally:
        for _, future in pending:
            future.cancel()


def run_batch(function: Callable[..., R], batch: list[Task]) -> list[R]:
    return [function(*task) for task in batch]

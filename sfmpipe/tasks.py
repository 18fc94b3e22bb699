"""How an algorithm hands out work that can run in parallel, without knowing who runs it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice, starmap
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
R = TypeVar("R")

# map_tasks(function, tasks, total, label) gives function(*task) for each of the `total` tasks, in order.
MapTasks: TypeAlias = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]], int, str], Iterable[Any]]

_LENT = ContextVar[tuple[Executor, int] | None]("lent threads", default=None)


def map_serially(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], total: int, label: str
) -> Iterator[Any]:
    return starmap(function, tasks)


@contextmanager
def sharing(threads: Executor, count: int) -> Iterator[None]:
    """Lend `count` threads to `in_parallel`, as called from this one. Elsewhere it works alone."""
    token = _LENT.set((threads, count))
    try:
        yield
    finally:
        _LENT.reset(token)


def lent_threads() -> int:
    return lent[1] if (lent := _LENT.get()) else 1


def ahead(items: Iterator[T], count: int) -> Iterator[T]:
    """The same items, of which up to `count` are made early, in a thread of their own if any are lent."""
    if lent_threads() == 1:
        yield from items
        return
    with ThreadPoolExecutor(1, "sfmpipe-ahead") as thread:
        pending: deque[Future[list[T]]] = deque(thread.submit(list, islice(items, 1)) for _ in range(count))
        while made := pending.popleft().result():
            pending.append(thread.submit(list, islice(items, 1)))
            yield from made


def in_parallel(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, for work that releases the GIL and is too short to report its progress."""
    lent, results, waiting = _LENT.get(), dict[int, R](), iter(range(len(items)))
    if lent is None or len(items) < 2:
        return list(map(function, items))

    def work() -> None:
        for index in waiting:
            results[index] = function(items[index])

    helpers = [lent[0].submit(work) for _ in range(min(lent[1], len(items)) - 1)]
    token = _LENT.set(None)  # the other threads are busy with the other items
    try:
        work()
    finally:
        _LENT.reset(token)
        deque(waiting, 0)  # after a failure, they take no more
        started = [each for each in helpers if not each.cancel()]
        wait(started)
    for each in started:
        each.result()
    return [results[index] for index in range(len(items))]

"""How hot loops are compiled: by numba, once a machine, and free of the GIL so that threads share them."""

import logging
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import caching, event, types
from numba.core.runtime import rtsys

from sfmpipe.tasks import in_parallel, lent_threads

F = TypeVar("F", bound=Callable[..., Any])

GRAIN = 2000  # observations that are worth a thread

# Reordering sums lets loops vectorise. The other fast-math flags would assume NaN away.
_SETTINGS = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}
_PARTS = 4  # for each thread, so that none waits long for a slow one
_EVERY_TIME = "on every run until NUMBA_CACHE_DIR names a writable folder"


def kernel(function: F) -> F:
    """Compile `function` at its first call, and keep the result on disk where a folder is writable."""
    compiled = _once_for_all_constants(numba.njit(**_SETTINGS)(function))
    with suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)
    return compiled


def inlined(function: F) -> F:
    """A part of a kernel, without the cost of a call or of counting references. It can make no array,
    and Python cannot call it.
    """
    part = numba.njit(forceinline=True, _nrt=False, no_cpython_wrapper=True, **_SETTINGS)(function)
    return _once_for_all_constants(part)


def _once_for_all_constants(compiled: Any) -> Any:
    """numba would compile a function anew for each constant that another passes to it."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda given, named: template(tuple(map(types.unliteral, given)), named)
    return compiled


def over_range(function: Callable[..., None], count: int, grain: int, *arguments: object) -> None:
    """`function(start, stop, *arguments)` for parts of `range(count)`, none below `grain`, on all threads.

    What it finds for one index must not depend on the others of its part.
    """
    parts = min(count // grain, _PARTS * lent_threads()) if lent_threads() > 1 else 1
    parts, given = max(int(parts), 1), list(map(uniform, arguments))
    ends = [int(count) * part // parts for part in range(parts + 1)]
    in_parallel(lambda part: function(*part, *given), list(pairwise(ends)))


def uniform(argument: Any) -> Any:
    """Each other layout of an array, and each other width of its integers, would be compiled anew."""
    if not isinstance(argument, np.ndarray):
        return argument
    dtype = np.int64 if argument.dtype.kind == "i" and argument.itemsize > 1 else argument.dtype
    return np.array(argument, dtype, order="C", copy=None if argument.flags.writeable else True)


class _ForgivingCache(caching.FunctionCache):
    """A full disk or a damaged file costs a compilation, and not the run."""

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            # numba would first register all that it can compile, which takes longer than all the loading.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise any
            self._forget()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            self._forget()  # the index is saved first, and may now name the code of an older source

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


class _FirstCompilation(event.Listener):
    """Explains the pause of a first run."""

    seen = False
    then: Callable[[], None] | None = None  # called where what is compiled can be kept

    def on_start(self, compilation: event.Event) -> None:
        dispatcher = compilation.data["dispatcher"]
        if dispatcher.py_func.__module__.startswith("sfmpipe.") and not self.seen:
            self.seen, kept = True, bool(dispatcher.stats.cache_path)
            logging.getLogger("sfmpipe").info(
                "Compiling for this processor. It takes about half a minute, %s.",
                "once" if kept else _EVERY_TIME,
            )
            if kept and self.then:
                self.then()

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _FIRST := _FirstCompilation())


@contextmanager
def compiling_ahead(module: str) -> Iterator[None]:
    """If kernels turn out to need compiling, run `module` meanwhile, which is to call the later ones.

    It gets a process of its own, since numba compiles one function at a time.
    """
    with ExitStack() as stack:

        def start() -> None:
            with suppress(OSError):
                silent = subprocess.DEVNULL
                helper = subprocess.Popen(
                    [sys.executable, "-Pm", module], stdin=silent, stdout=silent, stderr=silent
                )
                stack.enter_context(helper)
                stack.callback(helper.kill)

        _FIRST.then = start if lent_threads() > 1 else None
        stack.callback(setattr, _FIRST, "then", None)
        yield

"""Numba's compiler, with the options that every per-sample loop shares."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compiles `function` on its first call, and keeps the machine code on disk.

    There is no fast-math: a replay must repeat each result to the bit. Compiled functions use
    loops, not NumPy's reductions such as `sum`: loading one of those imports SciPy.
    """
    return _compile(function)


def compiled_sums(function: F) -> F:
    """As `compiled`, but sums may be vectorised. One build and processor still repeat exactly."""
    return _compile(function, fastmath={"reassoc"})


def _compile(function: F, **options: Any) -> F:
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # Nowhere to write, as in a read-only container.
        dispatcher._cache = _LeanCache(function)
    return dispatcher


class _LeanCache(FunctionCache):  # type: ignore[misc]
    """Numba's own cache imports the whole compiler and SciPy to load what is compiled already.

    That is a quarter of a short run. This is the one use of Numba's internals.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        loaded = super().load_overload(signature, _AsItIs(context))
        if loaded is None:
            logging.getLogger(__name__).info("compiling %s", self._py_func.__name__)
        return loaded

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba notices a change to the function's own file only, and not to those it calls."""
        return *super()._index_key(signature, codegen), _called_sources(self._py_func)


def _called_sources(function: Any) -> tuple[int, ...]:
    """A checksum of each other file whose compiled functions are called, however indirectly."""
    seen, waiting = {function}, [function]
    while waiting:
        caller = waiting.pop()
        for name in caller.__code__.co_names:
            called = getattr(caller.__globals__.get(name), "py_func", None)
            if called is not None and called not in seen:
                seen.add(called)
                waiting.append(called)
    files = {each.__code__.co_filename for each in seen} - {function.__code__.co_filename}
    return tuple(zlib.crc32(Path(file).read_bytes()) for file in sorted(files))


class _AsItIs:
    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

"""Numba's compiler, with the options that every per-sample loop shares."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compiles `function` on its first call, and keeps the machine code on disk.

    There is no fast-math: a replay must repeat each result to the bit. The cache notices a change
    to the function's own file only, so compiled functions call none from another file. They use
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


class _AsItIs:
    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

"""Numba's compiler, with the options that every per-sample loop shares."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compiles `function` on its first call, and keeps the machine code on disk.

    There is no fast-math: a replay must repeat each result to the bit. The cache notices a change
    to the function's own file only, so compiled functions call none from another file.
    """
    return _compile(function)


def compiled_sums(function: F) -> F:
    """As `compiled`, but sums may be vectorised. One build and processor still repeat exactly."""
    return _compile(function, fastmath={"reassoc"})


def _compile(function: F, **options: Any) -> F:
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # Nowhere to write, as in a read-only container.
        return numba.njit(error_model="numpy", **options)(function)

"""Numba's compiler, with the options that every per-sample loop shares."""

import logging
import os
import stat
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compiles `function` on its first call, and keeps the machine code on disk.

    There is no fast-math: a replay must repeat each result to the bit. Compiled functions use
    loops, not NumPy's reductions such as `sum`: loading one of those imports SciPy.
    """
    return _compile(function)


def compiled_in_place(function: F) -> F:
    """As `compiled`, for a function that makes no array. It then counts no references, which is
    most of the cost of a call that passes rows of tables.

    One with a private name can be called from compiled code alone, and compiles the sooner.
    """
    return _compile(function, _nrt=False, no_cpython_wrapper=function.__name__.startswith("_"))


def compiled_sums(function: F) -> F:
    """As `compiled`, but sums may be vectorised. One build and processor still repeat exactly."""
    return _compile(function, fastmath={"reassoc"})


def _compile(function: F, **options: Any) -> F:
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError):  # It has no source file.
        dispatcher._cache = _LeanCache(function)
    return dispatcher


class _TemporaryLocator(caching.UserWideCacheLocator):  # type: ignore[misc]
    """For a user who may write neither to the install nor to a home."""

    def get_cache_path(self) -> str:
        return os.path.join(self._root(), self.get_suitable_cache_subpath(self._py_file))

    def ensure_cache_path(self) -> None:
        """The cache holds code, so the folder must be this user's alone."""
        os.makedirs(root := self._root(), 0o700, exist_ok=True)
        found = os.lstat(root)
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
            raise PermissionError(root)
        super().ensure_cache_path()

    def _root(self) -> str:
        if not hasattr(os, "getuid"):
            raise PermissionError("who owns a folder is not known")
        return os.path.join(tempfile.gettempdir(), f"pvsentry-numba-{os.getuid()}")


class _ReadOnlyLocator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """The last resort, as Numba would not even load from a folder that it cannot write to."""

    def ensure_cache_path(self) -> None:
        pass


_USUAL = [
    caching.UserProvidedCacheLocator,
    caching.InTreeCacheLocator,
    caching.UserWideCacheLocator,
]


class _Anywhere(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*_USUAL, _TemporaryLocator, _ReadOnlyLocator)


class _LeanCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's own cache imports the whole compiler and SciPy to load what is compiled already.

    That is a quarter of a short run. This is the one use of Numba's internals.
    """

    _impl_class = _Anywhere

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        loaded = super().load_overload(signature, _AsItIs(context))
        if loaded is None:
            loaded = self._load_read_only(signature, context)
        if loaded is None:
            logging.getLogger(__name__).info("compiling %s", self._py_func.__name__)
        return loaded

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)

    def _load_read_only(self, signature: Any, context: Any) -> Any:
        """From the folders that Numba passed over, such as one filled when an image was built."""
        for kind in _USUAL[not numba.config.CACHE_DIR :]:
            if type(self._impl.locator) is kind:
                break
            place = kind(self._py_func, self._py_func.__code__.co_filename)
            index = caching.IndexDataCacheFile(
                place.get_cache_path(), self._impl.filename_base, place.get_source_stamp()
            )
            with suppress(OSError):
                if data := index.load(self._index_key(signature, context.codegen())):
                    return self._impl.rebuild(_AsItIs(context), data)
        return None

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

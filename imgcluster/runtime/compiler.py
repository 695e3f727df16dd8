"""Numba's settings, and its cache on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

# Numba sees only the intrinsics that were defined before it starts to compile.
from imgcluster.runtime import intrinsics  # noqa: F401
from imgcluster.runtime.sources import digest_of_sources

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


@cache
def _key_of(module: str) -> str:
    """Numba goes by a kernel's own file, but compiles in constants and kernels from others."""
    parts = digest_of_sources(module, __name__), np.__version__, llvmlite.__version__
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class _Cache(FunctionCache):
    """A damaged file is compiled again, and a full disk only means that nothing is kept."""

    def __init__(self, function: Callable[..., Any], on_miss: list[Callable[[], None]]) -> None:
        super().__init__(function)
        self._on_miss, self._key = on_miss, _key_of(function.__module__)
        # The key is in the files' names, since Numba renews an index before the code that it names.
        name, stamp = (
            f"{self._impl.filename_base}.{self._key}",
            self._impl.locator.get_source_stamp(),
        )
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own method first sets up all that compiling needs, for a third of a second."""
        try:
            if found := self._load_overload(signature, context):
                return found
        except Exception:  # Unpickling raises nearly every kind of error.
            with suppress(OSError):
                self.flush()
        for notify in list(self._on_miss):
            notify()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)
            for file in Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ic]"):
                if self._key not in file.name:
                    file.unlink()


def dispatcher_of(function: Callable[..., Any], on_miss: list[Callable[[], None]] | None) -> Any:
    """Without `on_miss` it is only for other kernels to call, and is cached as a part of those."""
    if on_miss is None:
        options = _OPTIONS | {"no_cpython_wrapper": True}
        return cast(Any, numba).njit(**options)(function)
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Numba found no writable cache folder.
        dispatcher._cache = _Cache(function, on_miss)
    return dispatcher

"""How every loop is compiled: serial, without the GIL, and cached between runs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    """A damaged file is compiled again, and a full disk only means that nothing is kept."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # Unpickling raises nearly every kind of error.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, keeping the code on disk where that is possible."""
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # Numba found no writable cache folder.
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` into its callers, so that their constants unroll its loops."""
    return numba.njit(inline="always", error_model="numpy")(function)

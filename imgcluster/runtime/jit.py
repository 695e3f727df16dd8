"""How every loop is compiled: serial, without the GIL, and cached between runs."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, keeping the code on disk where that is possible."""
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # Numba found no writable cache folder.
        return numba.njit(nogil=True, error_model="numpy")(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` into its callers, so that their constants unroll its loops."""
    return numba.njit(inline="always", error_model="numpy")(function)

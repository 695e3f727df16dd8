"""Kernels: loops that Numba compiles on first use, and keeps on disk for later runs.

A kernel runs on one thread without the GIL. It allocates nothing, so its caller passes any scratch
arrays. That halves the time to compile it, and lets a cached one load without Numba's runtime.
"""

import threading
from collections.abc import Callable
from typing import Any

# Each of these is called before a kernel is compiled, on whichever thread needs that kernel.
before_compiling: list[Callable[[], None]] = []

_making = threading.RLock()


class Kernel:
    """A stand-in for Numba's dispatcher, so that Numba is imported only when a kernel runs."""

    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        # Numba reads these two, and `_numba_type_`, where one kernel calls another.
        self.py_func = function
        self.targetoptions = {"inline": "always" if inline else "never"}
        self._dispatchers: dict[bool, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(from_python=True)(*arguments)

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher(from_python=False)._numba_type_

    def _dispatcher(self, from_python: bool) -> Any:
        if from_python not in self._dispatchers:
            from imgcluster.runtime.compiler import dispatcher_of

            with _making:
                if from_python not in self._dispatchers:
                    made = dispatcher_of(self.py_func, before_compiling if from_python else None)
                    self._dispatchers[from_python] = made
        return self._dispatchers[from_python]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return Kernel(function, inline=False)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` into its callers, so that their constants unroll its loops."""
    return Kernel(function, inline=True)

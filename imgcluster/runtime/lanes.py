"""SIMD vectors for kernels: a value that holds LANES float32 numbers.

Numba's loop vectoriser keeps running sums in memory and gives up on short loops. Naming the vector
type keeps them in registers, and LLVM still maps it to whatever the processor has.

Kernels call the operations of `intrinsics` through this module, as in `lanes.add(a, b)`. That puts
off the import of Numba until one is compiled.
"""

import math
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

LANES = 16
Vector: TypeAlias = Any  # It exists only in compiled code.
_BYTES = 4 * LANES


def empty(*shape: int) -> np.ndarray:
    """A float32 array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.empty(size + LANES, np.float32)
    start = -raw.ctypes.data % _BYTES // raw.itemsize
    return raw[start : start + size].reshape(shape)


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(import_module("imgcluster.runtime.intrinsics"), name)

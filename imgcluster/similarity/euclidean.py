"""Euclidean distances for a list of pairs. Unlike BLAS, it rounds alike in any batch."""

import numpy as np

from imgcluster.runtime import lanes
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.lanes import LANES


def padded(values: Array) -> Array:
    """As float32, with zeros added up to a whole number of vectors."""
    out = np.zeros((len(values), -(-values.shape[1] // LANES) * LANES), np.float32)
    out[:, : values.shape[1]] = values
    return out


def squared_distances(first: Array, starts: Array, second: Array, ends: Array) -> Array:
    """Between each `first[starts[i]]` and `second[ends[i]]`, which come from `padded`."""
    out = np.empty(len(starts), np.float32)
    _sum_squares(first, np.ascontiguousarray(starts), second, np.ascontiguousarray(ends), out)
    return out


@compiled
def _sum_squares(first: Array, starts: Array, second: Array, ends: Array, out: Array) -> None:
    width = first.shape[1] // LANES
    for pair in range(len(starts)):
        a, b, total = starts[pair] * width, ends[pair] * width, lanes.zeros()
        for at in range(width):
            difference = lanes.subtract(lanes.load(first, a + at), lanes.load(second, b + at))
            total = lanes.multiply_add(difference, difference, total)
        out[pair] = lanes.total(total)

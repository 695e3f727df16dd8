"""Subbands in 8 bits, and the kernel that compares any one pair of them.

The block kernel in `pairs` is the quicker for all pairs, but wastes most of its lanes on scattered
ones. Here the lanes are the bands. An image is its coefficients as signed bytes; then, as float32,
each band's step from one byte value to the next; and then each window's energy plus K/2.
Sums of products of bytes are exact in float32, so the order of a pair changes nothing.
"""

import numpy as np

from imgcluster.runtime import lanes
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.lanes import LANES
from imgcluster.similarity.subbands import CELLS, GRID, HALF_K, N_VALUES, WIDE, store_energies

# Positions in vectors of float32, each of which has the room of four vectors of bytes.
_STEPS = N_VALUES // 4
_ENERGIES = _STEPS + 1
DTYPE = np.dtype((np.float32, LANES * (_ENERGIES + WIDE * WIDE)))
_LARGEST_BYTE = 127
_LEAST_STEP = 1e-14


def quantized(subbands: Array) -> Array:
    out = np.empty(len(subbands), DTYPE)
    _quantize(subbands, lanes.empty(N_VALUES, LANES), out)
    return out


def distances(first: Array, starts: Array, second: Array, ends: Array) -> Array:
    """1 − CW-SSIM between each `first[starts[i]]` and `second[ends[i]]`."""
    scores = np.empty(len(starts), np.float32)
    _compare(first, starts, second, ends, lanes.empty(2 * CELLS, LANES), scores)
    return np.maximum(1 - scores, 0)


@compiled
def _quantize(subbands: Array, rounded: Array, out: Array) -> None:
    for image in range(len(subbands)):
        values, target, largest = subbands[image], out[image], lanes.zeros()
        for at in range(N_VALUES):
            largest = lanes.maximum(largest, lanes.absolute(lanes.load(values, at)))
        step = lanes.divide(largest, lanes.full(_LARGEST_BYTE))
        step = lanes.maximum(step, lanes.full(_LEAST_STEP))
        lanes.store(target, _STEPS, step)
        for at in range(N_VALUES):
            whole = lanes.rint(lanes.divide(lanes.load(values, at), step))
            lanes.store(rounded, at, whole)
            lanes.store_bytes(target, at, whole)
        store_energies(rounded, lanes.multiply(step, step), target, np.int64(_ENERGIES))


@compiled
def _compare(
    first: Array, starts: Array, second: Array, ends: Array, above: Array, out: Array
) -> None:
    """Two cells side by side, and the two `above` them, make a window."""
    for pair in range(len(starts)):
        a, b, total = first[starts[pair]], second[ends[pair]], lanes.zeros()
        steps = lanes.multiply(lanes.load(a, _STEPS), lanes.load(b, _STEPS))
        for y in range(CELLS):
            left_re, left_im = lanes.zeros(), lanes.zeros()
            for x in range(CELLS):
                cell_re, up, down = lanes.zeros(), lanes.zeros(), lanes.zeros()
                for corner in range(4):
                    at = 2 * ((2 * y + corner // 2) * GRID + 2 * x + corner % 2)
                    a_re, a_im = lanes.load_bytes(a, at), lanes.load_bytes(a, at + 1)
                    b_re, b_im = lanes.load_bytes(b, at), lanes.load_bytes(b, at + 1)
                    cell_re = lanes.multiply_add(
                        a_re, b_re, lanes.multiply_add(a_im, b_im, cell_re)
                    )
                    up = lanes.multiply_add(a_im, b_re, up)
                    down = lanes.multiply_add(a_re, b_im, down)
                cell_im = lanes.subtract(up, down)
                pair_re, pair_im = lanes.add(left_re, cell_re), lanes.add(left_im, cell_im)
                left_re, left_im = cell_re, cell_im
                if x and y:
                    real = lanes.add(pair_re, lanes.load(above, 2 * x))
                    imaginary = lanes.add(pair_im, lanes.load(above, 2 * x + 1))
                    square = lanes.multiply_add(real, real, lanes.multiply(imaginary, imaginary))
                    size = lanes.multiply_add(lanes.sqrt(square), steps, lanes.full(HALF_K))
                    at = _ENERGIES + (y - 1) * WIDE + x - 1
                    energy = lanes.add(lanes.load(a, at), lanes.load(b, at))
                    total = lanes.add(total, lanes.divide(size, energy))
                lanes.store(above, 2 * x, pair_re)
                lanes.store(above, 2 * x + 1, pair_im)
        out[pair] = 2 * lanes.total(total) / (LANES * WIDE * WIDE)

"""Subbands in 8 bits, and the kernel that compares any one pair of them.

The block kernel in `pairs` is the quicker for all pairs, but wastes most of its lanes on scattered
ones. Here the lanes are the bands. A code holds, for each place, LANES real and then LANES
imaginary bytes; then float32 runs of LANES: each band's step, and each window's energy plus K/2.
Sums of products of bytes are exact in float32, so the order of a pair changes nothing.
"""

import numpy as np

from imgcluster.indexing import Array
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.lanes import (
    LANES,
    add,
    load,
    load_bytes,
    multiply,
    multiply_add,
    spread,
    store,
    subtract,
    zeros,
)
from imgcluster.similarity.pairs import GRID, plus, put, ratio, scratch

_CELLS = GRID // 2
_WIDE = _CELLS - 1
_VALUES = 2 * GRID * GRID
_BAND = _VALUES + _WIDE * _WIDE
_STEPS = _VALUES // 4  # Where the steps start, in runs of LANES float32.
LENGTH = LANES * (_STEPS + 1 + _WIDE * _WIDE)  # In float32; each holds four bytes.
_LARGEST = 127


@compiled
def encode(rows: Array, constant: float, codes: Array) -> None:
    """From the rows of `pairs.pack`, with LANES bands, to the start of `codes`."""
    cells = np.empty((_CELLS, _CELLS), np.float32)
    for image in range(len(rows)):
        code = codes[image]
        bytes_ = code.view(np.int8)
        for band in range(LANES):
            values, largest = rows[image, band * _BAND :], np.float32(1e-12)
            for at in range(_VALUES):
                largest = max(largest, abs(values[at]))
            step = code[_STEPS * LANES + band] = largest / np.float32(_LARGEST)
            cells.fill(0)
            for at in range(_VALUES):
                level = bytes_[at * LANES + band] = np.rint(values[at] / step)
                cells[at // (4 * GRID), at // 4 % _CELLS] += level * level
            for window in range(_WIDE * _WIDE):
                y, x = window // _WIDE, window % _WIDE
                energy = cells[y, x] + cells[y, x + 1] + cells[y + 1, x] + cells[y + 1, x + 1]
                code[(_STEPS + 1 + window) * LANES + band] = energy * step * step + constant / 2


@compiled
def compare(first: Array, starts: Array, second: Array, ends: Array, k: float, out: Array) -> None:
    """The mean CW-SSIM between each code `first[starts[i]]` and `second[ends[i]]`."""
    half, strips = spread(np.full(1, k / 2, np.float32), 0), scratch(2 * _CELLS * _CELLS)
    totals = np.empty(LANES, np.float32)
    for pair in range(len(starts)):
        a, b, total = first[starts[pair]], second[ends[pair]], zeros()
        steps = multiply(load(a, _STEPS), load(b, _STEPS))
        for y in range(_CELLS):
            for x in range(_CELLS):
                real, up, down = zeros(), zeros(), zeros()
                for corner in range(4):
                    at = 2 * ((2 * y + corner // 2) * GRID + 2 * x + corner % 2)
                    a_re, a_im = load_bytes(a, at), load_bytes(a, at + 1)
                    b_re, b_im = load_bytes(b, at), load_bytes(b, at + 1)
                    real = multiply_add(a_re, b_re, multiply_add(a_im, b_im, real))
                    up, down = multiply_add(a_im, b_re, up), multiply_add(a_re, b_im, down)
                put(strips, x, real, subtract(up, down))
            for x in range(_WIDE):
                real, imaginary = plus(strips, x, load(strips, 2 * x + 2), load(strips, 2 * x + 3))
                put(strips, _CELLS + y * _WIDE + x, real, imaginary)
                if y:
                    window = (y - 1) * _WIDE + x
                    real, imaginary = plus(strips, _CELLS + window, real, imaginary)
                    own, other = load(a, _STEPS + 1 + window), load(b, _STEPS + 1 + window)
                    real, imaginary = multiply(real, steps), multiply(imaginary, steps)
                    total = add(total, ratio(real, imaginary, half, own, other))
        store(totals, 0, total)
        out[pair] = 2 * totals.sum() / (LANES * _WIDE * _WIDE)


@compiled
def squared_distances(
    first: Array, starts: Array, second: Array, ends: Array, start: int, stop: int
) -> Array:
    """For the same pairs, over the float32 values from `start` up to `stop`."""
    out, totals = np.empty(len(starts), np.float32), np.empty(LANES, np.float32)
    for pair in range(len(starts)):
        a, b, total = first[starts[pair], start:stop], second[ends[pair], start:stop], zeros()
        for run in range(len(a) // LANES):
            difference = subtract(load(a, run), load(b, run))
            total = multiply_add(difference, difference, total)
        store(totals, 0, total)
        out[pair] = totals.sum()
        for at in range(len(a) // LANES * LANES, len(a)):
            out[pair] += (a[at] - b[at]) ** 2
    return out

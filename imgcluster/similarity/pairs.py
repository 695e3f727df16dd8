"""The compiled pair kernel: many images against a block of LANES images at once.

An image is one float32 row. For each band it holds the coefficients (real, imaginary, real, …)
and then each window's energy plus K/2. A block is LANES such rows, transposed. The arithmetic is
the same in every lane and for either order of a pair, so results never depend on the blocking.
"""

from typing import Any

import numpy as np

from imgcluster.indexing import Array
from imgcluster.runtime.jit import compiled, inlined
from imgcluster.runtime.lanes import (
    LANES,
    add,
    divide,
    load,
    multiply,
    multiply_add,
    prefetch,
    spread,
    sqrt,
    store,
    subtract,
    zeros,
)

Lanes = Any  # A float32 for each image of a block; it exists only in compiled code.
Sums = tuple[Lanes, Lanes, Lanes]

GRID = 16  # The default measure samples each band on GRID×GRID points.
WINDOW = 7  # The published index's window.
_AHEAD = 10  # Values of the next row to fetch at each step; 56 steps then cover a band.


def make_block(rows: Array) -> Array:
    """Transpose up to LANES rows onto a cache-line boundary, repeating the last to fill it."""
    raw = np.empty((rows.shape[1] + 1) * LANES, np.float32)
    start = -raw.ctypes.data % 64 // 4
    block = raw[start : start + rows.shape[1] * LANES].reshape(-1, LANES)
    _transpose(rows, block)
    return block


@compiled
def _transpose(rows: Array, block: Array) -> None:
    last = len(rows) - 1
    for at in range(len(block)):
        for lane in range(LANES):
            block[at, lane] = rows[min(lane, last), at]


@compiled
def pack(bands: Array, margin: int, cell: int, span: int, constant: float, out: Array) -> None:
    """Write bands×height×width×N coefficients, less a margin, as the N rows that `out` starts.

    A window is `span`×`span` cells of `cell`×`cell` coefficients, and moves a cell at a time.
    """
    height, width, n = bands.shape[1] - 2 * margin, bands.shape[2] - 2 * margin, bands.shape[3]
    down, across = height // cell - span + 1, width // cell - span + 1
    length = 2 * height * width + down * across
    cells = np.empty((height // cell, width // cell, n), np.float32)
    column = np.empty((length, n), np.float32)
    for band in range(len(bands)):
        cells.fill(0)
        for y in range(height):
            for x in range(width):
                at, values = 2 * (y * width + x), bands[band, y + margin, x + margin]
                energy = cells[y // cell, x // cell]
                for i in range(n):
                    real, imaginary = values[i].real, values[i].imag
                    column[at, i], column[at + 1, i] = real, imaginary
                    energy[i] += real * real + imaginary * imaginary
        for window in range(down * across):
            total = column[2 * height * width + window]
            total.fill(constant / 2)
            for y in range(window // across, window // across + span):
                for x in range(window % across, window % across + span):
                    for i in range(n):
                        total[i] += cells[y, x, i]
        for i in range(n):
            row = out[i, band * length :]
            for at in range(length):
                row[at] = column[at, i]


@inlined
def scratch(vectors: int) -> Array:
    raw = np.empty((vectors + 1) * LANES, np.float32)
    return raw[(64 - np.intp(raw.ctypes.data) % 64) // 4 :]


@inlined
def _add_product(sums: Sums, rows: Array, a: int, block: Array, b: int) -> Sums:
    """Add a·b̄. The imaginary part is kept as two sums, which shortens the chain of additions."""
    a_re, a_im, b_re, b_im = (
        spread(rows, a),
        spread(rows, a + 1),
        load(block, b),
        load(block, b + 1),
    )
    return (
        multiply_add(a_re, b_re, multiply_add(a_im, b_im, sums[0])),
        multiply_add(a_im, b_re, sums[1]),
        multiply_add(a_re, b_im, sums[2]),
    )


@inlined
def put(array: Array, at: int, real: Lanes, imaginary: Lanes) -> None:
    store(array, 2 * at, real)
    store(array, 2 * at + 1, imaginary)


@inlined
def plus(array: Array, at: int, real: Lanes, imaginary: Lanes) -> tuple[Lanes, Lanes]:
    return add(real, load(array, 2 * at)), add(imaginary, load(array, 2 * at + 1))


@inlined
def ratio(real: Lanes, imaginary: Lanes, half: Lanes, own: Lanes, other: Lanes) -> Lanes:
    """(|Σ a·b̄| + K/2) / (Σ|a|² + Σ|b|² + K): half of one window's score."""
    size = sqrt(multiply_add(real, real, multiply(imaginary, imaginary)))
    return divide(add(size, half), add(own, other))


@inlined
def _cell(rows: Array, a: int, block: Array, b: int, y: int, x: int) -> tuple[Lanes, Lanes]:
    """Σ a·b̄ over 2×2 coefficients."""
    sums = zeros(), zeros(), zeros()
    for corner in range(4):
        at = 2 * ((2 * y + corner // 2) * GRID + 2 * x + corner % 2)
        sums = _add_product(sums, rows, a + at, block, b + at)
    return sums[0], subtract(sums[1], sums[2])


@inlined
def _score(
    square: Lanes, half: Lanes, rows: Array, a: int, block: Array, b: int, window: int
) -> Lanes:
    """`ratio`, from |Σ a·b̄|²."""
    at = 2 * GRID * GRID + window
    return divide(add(sqrt(square), half), add(spread(rows, a + at), load(block, b + at)))


@compiled
def compare_default(
    rows: Array, chosen: Array, block: Array, n_bands: int, weights: Array, k: float, out: Array
) -> None:
    """Add the weighted ratios of 4×4 windows at stride 2, on GRID×GRID bands, to `out`.

    A window's root and division wait for the next line, where they overlap that line's products.
    """
    across, wide, energies = GRID // 2, GRID // 2 - 1, 2 * GRID * GRID
    half = spread(np.full(1, k / 2, np.float32), 0)
    above, squares = scratch(2 * wide), scratch(wide)
    for band in range(n_bands):  # Outermost, so that the block's band stays in the cache.
        b = band * (energies + wide * wide)
        for slot in range(len(chosen)):
            a, total = chosen[slot] * rows.shape[1] + b, zeros()
            ahead = chosen[min(slot + 1, len(chosen) - 1)] * rows.shape[1] + b
            for y in range(across):
                left_re, left_im = _cell(rows, a, block, b, y, 0)
                for x in range(wide):
                    prefetch(rows, ahead + (y * wide + x) * _AHEAD)
                    cell_re, cell_im = _cell(rows, a, block, b, y, x + 1)
                    pair_re, pair_im = add(left_re, cell_re), add(left_im, cell_im)
                    left_re, left_im = cell_re, cell_im
                    if y > 1:
                        window = (y - 2) * wide + x
                        score = _score(load(squares, x), half, rows, a, block, b, window)
                        total = multiply_add(score, spread(weights, window), total)
                    if y:
                        real, imaginary = plus(above, x, pair_re, pair_im)
                        store(squares, x, multiply_add(real, real, multiply(imaginary, imaginary)))
                    put(above, x, pair_re, pair_im)
            for x in range(wide):
                window = (wide - 1) * wide + x
                score = _score(load(squares, x), half, rows, a, block, b, window)
                total = multiply_add(score, spread(weights, window), total)
            store(out, slot, add(load(out, slot), total))


@compiled
def compare_published(
    rows: Array,
    chosen: Array,
    block: Array,
    n_bands: int,
    weights: Array,
    k: float,
    height: int,
    width: int,
    out: Array,
) -> None:
    """Add the weighted ratios of every WINDOW×WINDOW window, on bands of any size, to `out`.

    A line is cut into runs of WINDOW. Each window is the tail of one run plus the head of the
    next, so two running sums serve them all. A sliding sum would subtract, and its rounding would
    swamp flat areas.
    """
    down, wide, energies = height - WINDOW + 1, width - WINDOW + 1, 2 * height * width
    half = spread(np.full(1, k / 2, np.float32), 0)
    strips, tails = scratch(2 * (height * wide + WINDOW)), scratch(2 * WINDOW)
    for band in range(n_bands):
        b = band * (energies + down * wide)
        for slot in range(len(chosen)):
            a, total = chosen[slot] * rows.shape[1] + b, zeros()
            for y in range(height):
                for start in range(0, wide, WINDOW):
                    first, strip = 2 * (y * width + start), y * wide + start
                    run = zeros(), zeros(), zeros()
                    for x in range(WINDOW - 1, -1, -1):
                        run = _add_product(run, rows, a + first + 2 * x, block, b + first + 2 * x)
                        put(strips, strip + x, run[0], subtract(run[1], run[2]))
                    run = zeros(), zeros(), zeros()
                    for x in range(1, WINDOW):
                        if start + x < wide:
                            at = first + 2 * (x + WINDOW - 1)
                            run = _add_product(run, rows, a + at, block, b + at)
                            real, imaginary = plus(
                                strips, strip + x, run[0], subtract(run[1], run[2])
                            )
                            put(strips, strip + x, real, imaginary)
            for start in range(0, down, WINDOW):
                for x in range(wide):
                    first = start * wide + x
                    real, imaginary = zeros(), zeros()
                    for y in range(WINDOW - 1, -1, -1):
                        real, imaginary = plus(strips, first + y * wide, real, imaginary)
                        put(tails, y, real, imaginary)
                    head_re, head_im = zeros(), zeros()
                    for y in range(WINDOW):
                        if start + y < down:
                            window = first + y * wide
                            if y:
                                at = window + (WINDOW - 1) * wide
                                head_re, head_im = plus(strips, at, head_re, head_im)
                                real, imaginary = plus(tails, y, head_re, head_im)
                            at = energies + window
                            own, other = spread(rows, a + at), load(block, b + at)
                            score = ratio(real, imaginary, half, own, other)
                            total = multiply_add(score, spread(weights, window), total)
            store(out, slot, add(load(out, slot), total))


@compiled
def squared_distances(rows: Array, chosen: Array, block: Array, start: int, stop: int) -> Array:
    """Squared Euclidean distances over the values from `start` up to `stop`."""
    out = np.empty((len(chosen), LANES), np.float32)
    for slot in range(len(chosen)):
        total = zeros()
        for at in range(start, stop):
            difference = subtract(spread(rows, chosen[slot] * rows.shape[1] + at), load(block, at))
            total = multiply_add(difference, difference, total)
        store(out, slot, total)
    return out

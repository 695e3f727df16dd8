"""The compiled pair kernel: many images against a block of LANES images at once.

An image is one float32 row. For each band it holds the coefficients (real, imaginary, real, …)
and then each window's energy plus K/2. A block is LANES such rows, transposed. The arithmetic is
the same in every lane and for either order of a pair, so results never depend on the blocking.
"""

import numpy as np

from imgcluster.jit import inlined, kernel
from imgcluster.similarity.lanes import (
    LANES,
    add,
    divide,
    load,
    multiply,
    multiply_add,
    spread,
    sqrt,
    store,
    subtract,
    zeros,
)

Array = np.ndarray

GRID = 16  # The default measure samples each band on GRID×GRID points.
WINDOW = 7  # The published index's window.


def make_block(rows: Array) -> Array:
    """Transpose up to LANES rows onto a cache-line boundary, repeating the last to fill it."""
    raw = np.empty((rows.shape[1] + 1) * LANES, np.float32)
    start = -raw.ctypes.data % 64 // 4
    block = raw[start : start + rows.shape[1] * LANES].reshape(-1, LANES)
    _transpose(rows, block)
    return block


@kernel
def _transpose(rows: Array, block: Array) -> None:
    last = len(rows) - 1
    for at in range(len(block)):
        for lane in range(LANES):
            block[at, lane] = rows[min(lane, last), at]


@kernel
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
def _accumulate(
    rows: Array,
    chosen: Array,
    block: Array,
    n_bands: int,
    weights: Array,
    constant: float,
    height: int,
    width: int,
    cell: int,
    span: int,
    out: Array,
) -> None:
    """Add Σ weight · (|Σ a·b̄| + K/2) / (Σ|a|² + Σ|b|² + K) over windows and bands to `out`."""
    down, across = height // cell, width // cell
    wide = across - span + 1
    energies = 2 * height * width
    length = energies + (down - span + 1) * wide
    half = np.full(1, constant / 2, np.float32)
    raw = np.empty((2 * across + 2 * down * wide + 1) * LANES, np.float32)
    sums = raw[(64 - np.intp(raw.ctypes.data) % 64) // 4 :]
    for band in range(n_bands):  # Outermost, so that the block's band stays in the L1 cache.
        b = band * length
        for slot in range(len(chosen)):
            a = chosen[slot] * rows.shape[1] + b
            total = zeros()
            for y in range(down):
                for x in range(across):
                    real, plus, minus = zeros(), zeros(), zeros()
                    for dy in range(cell):
                        for dx in range(cell):
                            at = 2 * ((y * cell + dy) * width + x * cell + dx)
                            a_re, a_im = spread(rows, a + at), spread(rows, a + at + 1)
                            b_re, b_im = load(block, b + at), load(block, b + at + 1)
                            real = multiply_add(a_re, b_re, multiply_add(a_im, b_im, real))
                            plus = multiply_add(a_im, b_re, plus)
                            minus = multiply_add(a_re, b_im, minus)
                    store(sums, 2 * x, real)
                    store(sums, 2 * x + 1, subtract(plus, minus))
                for x in range(wide):
                    real, imaginary = load(sums, 2 * x), load(sums, 2 * x + 1)
                    for step in range(1, span):
                        real = add(real, load(sums, 2 * (x + step)))
                        imaginary = add(imaginary, load(sums, 2 * (x + step) + 1))
                    at = 2 * (across + y * wide + x)
                    store(sums, at, real)
                    store(sums, at + 1, imaginary)
                    if y >= span - 1:
                        for step in range(1, span):
                            real = add(real, load(sums, at - 2 * step * wide))
                            imaginary = add(imaginary, load(sums, at - 2 * step * wide + 1))
                        window = (y - span + 1) * wide + x
                        size = sqrt(multiply_add(real, real, multiply(imaginary, imaginary)))
                        at = energies + window
                        energy = add(spread(rows, a + at), load(block, b + at))
                        ratio = divide(add(size, spread(half, 0)), energy)
                        total = multiply_add(ratio, spread(weights, window), total)
            store(out, slot, add(load(out, slot), total))


@kernel
def compare_default(
    rows: Array, chosen: Array, block: Array, n_bands: int, weights: Array, k: float, out: Array
) -> None:
    """Windows of 4×4 coefficients at stride 2, on GRID×GRID bands."""
    _accumulate(rows, chosen, block, n_bands, weights, k, GRID, GRID, 2, 2, out)


@kernel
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
    """Every WINDOW×WINDOW window that fits, on bands of any size."""
    _accumulate(rows, chosen, block, n_bands, weights, k, height, width, 1, WINDOW, out)


@kernel
def squared_distances(rows: Array, chosen: Array, block: Array, start: int) -> Array:
    """Squared Euclidean distances over the values from `start` to the end of each row."""
    out = np.empty((len(chosen), LANES), np.float32)
    for slot in range(len(chosen)):
        total = zeros()
        for at in range(start, rows.shape[1]):
            difference = subtract(spread(rows, chosen[slot] * rows.shape[1] + at), load(block, at))
            total = multiply_add(difference, difference, total)
        store(out, slot, total)
    return out

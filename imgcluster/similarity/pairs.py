"""The kernel for all pairs: CW-SSIM between many images and a block of LANES images at once.

An image is one float32 row. For each band it holds the coefficients (real, imaginary, real, …)
and then each window's energy plus K/2. A block is LANES such rows, transposed. The arithmetic is
the same in every lane and for either order of a pair, so results never depend on the blocking.
"""

import numpy as np

from imgcluster.runtime import lanes
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled, inlined
from imgcluster.runtime.lanes import LANES, Vector
from imgcluster.similarity.subbands import BAND_LENGTH, CELLS, GRID, HALF_K, N_BANDS, N_VALUES, WIDE

_AHEAD = 9  # Values of the next row to fetch for each cell; a band's cells then cover a band.


def make_block(rows: Array) -> Array:
    """Up to LANES rows, transposed. Any lanes that are left over hold zeros."""
    block = lanes.empty(rows.shape[1], LANES)
    block[:, len(rows) :] = 0
    block[:, : len(rows)] = rows.T
    return block


def mean_scores(rows: Array, chosen: Array, block: Array) -> Array:
    """The mean score over all windows and bands, for each chosen row and each lane of the block."""
    totals = np.zeros((len(chosen), LANES), np.float32)
    _add_half_scores(
        rows, chosen, block, lanes.empty(2 * CELLS, LANES), lanes.empty(CELLS, LANES), totals
    )
    return totals * np.float32(2 / (N_BANDS * WIDE * WIDE))


@compiled
def _add_half_scores(
    rows: Array, chosen: Array, block: Array, above: Array, squares: Array, totals: Array
) -> None:
    """Two cells side by side, and the two `above` them, make a window.

    A window's root and division wait for the next line, where they overlap that line's products.
    """
    for band in range(N_BANDS):  # Outermost, so that the block's band stays in the cache.
        b = band * BAND_LENGTH
        for slot in range(len(chosen)):
            a = chosen[slot] * rows.shape[1] + b
            ahead = chosen[min(slot + 1, len(chosen) - 1)] * rows.shape[1] + b
            total = lanes.load(totals, slot)
            for y in range(CELLS):
                left_re, left_im = lanes.zeros(), lanes.zeros()
                for x in range(CELLS):
                    lanes.prefetch(rows, ahead + (y * CELLS + x) * _AHEAD)
                    cell_re, cell_im = _cell(rows, a, block, b, y, x)
                    pair_re, pair_im = lanes.add(left_re, cell_re), lanes.add(left_im, cell_im)
                    left_re, left_im = cell_re, cell_im
                    if x and y > 1:
                        at = N_VALUES + (y - 2) * WIDE + x - 1
                        total = lanes.add(
                            total, _half_score(squares, x, rows, a + at, block, b + at)
                        )
                    if x and y:
                        real = lanes.add(pair_re, lanes.load(above, 2 * x))
                        imaginary = lanes.add(pair_im, lanes.load(above, 2 * x + 1))
                        square = lanes.multiply(imaginary, imaginary)
                        lanes.store(squares, x, lanes.multiply_add(real, real, square))
                    lanes.store(above, 2 * x, pair_re)
                    lanes.store(above, 2 * x + 1, pair_im)
            for x in range(1, CELLS):
                at = N_VALUES + (WIDE - 1) * WIDE + x - 1
                total = lanes.add(total, _half_score(squares, x, rows, a + at, block, b + at))
            lanes.store(totals, slot, total)


@inlined
def _cell(rows: Array, a: int, block: Array, b: int, y: int, x: int) -> tuple[Vector, Vector]:
    """Σ a·b̄ over 2×2 coefficients. Two sums for the imaginary part keep it symmetric."""
    real, up, down = lanes.zeros(), lanes.zeros(), lanes.zeros()
    for corner in range(4):
        at = 2 * ((2 * y + corner // 2) * GRID + 2 * x + corner % 2)
        a_re, a_im = lanes.broadcast(rows, a + at), lanes.broadcast(rows, a + at + 1)
        b_re, b_im = lanes.load(block, b + at), lanes.load(block, b + at + 1)
        real = lanes.multiply_add(a_re, b_re, lanes.multiply_add(a_im, b_im, real))
        up = lanes.multiply_add(a_im, b_re, up)
        down = lanes.multiply_add(a_re, b_im, down)
    return real, lanes.subtract(up, down)


@inlined
def _half_score(squares: Array, x: int, rows: Array, a: int, block: Array, b: int) -> Vector:
    """(|Σ a·b̄| + K/2) / (Σ|a|² + Σ|b|² + K). `a` and `b` are where the two energies are."""
    size = lanes.add(lanes.sqrt(lanes.load(squares, x)), lanes.full(HALF_K))
    return lanes.divide(size, lanes.add(lanes.broadcast(rows, a), lanes.load(block, b)))

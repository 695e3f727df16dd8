"""How unlike two thumbnails still are once one has been warped onto the other.

The warp is affine, and is found by inverse compositional Gauss-Newton steps (Baker and Matthews,
2004), first on coarse detail and then on fine.
"""

import numpy as np

from imgcluster.indexing import Array
from imgcluster.reading.thumbnails import SIDE, blurred
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.lanes import LANES, load, multiply_add, store, zeros

# Each band is the difference of two Gaussian blurs. Light is slower than both, and noise is faster.
_COARSE_SIGMAS = (1.5, 3.0)
_FINE_SIGMAS = (1.1, 2.2)
_MARGIN = 5  # Two shots need not overlap at their borders.
_CENTER = (SIDE - 1) / 2
_COARSE_STEPS, _FINE_STEPS = 12, 6
_SETTLED = 0.05  # A step that moves no pixel further than this is the last.
_PROMISING = 0.85  # Under this correlation of the coarse bands, the fine ones are not tried.
_DAMPING = 1.002  # Stripes do not fix a warp along them.
_FLAT = 1e-3
_LEAST_AREA = 0.3  # A step that shrinks the picture further has gone astray.
_N_WARP, _N_TERMS = 6, 8  # The warp's parameters; and those, a gain and an offset.
_CELLS = 4
SKETCH_LENGTH = 4 * _CELLS**2


def _band(gray: Array, sigmas: tuple[float, float]) -> Array:
    return blurred(gray, sigmas[0]) - blurred(gray, sigmas[1])


def _slopes(bands: Array, margin: int) -> tuple[Array, Array]:
    """Across and down, inside a margin."""
    inner, after, before = (slice(margin + at, SIDE - margin + at) for at in (0, 1, -1))
    across = bands[:, inner, after] - bands[:, inner, before]
    return across / 2, (bands[:, after, inner] - bands[:, before, inner]) / 2


def sketches(grays: Array) -> Array:
    """Unit vectors that a small warp hardly changes: each region's slopes in four directions."""
    across, down = _slopes(_band(grays.astype(np.float32), _FINE_SIGMAS), _MARGIN - 1)
    slopes = np.stack([across, down, (across + down) / 2**0.5, (across - down) / 2**0.5], 1)
    pool = np.repeat(np.eye(_CELLS, dtype=np.float32), across.shape[1] // _CELLS, 1)
    energies = (pool @ (slopes * slopes) @ pool.T).reshape(len(grays), -1) + _FLAT
    return np.sqrt(energies / energies.sum(1, keepdims=True))


def misfits(grays: Array, starts: Array, ends: Array) -> Array:
    """For pairs of N×SIDE×SIDE thumbnails: what is left after alignment, or inf.

    That is 1 − their correlation, over the first one's squared slope. Resampling leaves more of
    a fine texture than of a smooth shape, and this puts the two on one scale. It is quickest
    with `starts` sorted.
    """
    used, places = np.unique(np.r_[starts, ends], return_inverse=True)
    gray = grays[used].astype(np.float32)
    out = np.empty(len(starts), np.float32)
    _align(_band(gray, _COARSE_SIGMAS), _band(gray, _FINE_SIGMAS), *np.split(places, 2), out)
    return out


def differences(first: Array, second: Array) -> Array:
    """The same measure for thumbnails as they lie, a pair in each row."""
    inner = slice(_MARGIN, -_MARGIN)
    a, b = (_band(gray.astype(np.float32), _FINE_SIGMAS) for gray in (first, second))

    def dots(x: Array, y: Array) -> Array:
        return np.einsum("nij,nij->n", x, y) + _FLAT

    across, down = _slopes(a, _MARGIN)
    a, b = a[:, inner, inner], b[:, inner, inner]
    correlations = dots(a, b) / np.sqrt(dots(a, a) * dots(b, b))
    return (1 - correlations) * dots(a, a) / (dots(across, across) + dots(down, down))


@compiled
def _align(coarse: Array, fine: Array, starts: Array, ends: Array, out: Array) -> None:
    warp, run = np.empty(_N_WARP), np.empty(LANES, np.float32)
    for pair in range(len(starts)):
        if pair == 0 or starts[pair] != starts[pair - 1]:
            coarse_terms, coarse_solver = _template(coarse[starts[pair]], 2)
            fine_terms, fine_solver = _template(fine[starts[pair]], 1)
        out[pair] = np.inf
        warp.fill(0)
        warp[0] = warp[4] = 1
        found = _refine(coarse_terms, coarse_solver, coarse[ends[pair]], 2, _COARSE_STEPS, warp)
        if found >= _PROMISING:
            found = _refine(fine_terms, fine_solver, fine[ends[pair]], 1, _FINE_STEPS, warp)
            slope = _dot(fine_terms[2], fine_terms[2], run) + _dot(
                fine_terms[5], fine_terms[5], run
            )
            out[pair] = (1 - found) * (_dot(fine_terms[6], fine_terms[6], run) + _FLAT) / slope


@compiled
def _dot(a: Array, b: Array, sums: Array) -> float:
    """Of float32 arrays that are whole runs of LANES long. `sums` is room for one run."""
    total = zeros()
    for run in range(len(a) // LANES):
        total = multiply_add(load(a, run), load(b, run), total)
    store(sums, 0, total)
    return float(sums.sum())


@compiled
def _template(band: Array, stride: int) -> tuple[Array, Array]:
    """How each parameter would change each pixel; and the inverse of those terms' products."""
    places = range(_MARGIN, SIDE - _MARGIN, stride)
    padded = (len(places) ** 2 + LANES - 1) // LANES * LANES
    terms, run, at = np.zeros((_N_TERMS, padded), np.float32), np.empty(LANES, np.float32), 0
    for y in places:
        for x in places:
            slopes = (band[y, x + 1] - band[y, x - 1]) / 2, (band[y + 1, x] - band[y - 1, x]) / 2
            for axis in range(2):
                terms[3 * axis, at] = slopes[axis] * (x - _CENTER)
                terms[3 * axis + 1, at] = slopes[axis] * (y - _CENTER)
                terms[3 * axis + 2, at] = slopes[axis]
            terms[6, at], terms[7, at] = band[y, x], 1
            at += 1
    matrix = np.empty((_N_TERMS, _N_TERMS))
    for a in range(_N_TERMS):
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = _dot(terms[a], terms[b], run)
        matrix[a, a] = _DAMPING * matrix[a, a] + _FLAT
    _invert(matrix)
    return terms, matrix


@compiled
def _invert(matrix: Array) -> None:
    """Gauss-Jordan elimination in place. The matrix is positive definite, so it needs no pivots."""
    for a in range(len(matrix)):
        pivot, matrix[a, a] = matrix[a, a], 1
        for column in range(len(matrix)):
            matrix[a, column] /= pivot
        for b in range(len(matrix)):
            if b != a:
                factor, matrix[b, a] = matrix[b, a], 0
                for column in range(len(matrix)):
                    matrix[b, column] -= factor * matrix[a, column]


@compiled
def _refine(
    terms: Array, solver: Array, band: Array, stride: int, steps: int, warp: Array
) -> float:
    """Improve `warp`, two rows of three, and return the correlation that it reached."""
    warped, run = np.zeros(terms.shape[1], np.float32), np.empty(LANES, np.float32)
    sums, step = np.empty(_N_TERMS), np.empty(_N_WARP)
    n, correlation = _dot(terms[7], terms[7], run), 0.0
    own_sum = _dot(terms[6], terms[7], run)
    own = _dot(terms[6], terms[6], run) - own_sum**2 / n + _FLAT
    for _ in range(steps):
        _sample(band, warp, stride, warped)
        for term in range(_N_TERMS):
            sums[term] = _dot(terms[term], warped, run)
        other = max(_dot(warped, warped, run) - sums[7] ** 2 / n, 0) + _FLAT
        correlation = (sums[6] - own_sum * sums[7] / n) / (own * other) ** 0.5
        for at in range(_N_WARP):
            total = 0.0
            for term in range(_N_TERMS):
                total += solver[at, term] * sums[term]
            step[at] = (own / other) ** 0.5 * total
        a, b, x, c, d, y = 1 + step[0], step[1], step[2], step[3], 1 + step[4], step[5]
        area = a * d - b * c
        if area < _LEAST_AREA:
            return 0.0
        for row in (0, 3):  # The warp so far, after the inverse of this step.
            p, q = warp[row], warp[row + 1]
            warp[row], warp[row + 1] = (p * d - q * c) / area, (q * a - p * b) / area
            warp[row + 2] -= warp[row] * x + warp[row + 1] * y
        turn = abs(a - 1) + abs(b) + abs(c) + abs(d - 1)
        if abs(x) + abs(y) + turn * (_CENTER - _MARGIN) < _SETTLED:
            break
    return correlation


@compiled
def _sample(band: Array, warp: Array, stride: int, out: Array) -> None:
    """Bilinear interpolation. Past a border, the border's own value holds."""
    places = range(_MARGIN, SIDE - _MARGIN, stride)
    xs, ys, at = np.empty(SIDE, np.float32), np.empty(SIDE, np.float32), 0
    first, last = np.float32(0), np.float32(SIDE - 1 - _FLAT)
    x_step, y_step = np.float32(stride * warp[0]), np.float32(stride * warp[3])
    for row in places:
        u, v = _MARGIN - _CENTER, row - _CENTER
        x_start = np.float32(warp[0] * u + warp[1] * v + warp[2] + _CENTER)
        y_start = np.float32(warp[3] * u + warp[4] * v + warp[5] + _CENTER)
        for column in range(SIDE):  # A whole row, so that the loop is a few vector steps.
            xs[column] = min(max(x_start + np.float32(column) * x_step, first), last)
            ys[column] = min(max(y_start + np.float32(column) * y_step, first), last)
        for column in range(len(places)):
            left, top = np.uint32(xs[column]), np.uint32(ys[column])
            right, bottom = left + np.uint32(1), top + np.uint32(1)
            across, down = xs[column] - np.float32(left), ys[column] - np.float32(top)
            upper = band[top, left] + (band[top, right] - band[top, left]) * across
            lower = band[bottom, left] + (band[bottom, right] - band[bottom, left]) * across
            out[at] = upper + (lower - upper) * down
            at += 1

"""How unlike two thumbnails still are once one has been warped onto the other.

The warp is affine, and is found by inverse compositional Gauss-Newton steps (Baker and Matthews,
2004), first on coarse detail and then on fine.
"""

import math
from typing import NamedTuple

import numpy as np

from imgcluster.reading.thumbnails import SIDE
from imgcluster.runtime import lanes
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.lanes import LANES
from imgcluster.similarity.changes import FINE_SIGMAS, band_of, differ_in_one_place


class _Pass(NamedTuple):
    sigmas: tuple[float, float]
    stride: int
    most_steps: int


_COARSE, _FINE = _Pass((1.5, 3.0), 2, 12), _Pass(FINE_SIGMAS, 1, 6)
_MARGIN = 5  # Two shots need not overlap at their borders.
MOST_RESIDUAL = 0.025
_SLIGHT = 3  # In pixels. Between a fixed camera's frames, a warp strays no further.
_CENTER = (SIDE - 1) / 2
_SETTLED = 0.05  # A step that moves no pixel further than this is the last.
_PROMISING = 0.85  # Under this correlation of the coarse bands, the fine ones are not tried.
_DAMPING = 1.002  # Stripes do not fix a warp along them.
_FLAT = 1e-3
_NEAR_END = np.float32(SIDE - 1 - _FLAT)
_LEAST_AREA = 0.3  # A step that shrinks the picture further has gone astray.
_N_WARP, _N_TERMS = 6, 8  # The warp's parameters; and those, a gain and an offset.
_PIXELS, _ONES = 6, 7  # The terms of the gain and the offset.
_NO_WARP = np.array([1.0, 0, 0, 0, 1, 0])
_CELLS = 4
SKETCH_LENGTH = 4 * _CELLS**2


def _slopes(bands: Array, margin: int) -> tuple[Array, Array]:
    """Across and down, inside a margin."""
    inner, after, before = (slice(margin + at, SIDE - margin + at) for at in (0, 1, -1))
    across = bands[:, inner, after] - bands[:, inner, before]
    return across / 2, (bands[:, after, inner] - bands[:, before, inner]) / 2


def sketches(grays: Array) -> Array:
    """Unit vectors that a small warp hardly changes: each region's slopes in four directions."""
    across, down = _slopes(band_of(grays), _MARGIN - 1)
    slopes = np.stack([across, down, (across + down) / 2**0.5, (across - down) / 2**0.5], 1)
    pool = np.repeat(np.eye(_CELLS, dtype=np.float32), across.shape[1] // _CELLS, 1)
    energies = (pool @ (slopes * slopes) @ pool.T).reshape(len(grays), -1) + _FLAT
    return np.sqrt(energies / energies.sum(1, keepdims=True))


def residuals(grays: Array, starts: Array, ends: Array, zoom: float = 1) -> Array:
    """For pairs of N×SIDE×SIDE thumbnails: what is left after alignment, or inf.

    That is 1 − their correlation, over the first one's squared slope. Resampling leaves more of
    a fine texture than of a smooth shape, and this puts the two on one scale. It is quickest
    with `starts` sorted. Frames of a fixed camera that differ clearly in one place get inf too.
    """
    warps = np.tile(_NO_WARP, (len(starts), 1))
    kept = _aligned(grays, starts, ends, warps, _COARSE)[0] >= _PROMISING
    starts, ends, warps = starts[kept], ends[kept], warps[kept]
    correlations, smoothness = _aligned(grays, starts, ends, warps, _FINE)
    left = (1 - correlations) * smoothness
    moves = (np.abs(warps - _NO_WARP).reshape(-1, 2, 3) @ (_CENTER, _CENTER, 1)).max(1)
    fixed = np.flatnonzero((left <= MOST_RESIDUAL) & (moves <= _SLIGHT))
    as_they_lie = band_of(grays[starts[fixed]]), band_of(grays[ends[fixed]])
    left[fixed[differ_in_one_place(*as_they_lie, zoom)]] = np.inf
    out = np.full(len(kept), np.inf, np.float32)
    out[kept] = left
    return out


def _aligned(
    grays: Array, starts: Array, ends: Array, warps: Array, how: _Pass
) -> tuple[Array, Array]:
    """Improve `warps`. Return each correlation, and each start's energy over its squared slope."""
    used, places = np.unique(np.r_[starts, ends], return_inverse=True)
    bands = band_of(grays[used], how.sigmas)
    n_places = len(range(_MARGIN, SIDE - _MARGIN, how.stride)) ** 2
    terms = np.zeros((_N_TERMS + 1, -(-n_places // LANES) * LANES), np.float32)
    correlations, smoothness = np.empty((2, len(starts)))
    scratch = terms, np.empty((_N_TERMS + 2, _N_TERMS))
    starts, ends = np.split(places, 2)
    _align(
        bands, starts, ends, how.stride, how.most_steps, *scratch, warps, correlations, smoothness
    )
    return correlations, smoothness


def differences(first: Array, second: Array) -> Array:
    """The same measure for thumbnails as they lie, a pair in each row."""
    inner = slice(_MARGIN, -_MARGIN)
    a, b = (band_of(gray) for gray in (first, second))

    def dots(x: Array, y: Array) -> Array:
        return np.einsum("nij,nij->n", x, y) + _FLAT

    across, down = _slopes(a, _MARGIN)
    a, b = a[:, inner, inner], b[:, inner, inner]
    correlations = dots(a, b) / np.sqrt(dots(a, a) * dots(b, b))
    return (1 - correlations) * dots(a, a) / (dots(across, across) + dots(down, down))


@compiled
def _align(
    bands: Array,
    starts: Array,
    ends: Array,
    stride: int,
    steps: int,
    terms: Array,
    solver: Array,
    warps: Array,
    correlations: Array,
    smoothness: Array,
) -> None:
    """`terms` has a spare row for the warped band, and `solver` two: for sums, and for a step."""
    for pair in range(len(starts)):
        if pair == 0 or starts[pair] != starts[pair - 1]:
            _fill_terms(bands[starts[pair]], stride, terms)
            _fill_solver(terms, solver)
        correlations[pair] = _refine(terms, solver, bands[ends[pair]], stride, steps, warps[pair])
        slope = _dot(terms[2], terms[2]) + _dot(terms[5], terms[5])
        smoothness[pair] = (_dot(terms[_PIXELS], terms[_PIXELS]) + _FLAT) / slope


@compiled
def _dot(a: Array, b: Array) -> float:
    """Of float32 arrays that are a whole number of vectors long."""
    total = lanes.zeros()
    for at in range(len(a) // LANES):
        total = lanes.multiply_add(lanes.load(a, at), lanes.load(b, at), total)
    return float(lanes.total(total))


@compiled
def _fill_terms(band: Array, stride: int, terms: Array) -> None:
    """How each parameter would change each pixel."""
    at = 0
    for y in range(_MARGIN, SIDE - _MARGIN, stride):
        for x in range(_MARGIN, SIDE - _MARGIN, stride):
            across, down = (
                (band[y, x + 1] - band[y, x - 1]) / 2,
                (band[y + 1, x] - band[y - 1, x]) / 2,
            )
            u, v = x - _CENTER, y - _CENTER
            terms[0, at], terms[1, at], terms[2, at] = across * u, across * v, across
            terms[3, at], terms[4, at], terms[5, at] = down * u, down * v, down
            terms[_PIXELS, at], terms[_ONES, at] = band[y, x], 1
            at += 1


@compiled
def _fill_solver(terms: Array, matrix: Array) -> None:
    """The inverse of the terms' products, by Gauss-Jordan elimination in place.

    The matrix is positive definite, so it needs no pivots.
    """
    n = matrix.shape[1]  # With a constant here, LLVM would spend long on unrolling the loops.
    for a in range(n):
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = _dot(terms[a], terms[b])
        matrix[a, a] = _DAMPING * matrix[a, a] + _FLAT
    for a in range(n):
        pivot, matrix[a, a] = matrix[a, a], 1
        for column in range(n):
            matrix[a, column] /= pivot
        for b in range(n):
            if b != a:
                factor, matrix[b, a] = matrix[b, a], 0
                for column in range(n):
                    matrix[b, column] -= factor * matrix[a, column]


@compiled
def _refine(
    terms: Array, solver: Array, band: Array, stride: int, steps: int, warp: Array
) -> float:
    """Improve `warp`, two rows of three, and return the correlation that it reached."""
    warped, sums, step = terms[_N_TERMS], solver[_N_TERMS], solver[_N_TERMS + 1]
    n, correlation = _dot(terms[_ONES], terms[_ONES]), 0.0
    own_sum = _dot(terms[_PIXELS], terms[_ONES])
    own = _dot(terms[_PIXELS], terms[_PIXELS]) - own_sum * own_sum / n + _FLAT
    for _ in range(steps):
        _sample(band, warp, stride, warped)
        for term in range(len(sums)):
            sums[term] = _dot(terms[term], warped)
        other = abs(_dot(warped, warped) - sums[_ONES] * sums[_ONES] / n) + _FLAT
        correlation = (sums[_PIXELS] - own_sum * sums[_ONES] / n) / math.sqrt(own * other)
        for at in range(_N_WARP):
            total = 0.0
            for term in range(len(sums)):
                total += solver[at, term] * sums[term]
            step[at] = math.sqrt(own / other) * total
        a, b, x, c, d, y = 1 + step[0], step[1], step[2], step[3], 1 + step[4], step[5]
        area = a * d - b * c
        if area < _LEAST_AREA:
            return 0.0
        for row in range(0, _N_WARP, 3):  # The warp so far, after the inverse of this step.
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
    count = (SIDE - 2 * _MARGIN + stride - 1) // stride
    x_step, y_step = np.float32(stride * warp[0]), np.float32(stride * warp[3])
    for row in range(count):
        u, v = _MARGIN - _CENTER, _MARGIN + row * stride - _CENTER
        x_start = np.float32(warp[0] * u + warp[1] * v + warp[2] + _CENTER)
        y_start = np.float32(warp[3] * u + warp[4] * v + warp[5] + _CENTER)
        for column in range(count):
            x = _inside(x_start + np.float32(column) * x_step)
            y = _inside(y_start + np.float32(column) * y_step)
            left, top = np.uint32(x), np.uint32(y)
            right, bottom = left + np.uint32(1), top + np.uint32(1)
            across, down = x - np.float32(left), y - np.float32(top)
            upper = band[top, left] + (band[top, right] - band[top, left]) * across
            lower = band[bottom, left] + (band[bottom, right] - band[bottom, left]) * across
            out[np.uint64(row * count + column)] = upper + (lower - upper) * down


@compiled
def _inside(place: np.float32) -> np.float32:
    place = place if place > np.float32(0) else np.float32(0)
    return place if place < _NEAR_END else _NEAR_END

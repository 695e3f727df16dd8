"""Diffusion on a graph, G = (I − αS)⁻¹ (Zhou et al., 2004), and a low-rank factor of G²."""

import numpy as np
from scipy import sparse

from imgcluster.graph.weights import starts_of, with_values
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import ByPoint
from imgcluster.runtime.progress import slices

PASSED_ON = 0.95  # α
_STEPS = 14  # They leave an error of about one in a hundred.
_COLUMNS_AT_ONCE = 32
_ROUNDING = 1e-6


def step_of(weights: sparse.csr_array) -> sparse.csr_array:
    """αS: what each point passes on to its neighbours in one step."""
    scales = 1 / np.sqrt(np.maximum(weights.sum(1), 1e-30))
    values = PASSED_ON * weights.data * scales[starts_of(weights)] * scales[weights.indices]
    return with_values(weights, values.astype(np.float32))


def diffused(step: sparse.csr_array, sources: ByPoint) -> ByPoint:
    """G times `sources`, by Chebyshev's iteration (Golub and Varga, 1961)."""
    before, now, stride = np.zeros_like(sources), sources, 2.0
    for _ in range(_STEPS):
        stride = 1 / (1 - PASSED_ON**2 * stride / 4)
        before, now = now, before + stride * (step @ now + sources - before)
    return now


def fill_with_factor(weights: sparse.csr_array, out: ByPoint) -> None:
    """Make `out @ out.T` as near to G² as its width allows, by a randomised range finder (Halko,
    Martinsson and Tropp, 2011). A point without links gets zeros.
    """
    step, linked = step_of(weights), np.diff(weights.indptr) > 0
    columns = [(part,) for part in slices(out.shape[1], _COLUMNS_AT_ONCE)]

    def diffuse(part: slice) -> None:
        out[:, part] = diffused(step, np.ascontiguousarray(out[:, part]))

    def diffuse_all() -> None:
        list(parallel.run(diffuse, columns, "Following the graph", None, local=True))

    random = np.random.default_rng(0)
    for (part,) in columns:
        noise = random.standard_normal(out[:, part].shape, np.float32)
        out[:, part] = noise * linked[:, None]
    diffuse_all()
    squares, axes = np.linalg.eigh((out.T @ out).astype(np.float64))
    kept = squares > _ROUNDING * squares[-1]  # There may be fewer points than columns.
    scales = np.where(kept, squares, np.inf) ** -0.5
    out[:] = out @ (axes * scales).astype(np.float32)
    diffuse_all()

"""Label propagation: names flow from a few points to the rest (Zhou et al., 2004)."""

import numpy as np
from scipy import sparse

from imgcluster.graph.weights import starts_of, with_values
from imgcluster.runtime.indexing import ByPoint
from imgcluster.runtime.progress import tracked_slices

_PASSED_ON = 0.95
_STEPS = 60
_NAMES_AT_ONCE = 32


def step_of(weights: sparse.csr_array) -> sparse.csr_array:
    """What each point passes on to its neighbours in one step."""
    scales = 1 / np.sqrt(np.maximum(weights.sum(1), 1e-30))
    values = _PASSED_ON * weights.data * scales[starts_of(weights)] * scales[weights.indices]
    return with_values(weights, values.astype(np.float32))


def propagate(step: sparse.csr_array, sources: ByPoint) -> ByPoint:
    """How much of each column of `sources` reaches each point."""
    reached = sources
    for _ in range(_STEPS):
        reached = step @ reached + sources
    return reached


def propagate_names(weights: sparse.csr_array, name_ids: ByPoint) -> tuple[ByPoint, ByPoint]:
    """Each point's strongest name, or -1 if none reaches it; and its lead, from 0 to 1."""
    step, present = step_of(weights), np.unique(name_ids[name_ids >= 0])
    best, top = np.full(len(name_ids), -1), np.zeros((len(name_ids), 2))
    for part in tracked_slices(len(present), _NAMES_AT_ONCE, "Passing names on"):
        sources = (name_ids[:, None] == present[part]).astype(np.float32)
        reached = propagate(step, sources).astype(np.float64)
        # A name gains little from having more examples, and nothing from their being well linked.
        reached *= np.sqrt(sources.sum(0)) / reached.sum(0)
        best = np.where(reached.max(1) > top[:, 1], present[part][reached.argmax(1)], best)
        top = np.sort(np.c_[top, reached], axis=1)[:, -2:]
    lead = 1 - top[:, 0] / np.maximum(top[:, 1], 1e-300)
    return np.where(name_ids >= 0, name_ids, best), np.where(name_ids >= 0, 1, lead * (best >= 0))

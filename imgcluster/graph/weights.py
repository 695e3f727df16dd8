"""How strongly, and how plausibly, each pair of neighbours is joined."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.indexing import Array
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.progress import tracked_slices

_DECAY = 5.5
_OFFSET = 0.75
_SIDEWAYS = 0.1
_SEQUENCE = 21  # A point with a full list of neighbours on either side.


class Edges(NamedTuple):
    """An undirected graph with two numbers on each edge."""

    weights: sparse.csr_array
    """Near 1 for a point's closest neighbours, and falling quickly along its list."""
    support: Array
    """For each stored weight, from 0 to 1: how alike the surroundings of the two ends are."""

    @classmethod
    def from_lists(cls, indices: Array, distances: Array) -> "Edges":
        """From each point's nearest neighbours, nearest first, padded with -1."""
        n = len(indices)
        row, column = np.nonzero(indices >= 0)
        # Each list sets its own scale, so tight and loose groups weigh alike. Keeping a part of
        # the first distance flattens the list of a point that has no really close neighbour.
        start = _OFFSET * distances.min(1, initial=np.inf)[row].astype(np.float64)
        span = np.max(distances, 1, where=indices >= 0, initial=0)[row] - start
        decay = (distances[row, column] - start) / np.maximum(span, 1e-30)
        ends = indices[row, column]
        values = np.exp(-_DECAY * decay) * np.where(_sideways(indices, row, ends), _SIDEWAYS, 1)
        directed = sparse.csr_array((values, (row, ends)), (n, n))
        weights = sparse.csr_array(directed + directed.T)
        weights.sort_indices()
        return cls(weights, _support(weights))

    def with_values(self, values: Array) -> sparse.csr_array:
        layout = self.weights.indices, self.weights.indptr
        return sparse.csr_array((values, *layout), self.weights.shape)

    def lengths(self) -> sparse.csr_array:
        """Stray edges between groups become long, so that geodesics do not leak through them."""
        return self.with_values(np.log(self.support) ** 2)


def csr_parts(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """A matrix's arrays, always of the same types so that a kernel compiles once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data


def _sideways(indices: Array, starts: Array, ends: Array) -> Array:
    """Which edges leave a sequence from its middle.

    In a turntable series or a video, each view's two nearest neighbours list it right back, in a
    long chain that other data hardly ever forms. Two similar objects give two chains side by side,
    with many edges between like poses. A chain that only has a break is still joined by its ends.
    """
    n, first_two = len(indices), indices[:, :2]
    mutual = (indices[first_two, :3] == np.arange(n)[:, None, None]).any(2) & (first_two >= 0)
    row, column = np.nonzero(mutual)
    links = sparse.coo_array((np.ones(len(row), bool), (row, first_two[row, column])), (n, n))
    chains = connected_components(links, directed=False)[1]
    middle = mutual.all(1) & (np.bincount(chains)[chains] >= _SEQUENCE)
    return (chains[starts] != chains[ends]) & (middle[starts] | middle[ends])


def _support(weights: sparse.csr_array) -> Array:
    """The cosine between where two steps of a lazy random walk arrive from an edge's two ends."""
    n = weights.shape[0]
    leave = sparse.diags_array(1 / np.maximum(weights.sum(1), 1e-30)) @ weights
    step = sparse.csr_array((leave + sparse.eye_array(n)) / 2, dtype=np.float32)
    parts = [step[part] @ step for part in tracked_slices(n, 16384, "Weighing edges")]
    walks = csr_parts(sparse.vstack(parts, format="csr"))
    del parts
    graph, out = csr_parts(weights), np.empty(weights.nnz)
    for part in tracked_slices(n, 16384, "Weighing edges"):
        _cosines(graph, walks, part.start, part.stop, out)
    return np.clip(out, 1e-6, 1 - 1e-6)


@compiled
def _cosines(
    graph: tuple[Array, Array, Array],
    walks: tuple[Array, Array, Array],
    start: int,
    stop: int,
    out: Array,
) -> None:
    (offsets, targets, _), (bounds, places, chances) = graph, walks
    dense = np.zeros(len(offsets) - 1)
    for node in range(start, stop):
        own = 0.0
        for at in range(bounds[node], bounds[node + 1]):
            dense[places[at]] = chances[at]
            own += np.float64(chances[at]) ** 2
        for edge in range(offsets[node], offsets[node + 1]):
            dot = other = 0.0
            for at in range(bounds[targets[edge]], bounds[targets[edge] + 1]):
                dot += dense[places[at]] * chances[at]
                other += np.float64(chances[at]) ** 2
            out[edge] = np.float32(dot / np.sqrt(own * other))
        for at in range(bounds[node], bounds[node + 1]):
            dense[places[at]] = 0.0

"""How strongly, and how plausibly, each pair of neighbours is joined."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from imgcluster.graph.searches import as_arrays
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.progress import slices

# From the start of a point's list to its end, a weight falls by a factor of e to this power.
DECAY = 4.5
# A list starts at this share of its first distance. With less than all of it, a point that has no
# really close neighbour spreads its weight more evenly.
START = 0.9

_TINY = 1e-30
_ROWS_PER_TASK = 4096


class Edges(NamedTuple):
    """An undirected graph with two numbers on each edge."""

    weights: sparse.csr_array
    """Each point gives out a weight of 1, most of it to its closest neighbours."""
    overlap: Array
    """For each stored weight, from 0 to 1: how alike the surroundings of the two ends are."""

    @classmethod
    def from_lists(cls, indices: Array, distances: Array) -> Self:
        """From each point's nearest neighbours, nearest first, padded with -1."""
        weights = weights_of(indices, distances)
        return cls(weights, _overlap(weights))

    def lengths(self) -> sparse.csr_array:
        """Light edges are long ones, so that tight and loose groups have the same scale."""
        return with_values(self.weights, self.weights.data**-0.5)


def weights_of(indices: Array, distances: Array) -> sparse.csr_array:
    directed = given_weights(indices, distances, len(indices))
    weights = sparse.csr_array(directed + directed.T)
    weights.sort_indices()
    return weights


def given_weights(indices: Array, distances: Array, n_points: int) -> sparse.csr_array:
    """Each list sets its own scale, so that tight and loose groups weigh alike."""
    n, (row, column) = len(indices), np.nonzero(indices >= 0)
    start = START * distances.min(1, initial=np.inf)[row].astype(np.float64)
    span = np.max(distances, 1, where=indices >= 0, initial=0)[row] - start
    values = np.exp(-DECAY * (distances[row, column] - start) / np.maximum(span, _TINY))
    values /= np.bincount(row, values, n)[row]
    return sparse.csr_array((values, (row, indices[row, column])), (n, n_points))


def with_values(graph: sparse.csr_array, values: Array) -> sparse.csr_array:
    return sparse.csr_array((values, graph.indices, graph.indptr), graph.shape)


def starts_of(graph: sparse.csr_array) -> Array:
    """The point at which each stored edge starts."""
    return np.repeat(np.arange(graph.shape[0], dtype=np.int32), np.diff(graph.indptr))


def walk_step(weights: sparse.csr_array) -> sparse.csr_array:
    """The chances of one step of a random walk."""
    return with_values(weights, weights.data / weights.sum(1)[starts_of(weights)])


def _overlap(weights: sparse.csr_array) -> Array:
    """The cosine between where two steps of a lazy random walk arrive from an edge's two ends."""
    n = weights.shape[0]
    step = sparse.csr_array((walk_step(weights) + sparse.eye_array(n)) / 2, dtype=np.float32)
    tasks = [(part,) for part in slices(n, _ROWS_PER_TASK)]

    def walks_from(part: slice) -> sparse.csr_array:
        return step[part] @ step

    found = parallel.run(walks_from, tasks, "Weighing edges", None, local=True)
    walks = sparse.vstack(list(found), format="csr")
    chances = (
        walks.indptr.astype(np.uint64),
        walks.indices.astype(np.int32, copy=False).view(np.uint32),
        walks.data,
    )
    offsets, targets, _ = as_arrays(weights)
    products, squares = np.zeros(weights.nnz), np.empty(n)

    def multiply(part: slice) -> None:
        dense = np.zeros(n, np.float32)
        _products(offsets, targets, *chances, part.start, part.stop, dense, products, squares)

    list(parallel.run(multiply, tasks, "Weighing edges", None, local=True))
    # The graph is symmetric, so its transpose lists the same edges from their other ends.
    products += with_values(weights, products).T.tocsr().data
    cosines = products / np.sqrt(squares[starts_of(weights)] * squares[weights.indices])
    return cosines.astype(np.float32).astype(np.float64)


@compiled
def _products(
    offsets: Array,
    targets: Array,
    bounds: Array,
    places: Array,
    chances: Array,
    start: int,
    stop: int,
    dense: Array,
    products: Array,
    squares: Array,
) -> None:
    """The dot products of each node's walk with itself, and with those of its lower neighbours."""
    for node in range(start, stop):
        square = 0.0
        for at in range(bounds[node], bounds[node + 1]):
            dense[places[at]] = chances[at]
            square += np.float64(chances[at]) * chances[at]
        squares[node] = square
        for edge in range(offsets[node], offsets[node + 1]):
            if targets[edge] < node:
                product = 0.0
                for at in range(bounds[targets[edge]], bounds[targets[edge] + 1]):
                    product += np.float64(dense[places[at]]) * chances[at]
                products[edge] = product
        for at in range(bounds[node], bounds[node + 1]):
            dense[places[at]] = 0.0

"""The four questions that LDPS asks about distances, answered from a table, a graph or points."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from imgcluster.graph import searches
from imgcluster.graph.knn import row_parts, smallest
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices

_SEARCHES_PER_TASK = 4096


class Space(Protocol):
    """Distances among n points. Where there is no answer, indices are -1 and distances inf."""

    n: int

    def nearest(self, count: int) -> tuple[Array, Array]:
        """Each point's `count` nearest other points and their distances, nearest first."""

    def nearest_denser(self, rank: Array) -> tuple[Array, Array]:
        """Each point's nearest point of lower rank, and the distance to it."""

    def assign(self, seeds: Array, count: int) -> tuple[Array, Array]:
        """The position of each point's nearest seed, and its least one or two distances to any."""

    def between(self, sources: Array, targets: Array) -> Array:
        """The distances from each source to each of the sorted targets."""


class TableSpace:
    """Distances read a few rows at a time, from a dense matrix or straight from a metric."""

    def __init__(self, n: int, rows: Callable[[Array], Array]) -> None:
        self.n, self.rows = n, rows

    @classmethod
    def of(cls, matrix: Array) -> "TableSpace":
        return cls(len(matrix), matrix.__getitem__)

    def parts(self) -> list[Array]:
        return [np.arange(part.start, part.stop) for part in row_parts(self.n)]

    def nearest(self, count: int) -> tuple[Array, Array]:
        found = [smallest(self.rows(part), part, count) for part in self.parts()]
        indices, distances = map(np.vstack, zip(*found, strict=True))
        return indices, distances

    def nearest_denser(self, rank: Array) -> tuple[Array, Array]:
        indices, distances = np.empty(self.n, np.int64), np.empty(self.n)
        for part in self.parts():
            table = np.where(rank < rank[part, None], self.rows(part), np.inf)
            indices[part], distances[part] = table.argmin(1), table.min(1)
        return np.where(np.isfinite(distances), indices, -1), distances

    def assign(self, seeds: Array, count: int) -> tuple[Array, Array]:
        owners, least = np.full(self.n, -1), np.full((count, self.n), np.inf)
        for part in row_parts(len(seeds), self.n):
            for place, row in enumerate(self.rows(seeds[part]), part.start):
                owners[row < least[0]] = place
                for held in least:
                    held[:], row = np.minimum(held, row), np.maximum(held, row)
        return owners, least.T

    def between(self, sources: Array, targets: Array) -> Array:
        return self.rows(sources)[:, targets]


class GraphSpace:
    """Shortest paths in an undirected sparse graph, searched on demand."""

    def __init__(self, graph: sparse.csr_array) -> None:
        self.n = graph.shape[0]
        self._graph = searches.as_arrays(graph)

    def _from_all(self, rank: Array, below: Array, count: int) -> tuple[Array, Array]:
        def search(part: slice) -> tuple[Array, Array]:
            starts = np.arange(part.start, part.stop)
            return searches.first_ranked(self._graph, starts, rank, below[part], count)

        tasks = [(part,) for part in slices(self.n, _SEARCHES_PER_TASK)]
        found = parallel.run(search, tasks, "Finding peaks", None, local=True)
        indices, distances = map(np.vstack, zip(*found, strict=True))
        return indices, distances

    def nearest(self, count: int) -> tuple[Array, Array]:
        everyone = np.zeros(self.n, np.int64)
        indices, distances = self._from_all(everyone, everyone + 1, count + 1)
        return indices[:, 1:], distances[:, 1:]  # A search settles its own start first.

    def nearest_denser(self, rank: Array) -> tuple[Array, Array]:
        indices, distances = self._from_all(rank, rank, 1)
        return indices[:, 0], distances[:, 0]

    def assign(self, seeds: Array, count: int) -> tuple[Array, Array]:
        first = searches.nearest_source(self._graph, seeds)
        second = [searches.second_distances(self._graph, seeds, first)] if count > 1 else []
        return first.owners, np.column_stack([first.distances, *second])

    def between(self, sources: Array, targets: Array) -> Array:
        rank = np.ones(self.n, np.int64)
        rank[targets] = 0
        below = np.ones(len(sources), np.int64)
        nodes, distances = searches.first_ranked(self._graph, sources, rank, below, len(targets))
        table = np.full(nodes.shape, np.inf)
        row, column = np.nonzero(nodes >= 0)
        table[row, np.searchsorted(targets, nodes[row, column])] = distances[row, column]
        return table


class PointSpace(TableSpace):
    """Euclidean distances, with a k-d tree for the questions about neighbours."""

    def __init__(self, points: Array) -> None:
        from scipy.spatial import KDTree, distance

        super().__init__(len(points), lambda part: distance.cdist(points[part], points))
        self._points, self._tree = points, KDTree(points)
        self._known = np.empty((self.n, 0), np.int64), np.empty((self.n, 0))

    def _query(self, part: Array, count: int) -> tuple[Array, Array]:
        distances, indices = self._tree.query(self._points[part], range(1, count + 1))
        return np.where(indices < self.n, indices, -1), distances

    def nearest(self, count: int) -> tuple[Array, Array]:
        everyone = np.arange(self.n)
        if self._known[0].shape[1] <= count:
            self._known = self._query(everyone, count + 1)
        indices, distances = (part[:, : count + 1] for part in self._known)
        # Among copies, a point need not come first in its own list.
        others = np.where(indices[:, 1:] == everyone[:, None], indices[:, :1], indices[:, 1:])
        return others, distances[:, 1:]

    def nearest_denser(self, rank: Array) -> tuple[Array, Array]:
        parents, gaps = np.full(self.n, -1), np.full(self.n, np.inf)

        def settle(part: Array, indices: Array, distances: Array) -> None:
            denser = (rank[indices] < rank[part, None]) & (indices >= 0)
            rows = np.flatnonzero(denser.any(1))
            first = rows, denser.argmax(1)[rows]
            parents[part[rows]], gaps[part[rows]] = indices[first], distances[first]

        count = self._known[0].shape[1]
        if count:
            settle(np.arange(self.n), *self._known)
        while len(pending := np.flatnonzero((parents < 0) & (rank > 0))):
            count = min(self.n, max(8, 4 * count))
            for part in row_parts(len(pending), count):
                settle(pending[part], *self._query(pending[part], count))
        return parents, gaps

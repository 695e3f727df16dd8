"""Neighbour lists to groups: LDPS proposes many small cells, and the graph joins them."""

import numpy as np

from imgcluster.graph.weights import Edges, csr_parts
from imgcluster.indexing import Array
from imgcluster.peaks.core import Landscape, Peaks, list_length
from imgcluster.peaks.hierarchy import judge
from imgcluster.peaks.spaces import GraphSpace
from imgcluster.peaks.updates import nearest_seed
from imgcluster.runtime.jit import compiled

# Peaks are sought at the scale of the smallest group worth finding: a point and three others.
_SCALE = 3


class Partitioner:
    """The groupings of one neighbour graph, at any number of groups."""

    def __init__(self, indices: Array, distances: Array, bridges: Array, at_least: int) -> None:
        """Prepare cuts into at most max(`at_least`, the number of local peaks) groups."""
        self.edges = Edges.from_lists(indices, distances)
        space = GraphSpace(self.edges.lengths())
        self._landscape = Landscape.at_scale(space, space.nearest(list_length(_SCALE))[1], _SCALE)
        peaks = self._landscape.peaks(self._landscape.bandwidth, fourth_root=True)
        local = peaks.distinctiveness == 1
        order = np.lexsort((-peaks.score, ~local))
        self._seeds = order[: max(at_least, int(local.sum()))]
        self._cells = nearest_seed(space, self._seeds)
        self.hierarchy = judge(self.edges, self._cells, bridges)

    def cut(self, n_groups: int) -> tuple[Array, Array]:
        """Each point's group, and the highest density peak of each group."""
        groups = self.hierarchy.cut(n_groups)
        peaks = self._seeds[np.unique(groups, return_index=True)[1]]
        labels = groups[self._cells].astype(np.int64)
        pinned = np.zeros(len(labels), bool)
        pinned[peaks] = True
        for _ in range(10):
            if not _follow_neighbors(csr_parts(self.edges.weights), labels, pinned):
                break
        return labels, peaks

    def overview(self, n_groups: int) -> Peaks:
        """LDPS at the radius that leaves about `n_groups` points fully distinctive."""
        distances = np.sort(self._landscape.parent_distances)[::-1]
        finite = distances[n_groups - 1 :][np.isfinite(distances[n_groups - 1 :])]
        return self._landscape.peaks(finite[0] if len(finite) else 1.0, fourth_root=True)


@compiled
def _follow_neighbors(graph: tuple[Array, Array, Array], labels: Array, pinned: Array) -> bool:
    """Move each point to the group that holds most of its weight. Say whether any moved."""
    offsets, targets, weights = graph
    pull, moved = np.zeros(len(labels)), False
    for node in range(len(labels)):
        if pinned[node]:
            continue
        best = labels[node]
        for edge in range(offsets[node], offsets[node + 1]):
            label = labels[targets[edge]]
            pull[label] += weights[edge]
            if pull[label] > pull[best]:
                best = label
        for edge in range(offsets[node], offsets[node + 1]):
            pull[labels[targets[edge]]] = 0.0
        moved |= best != labels[node]
        labels[node] = best
    return moved

"""Every partition of a neighbour graph, from LDPS's many small cells up to a few large groups."""

from functools import cached_property

import numpy as np
from scipy import sparse

from imgcluster.graph.joining import joined_along_links, joined_by_modularity
from imgcluster.graph.knn import trimmed, undirected
from imgcluster.graph.medoids import medoids_within
from imgcluster.graph.searches import as_arrays
from imgcluster.graph.weights import Edges, starts_of
from imgcluster.options import N_NEIGHBORS
from imgcluster.peaks.core import DensityTree, Peaks
from imgcluster.peaks.partitions import LOWEST_RESOLUTION, partitions_of
from imgcluster.peaks.spaces import GraphSpace, Space
from imgcluster.peaks.updates import nearest_seed
from imgcluster.runtime.indexing import Array, ByPoint, Reduction

# Peaks are sought at the finest scale, that of the nearest neighbour, so that no cell spans groups.
_PEAK_SCALE = 1


class Hierarchy:
    """The partitions that modularity passes through as its resolution falls.

    `nearest` and `distances` are each point's neighbour lists. `links` has the measured lengths.
    Those of its edges that carry no weight still say which parts are nearest, when fewer groups are
    asked for than the weights can make.
    """

    def __init__(self, nearest: ByPoint, distances: ByPoint, links: sparse.csr_array) -> None:
        edges = Edges.from_lists(*trimmed(nearest, distances))
        self.nearest, self.distances, self.edges, self.links = nearest, distances, edges, links
        self._space = GraphSpace(edges.lengths())
        distances = self._space.nearest(N_NEIGHBORS)[1]
        self._density_tree = DensityTree.at_scale(self._space, distances, _PEAK_SCALE)
        found = self._density_tree.peaks(self._density_tree.bandwidth, fourth_root=True)
        local = found.distinctiveness == 1
        self._seeds = np.lexsort((-found.score, ~local))
        self._graph = as_arrays(edges.weights)
        self.partitions = partitions_of(
            edges.weights, nearest_seed(self._space, self._seeds[: local.sum()])
        )

    @cached_property
    def counts(self) -> Array:
        return np.array([partition.n_groups for partition in self.partitions])

    @cached_property
    def pair_shares(self) -> Array:
        """For each partition, the share of all pairs of points that lie in one group."""
        n = len(self.nearest)
        sizes = (np.bincount(partition.labels) for partition in self.partitions)
        return np.array([size @ (size - 1.0) for size in sizes]) / max(n * (n - 1), 1)

    @cached_property
    def agreements(self) -> Array:
        """The adjusted Rand index between each two partitions, as if one lay within the other."""
        a, b = self.pair_shares[:, None], self.pair_shares
        most = (a + b) / 2 - a * b
        return np.divide(np.minimum(a, b) - a * b, most, out=np.ones_like(most), where=most > 0)

    @cached_property
    def persistence(self) -> Array:
        """Over how many octaves of resolution each partition holds."""
        return -np.diff(
            np.log2([*(partition.resolution for partition in self.partitions), LOWEST_RESOLUTION])
        )

    def labels_for(self, n_groups: int) -> ByPoint:
        """Each point's group, for any number of groups up to the number of points."""
        finer = [partition for partition in self.partitions if partition.n_groups >= n_groups]
        if not finer:
            return nearest_seed(self._space, self._seeds[:n_groups])
        labels, _, count = finer[-1]
        return labels if count == n_groups else self.joined(labels, n_groups)

    def add_bridges(self, direct: Space) -> None:
        """Link the peaks of the coarsest groups, which no edge joins, at their direct distances."""
        peaks, links = np.sort(self.peaks_of(self.partitions[-1].labels)), self.links
        lengths = direct.between(peaks, peaks).ravel() + links.data.max(initial=0)
        starts = np.r_[starts_of(links), np.repeat(peaks, len(peaks))]
        ends = np.r_[links.indices, np.tile(peaks, len(peaks))]
        self.links = undirected(direct.n, starts, ends, np.r_[links.data, lengths])

    def peaks_of(self, labels: ByPoint) -> Array:
        """The highest density peak of each group."""
        return self._seeds[Reduction.by_key(labels[self._seeds]).up]

    def medoids_of(self, labels: ByPoint) -> tuple[Array, ByPoint]:
        """Each group's medoid, and each point's distance to its own along the links."""
        return medoids_within(self.links, labels, self.peaks_of(labels))

    def overview(self, n_groups: int) -> Peaks:
        """LDPS at the radius that leaves about `n_groups` points fully distinctive."""
        distances = np.sort(self._density_tree.parent_distances)[::-1][n_groups - 1 :]
        finite = distances[np.isfinite(distances)]
        return self._density_tree.peaks(finite[0] if len(finite) else 1.0, fourth_root=True)

    def joined(self, labels: ByPoint, n_groups: int) -> ByPoint:
        """Join groups by modularity, then along the shortest links, and last the smallest."""
        labels = joined_by_modularity(self._graph, labels, n_groups)
        return joined_along_links(self.links, labels, n_groups)

"""Groups of a graph's points. `assembly` turns them into clusters of images."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from imgcluster.graph import knn
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.options import MOST_NEIGHBORS
from imgcluster.peaks.confidence import Assessment, assess
from imgcluster.peaks.core import Peaks
from imgcluster.peaks.hierarchy import Hierarchy
from imgcluster.peaks.medoids import Clustering
from imgcluster.peaks.spaces import GraphSpace
from imgcluster.runtime.indexing import Array, ByPoint

NO_ITEM = -1


@dataclass(frozen=True, eq=False)
class ClusteredGraph:
    """The graph of some items, and what LDPS-medoids has found on it."""

    near: Neighborhood
    clustering: Clustering

    @classmethod
    def of(cls, near: Neighborhood) -> Self:
        """Each point's neighbours are taken along the geodesics of the t-nn graph."""
        links, distances = knn.trimmed(near.links, near.link_distances)
        count = max(1, min(MOST_NEIGHBORS, len(near.points) - 1))
        lists = GraphSpace(knn.from_lists(links, distances)).nearest(count)
        return cls(near, Clustering.of(lists, bridged_graph(near), may_be_one=near.is_sequence))

    @property
    def points(self) -> Array:
        """The items that it covers."""
        return self.near.points

    @property
    def hierarchy(self) -> Hierarchy:
        return self.clustering.hierarchy

    @property
    def n_found(self) -> int:
        """The number of groups by the rule for k."""
        return self.clustering.n_found

    def described(self, labels: ByPoint, singletons: Array) -> "Groups":
        found = self.clustering.medoids(labels)
        return Groups(
            clustered=self,
            labels=labels,
            distances=found.distances,
            medoids=found.medoids,
            peaks=found.seeds,
            assessment=assess(self.hierarchy, labels, self.n_found),
            singletons=singletons,
        )


class Groups(NamedTuple):
    """One partition of a graph's points."""

    clustered: ClusteredGraph
    labels: ByPoint
    distances: ByPoint
    medoids: Array
    peaks: Array
    assessment: Assessment
    singletons: Array
    """Items that are no points, but get a cluster each. NO_ITEM is for a name that no point has."""
    names: Array | None = None
    """For each cluster, the position of its name among the known ones, or -1."""
    clear: bool = False
    """Whether it stands out, although it is not the rule's choice."""

    @property
    def n_clusters(self) -> int:
        return len(self.medoids) + len(self.singletons)


class Grouping(NamedTuple):
    levels: dict[int, Groups]
    """By their number of clusters."""
    k: int
    """That of the chosen level."""
    decision: Peaks
    """For the decision graph."""
    decided: Array
    """The items that `decision` has a row for."""
    has_peaks: bool = True
    """False where the paper's rule found no clear peaks."""
    by_picture: bool = False
    """Whether it is made of the repeated shots of one picture each."""

    @property
    def chosen(self) -> Groups:
        return self.levels[self.k]

    def with_chosen(self, level: Groups) -> "Grouping":
        return self._replace(levels=self.levels | by_count([level]), k=level.n_clusters)


def by_count(levels: Iterable[Groups]) -> dict[int, Groups]:
    """Of two levels with the same number of clusters, the later one stays."""
    return {level.n_clusters: level for level in levels}


def bridged_graph(near: Neighborhood) -> sparse.csr_array:
    """The t-nn graph, and bridges between its parts. Those are longer than any link."""
    links, distances = knn.trimmed(near.links, near.link_distances)
    n, width = links.shape
    longest = distances.max(initial=0, where=links >= 0)
    return knn.undirected(
        n,
        np.r_[np.repeat(np.arange(n), width), near.bridges[:, 0]],
        np.r_[links.ravel(), near.bridges[:, 1]],
        np.r_[distances.ravel(), longest + near.bridge_distances],
    )

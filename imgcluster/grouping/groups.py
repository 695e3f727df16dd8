"""Groups of a graph's points, before they are spread over the images."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from imgcluster.graph import knn
from imgcluster.graph.medoids import medoids_within
from imgcluster.indexing import Array, ByPoint
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.options import MOST_NEIGHBORS
from imgcluster.peaks import rule
from imgcluster.peaks.confidence import Assessment, assess
from imgcluster.peaks.core import Peaks
from imgcluster.peaks.ladder import Ladder
from imgcluster.peaks.spaces import GraphSpace

NO_ITEM = -1


@dataclass(frozen=True, eq=False)
class Terrain:
    """A graph, and what LDPS-medoids has found on it."""

    near: Neighborhood
    ladder: Ladder
    found: int
    """The number of groups by the rule for k."""

    @classmethod
    def of(cls, near: Neighborhood) -> Self:
        """LDPS on the geodesics of the t-nn graph, as `LDPSMedoids(judge="seams")` runs it."""
        graph = knn.from_lists(*knn.trimmed(near.links, near.link_distances))
        lists = GraphSpace(graph).nearest(max(1, min(MOST_NEIGHBORS, len(near.points) - 1)))
        ladder = Ladder(*lists, bridged_graph(near))
        return cls(near, ladder, rule.count_groups(ladder, may_be_one=near.is_sequence))

    @property
    def points(self) -> Array:
        """The items that it covers."""
        return self.near.points

    def described(self, labels: ByPoint, alone: Array) -> "Groups":
        peaks = self.ladder.peaks_of(labels)
        medoids, distances = medoids_within(self.ladder.links, labels, peaks)
        assessment = assess(self.ladder, labels, self.found)
        return Groups(self, labels, distances, medoids, peaks, assessment, alone)


class Groups(NamedTuple):
    """One grouping of a terrain's points."""

    terrain: Terrain
    labels: ByPoint
    distances: ByPoint
    medoids: Array
    peaks: Array
    assessment: Assessment
    alone: Array
    """Items that are no points, but get a cluster each. NO_ITEM is for a name that no point has."""
    names: Array | None = None
    """For each cluster, the position of its name among the known ones, or -1."""
    clear: bool = False
    """Whether it stands out, although it is not the rule's choice."""

    @property
    def n_clusters(self) -> int:
        return len(self.medoids) + len(self.alone)


class Grouping(NamedTuple):
    levels: list[Groups]
    """From coarse to fine."""
    chosen: int
    decision: Peaks
    decided: Array
    """The items that `decision` has a row for."""
    has_peaks: bool = True
    """False where the paper's rule found no clear peaks."""
    by_picture: bool = False
    """Whether the chosen clusters are the repeated shots of one picture each."""

    def with_levels(self, others: list[Groups], chosen: Groups) -> "Grouping":
        """With more levels, one of which is now the chosen one."""
        levels = {level.n_clusters: level for level in (*others, *self.levels, chosen)}
        ordered = sorted(levels)
        at = ordered.index(chosen.n_clusters)
        return self._replace(levels=[levels[k] for k in ordered], chosen=at)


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

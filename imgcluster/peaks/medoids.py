"""LDPS-medoids under each of its two judges of k, for `LDPSMedoids` and the image pipeline."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from imgcluster.graph import knn
from imgcluster.options import MOST_NEIGHBORS
from imgcluster.peaks import cuts, rule, selection
from imgcluster.peaks.hierarchy import Hierarchy
from imgcluster.peaks.selection import Lists, Proposal
from imgcluster.peaks.spaces import Space
from imgcluster.peaks.updates import attach_unreached, k_medoids, nearest_seed
from imgcluster.runtime.indexing import Array, ByPoint

_NO_OUTLIERS = np.empty(0, np.intp)


class Medoids(NamedTuple):
    labels: ByPoint
    """Every point has one, an outlier too."""
    distances: ByPoint
    """To its medoid."""
    medoids: Array
    seeds: Array


class Clustering(NamedTuple):
    """The judge "seams": every partition of a neighbour graph, and the k that the rule finds."""

    hierarchy: Hierarchy
    n_found: int

    @classmethod
    def of(cls, lists: Lists, links: sparse.csr_array | None, may_be_one: bool) -> Self:
        """Medoids are measured along the `links`; by default, those that the lists make."""
        nearest, distances = (part[:, :MOST_NEIGHBORS] for part in lists)
        if links is None:
            links = knn.from_lists(*knn.trimmed(nearest, distances))
        hierarchy = Hierarchy(nearest, distances, links)
        return cls(hierarchy, rule.count_groups(hierarchy, may_be_one))

    def medoids(self, labels: ByPoint) -> Medoids:
        medoids, distances = self.hierarchy.medoids_of(labels)
        return Medoids(labels, distances, medoids, self.hierarchy.peaks_of(labels))

    def beats_gap(self, lists: Lists, n_by_gap: Callable[[], int], n_clusters: int | None) -> bool:
        """Whether its cuts are real borders, which part more groups than the gap does."""
        labels = self.hierarchy.labels_for(self.n_found)
        if not cuts.are_borders(self.hierarchy.edges, labels, selection.evenness(labels, *lists)):
            return False
        by_gap = n_by_gap()
        is_nearer = not n_clusters or n_clusters**2 > by_gap * self.n_found  # As a ratio.
        return self.n_found > by_gap and is_nearer


def seeds_by_gap(space: Space, lists: Lists, n_clusters: int | None) -> Proposal:
    """The judge "gap": the seeds before a wide gap in γᶜ that give the best medoids."""

    def two_nearest(seeds: Array, rounds: int = 1) -> Array:
        medoids = k_medoids(space, seeds, _NO_OUTLIERS, rounds)[1]
        return space.assign(medoids, 2)[1]

    def cost(seeds: Array) -> float:
        own = two_nearest(seeds, rounds=2)[:, 0]
        # A few points may be left without a path to a medoid, but a large part may not.
        reached = np.isfinite(own)
        return float(np.minimum(own, own[reached].max()).sum() / reached.mean())

    return selection.judged_seeds(space, lists, n_clusters, space.n, two_nearest, cost)


def from_seeds(
    space: Space, direct: Space, seeds: Array, outliers: Array, max_iter: int
) -> tuple[Medoids, int]:
    """k-medoids, and its number of rounds. A point that reaches no medoid goes by `direct`."""
    _, medoids, n_rounds = k_medoids(space, seeds, outliers, max_iter)
    labels = nearest_seed(space, medoids)
    attach_unreached(direct, labels)
    return Medoids(labels, space.assign(medoids, 1)[1][:, 0], medoids, seeds), n_rounds

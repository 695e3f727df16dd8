"""The cheap half of a fit: from a Neighborhood to levels of groups, with no further similarity."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.estimators.medoids import LDPSMedoids
from imgcluster.graph import knn
from imgcluster.graph.geodesics import geodesic_distances
from imgcluster.graph.medoids import medoids_within
from imgcluster.graph.weights import Edges
from imgcluster.indexing import Array, ByItem, ByPoint
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.peaks.averages import joined_within
from imgcluster.peaks.confidence import Assessment, assess
from imgcluster.peaks.core import OUTLIER_THRESHOLD, Peaks
from imgcluster.peaks.ladder import Ladder
from imgcluster.peaks.paper import grid_search
from imgcluster.peaks.spaces import GraphSpace, TableSpace
from imgcluster.peaks.updates import attach_unreached, k_medoids
from imgcluster.runtime import parallel

_PAPER_NEIGHBORS = 3
_PAPER_ROUNDS = 100
# Two parts of one kind are further apart on average than their nearest members are.
_ACROSS = 1.07


@dataclass(frozen=True, eq=False)
class Terrain:
    """A graph, and what LDPS-medoids has found on it."""

    points: Array
    """The items that it covers."""
    graph: sparse.csr_array
    ladder: Ladder
    found: int
    """The number of groups by the rule for k."""

    def described(self, labels: ByPoint, alone: Array) -> "Groups":
        peaks = self.ladder.peaks_of(labels)
        medoids, distances = medoids_within(self.graph, labels, peaks)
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
    """Items that are no points, but get a cluster each."""
    names: Array | None = None
    """For each cluster, the position of its name among the known ones, or -1."""

    @property
    def n_clusters(self) -> int:
        return len(self.medoids) + len(self.alone)


class Grouping(NamedTuple):
    levels: list[Groups]
    """From coarse to fine."""
    chosen: int
    decision: Peaks
    clear: bool = True
    """False where the paper's rule found no clear peaks."""

    def with_levels(self, others: list[Groups], chosen: Groups) -> "Grouping":
        """With more levels, one of which is now the chosen one."""
        levels = {level.n_clusters: level for level in (*others, *self.levels, chosen)}
        ordered = sorted(levels)
        at = ordered.index(chosen.n_clusters)
        return self._replace(levels=[levels[k] for k in ordered], chosen=at)


def group(
    near: Neighborhood, counts: ByItem, n_clusters: int | None, n_jobs: int | None
) -> Grouping:
    """The default method. `counts` gives the number of images behind each item."""
    repeated = np.bincount(near.leaders, counts, len(counts)) > 1
    n_leaders = len(np.unique(near.leaders))
    if n_clusters is None and near.unrelated and repeated.sum() > n_leaders / 2:
        n_clusters = n_leaders  # A few unrelated pictures, each taken many times.
    grouping = _ladder_of(near, repeated, n_clusters, n_jobs)
    if np.isinf(near.one_off_distance):
        return grouping
    members = near.within(near.one_off_distance)
    if (n_clusters or 0) > len(members.points) / 2:
        return grouping
    # The levels that group the one-offs too stay on offer, since they may be loose groups.
    strict = _ladder_of(members, repeated, n_clusters, n_jobs)
    return grouping.with_levels(strict.levels, strict.levels[strict.chosen])


def with_same_joined(grouping: Grouping, vectors: ByItem, same: float) -> Grouping:
    """Where it is known how near one kind is, that joins the finest level into clusters."""
    finest = grouping.levels[-1]
    labels = joined_within(vectors[finest.terrain.points], finest.labels, _ACROSS * same)
    return grouping.with_levels([], finest.terrain.described(labels, finest.alone))


def _ladder_of(
    near: Neighborhood, repeated: ByItem, n_clusters: int | None, n_jobs: int | None
) -> Grouping:
    graph = knn.from_lists(near.links, near.link_distances)
    if n_clusters and n_clusters < connected_components(graph, return_labels=False):
        graph = bridged_graph(near)
    model = LDPSMedoids(
        n_clusters and min(n_clusters, len(near.points)),
        metric="precomputed",
        judge="seams",
        outlier_threshold=None,
    )
    with parallel.limited_to(n_jobs):
        model.fit(graph)
    ladder, found = model.ladder_, model.n_found_
    terrain = Terrain(near.points, graph, ladder, found)

    def level(n_groups: int, alone: Array) -> Groups:
        if n_groups != model.n_clusters_:
            return terrain.described(ladder.cut(n_groups), alone)
        centers = model.to_medoid_, model.medoid_indices_, model.seed_indices_
        return Groups(terrain, model.labels_, *centers, assess(ladder, model.labels_, found), alone)

    # Copies share a cluster, so an outlier that was taken several times gets one of its own.
    alone = np.setdiff1d(np.flatnonzero(repeated), near.points)
    offered = ladder.counts_around(found)
    if len(near.points) + len(alone) < len(np.unique(near.leaders)):
        offered.append(ladder.rungs[-1].n_groups)  # Beside outliers, even one cluster says much.
    tasks = {k + len(alone): (k, alone) for k in offered}
    if n_clusters is None:
        n_clusters = found + len(alone)
    else:
        tasks[n_clusters] = model.n_clusters_, _set_aside(near)[: n_clusters - model.n_clusters_]
    ordered = [tasks[k] for k in sorted(tasks)]
    levels = list(parallel.run(level, ordered, "Choosing medoids", n_jobs, local=True))
    return Grouping(levels, sorted(tasks).index(n_clusters), ladder.overview(model.n_clusters_))


def group_as_published(near: Neighborhood, n_clusters: int | None) -> Grouping:
    """LDPS-medoids on raw geodesics, with the scales that give the largest τ*."""
    lists = near.links[:, :_PAPER_NEIGHBORS], near.link_distances[:, :_PAPER_NEIGHBORS]
    space = TableSpace.of(geodesic_distances(knn.from_lists(*lists)))
    found = grid_search(space, None, None, False, n_clusters)
    seeds = found.peaks if n_clusters is None else found.seeds(n_clusters)
    outliers = np.setdiff1d(found.outliers(OUTLIER_THRESHOLD), seeds)
    labels, medoids, _ = k_medoids(space, seeds, outliers, _PAPER_ROUNDS)
    graph = bridged_graph(near)
    attach_unreached(GraphSpace(graph), labels)
    ladder = Ladder(Edges.from_lists(near.links, near.link_distances), graph)
    assessment, distances = assess(ladder, labels, len(seeds)), space.assign(medoids, 1)[1][:, 0]
    labels[outliers], distances[outliers], assessment.confidence[outliers] = -1, np.inf, 0
    groups = Groups(
        Terrain(near.points, graph, ladder, len(seeds)),
        labels,
        distances,
        medoids,
        seeds,
        assessment,
        seeds[:0],
    )
    return Grouping([groups], 0, found, found.clear or bool(n_clusters))


def bridged_graph(near: Neighborhood) -> sparse.csr_array:
    """The t-nn graph, and bridges between its parts. Those are longer than any link."""
    n, width = near.links.shape
    longest = near.link_distances.max(initial=0, where=near.links >= 0)
    return knn.undirected(
        n,
        np.r_[np.repeat(np.arange(n), width), near.bridges[:, 0]],
        np.r_[near.links.ravel(), near.bridges[:, 1]],
        np.r_[near.link_distances.ravel(), longest + near.bridge_distances],
    )


def _set_aside(near: Neighborhood) -> Array:
    """The items that are not points: outliers before the rest of a burst, the furthest first."""
    items = np.setdiff1d(np.arange(len(near.leaders)), near.points)
    return items[np.lexsort((-near.nearest_distances[items, 0], near.leaders[items] != items))]

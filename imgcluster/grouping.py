"""The cheap half of a fit: from a Neighborhood to groups, at any k, with no further similarity."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from imgcluster.graph import knn
from imgcluster.graph.geodesics import geodesic_distances
from imgcluster.graph.weights import Edges
from imgcluster.indexing import Array
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.peaks.core import OUTLIER_THRESHOLD, Peaks
from imgcluster.peaks.paper import NO_PEAKS, grid_search
from imgcluster.peaks.partition import Partitioner
from imgcluster.peaks.spaces import GraphSpace, TableSpace
from imgcluster.peaks.updates import attach_unreached, k_medoids, medoids_of

_PAPER_NEIGHBORS = 3

# Contrast is about 0.9 for noise, 0.75 for ordinary photos and under 0.6 for objects and faces.
_NO_CONTRAST = 0.82
_WEAK_CONTRAST = 0.68
_WEAK_SEPARATION = 0.8

_REACH_MARGIN = 1.2


class Level(NamedTuple):
    """One grouping. Clusters are numbered from the largest down."""

    labels: Array
    distances: Array
    """Along the graph to the cluster's medoid; inf for an outlier or where no path leads."""
    medoids: Array
    peaks: Array
    """Each cluster's highest density peak."""
    separation: Array
    """For each cluster, the share of its neighbour weight that stays inside it."""


@dataclass(frozen=True)
class Grouping:
    """Levels from coarse to fine, and the decision graph, all by item."""

    levels: list[Level]
    chosen: int
    density: Array
    distinctiveness: Array
    weakness: str
    """Why the groups deserve little trust, or an empty string."""


def group(near: Neighborhood, counts: Array, n_clusters: int | None) -> Grouping:
    """The default method. `counts` gives the number of images behind each item."""
    repeated = np.bincount(near.leaders, counts, len(counts)) > 1
    n_points, n_leaders = len(near.points), len(np.unique(near.leaders))
    unrelated = near.contrast > _NO_CONTRAST
    if n_clusters is None and unrelated and repeated.sum() > n_leaders / 2:
        # A few unrelated pictures, each taken many times: the repeats are the groups.
        n_clusters, unrelated = n_leaders, False
    partitioner = Partitioner(near.links, near.link_distances, near.bridges, n_clusters or 1)
    hierarchy, graph = partitioner.hierarchy, _raw_graph(near)

    def level(n_groups: int, alone: Array) -> Level:
        labels, peaks = partitioner.cut(n_groups)
        inside = GraphSpace(_inner_edges(graph, labels))
        medoids = medoids_of(inside, labels, peaks)
        distances = inside.assign(medoids, 1)[1][:, 0]
        separation = _separation(partitioner.edges, labels)
        return _by_item(near, counts, alone, Level(labels, distances, medoids, peaks, separation))

    # Copies share a cluster, so an outlier that was taken several times gets one of its own.
    loners = np.setdiff1d(np.flatnonzero(repeated), near.points)
    levels = {k + len(loners): level(k, loners) for k in hierarchy.stable_counts()}
    if n_clusters is None:
        n_clusters = hierarchy.n_groups + len(loners)
    else:
        alone = _set_aside(near)[: max(0, n_clusters - n_points)]
        levels[n_clusters] = level(min(n_clusters, n_points), alone)
    chosen = levels[n_clusters]
    return Grouping(
        [levels[k] for k in sorted(levels)],
        sorted(levels).index(n_clusters),
        *_decision_graph(near, partitioner.overview(n_clusters)),
        _weakness(near, chosen, unrelated),
    )


def group_as_published(near: Neighborhood, counts: Array, n_clusters: int | None) -> Grouping:
    """LDPS-medoids on raw geodesics, with the scales that give the largest τ*."""
    lists = near.links[:, :_PAPER_NEIGHBORS], near.link_distances[:, :_PAPER_NEIGHBORS]
    space = TableSpace.of(geodesic_distances(knn.from_lists(*lists)))
    found = grid_search(space, None, None, False, n_clusters)
    seeds = found.peaks if n_clusters is None else found.seeds(n_clusters)
    outliers = np.setdiff1d(found.outliers(OUTLIER_THRESHOLD), seeds)
    labels, medoids, _ = k_medoids(space, seeds, outliers, max_iter=100)
    attach_unreached(GraphSpace(_raw_graph(near)), labels)
    separation = _separation(Edges.from_lists(near.links, near.link_distances), labels)
    distances = space.assign(medoids, 1)[1][:, 0]
    labels[outliers], distances[outliers] = -1, np.inf
    level = Level(labels, distances, medoids, seeds, separation)
    weakness = "" if found.clear or n_clusters else NO_PEAKS
    return Grouping(
        [_by_item(near, counts, seeds[:0], level)], 0, *_decision_graph(near, found), weakness
    )


def reach_of(near: Neighborhood, grouping: Grouping) -> Array:
    """For each item, how near a new image must be to join its cluster.

    A new member should be about as near to its first neighbour as the cluster's loneliest member
    is to its own. A small cluster shows little of its spread, so the whole set gives a floor.
    """
    labels = grouping.levels[grouping.chosen].labels
    if len(near.points) == 1:
        return np.zeros(len(labels), np.float32)
    first = near.link_distances[:, 0]
    loneliest = np.full(labels.max() + 2, np.quantile(first, 0.95), np.float32)
    np.maximum.at(loneliest, labels[near.points], first)
    return np.minimum(_REACH_MARGIN * loneliest[labels], np.float32(near.outlier_distance))


def _raw_graph(near: Neighborhood) -> sparse.csr_array:
    """Links at their measured lengths, and bridges as long as the longest link."""
    n, width = near.links.shape
    bridge_lengths = np.full(len(near.bridges), near.link_distances.max(initial=0))
    return knn.undirected(
        n,
        np.r_[np.repeat(np.arange(n), width), near.bridges[:, 0]],
        np.r_[near.links.ravel(), near.bridges[:, 1]],
        np.r_[near.link_distances.ravel(), bridge_lengths],
    )


def _stays_inside(graph: sparse.csr_array, labels: Array) -> tuple[Array, Array]:
    """For each stored edge, the label at its start and whether its end has the same one."""
    starts = np.repeat(labels, np.diff(graph.indptr))
    return starts, starts == labels[graph.indices]


def _inner_edges(graph: sparse.csr_array, labels: Array) -> sparse.csr_array:
    inside = _stays_inside(graph, labels)[1]
    offsets = np.r_[0, np.cumsum(inside)][graph.indptr]
    return sparse.csr_array((graph.data[inside], graph.indices[inside], offsets), graph.shape)


def _separation(edges: Edges, labels: Array) -> Array:
    starts, inside = _stays_inside(edges.weights, labels)
    weights, k = edges.weights.data, labels.max() + 1
    leaving = np.bincount(starts, weights * ~inside, k)
    return 1 - leaving / np.maximum(np.bincount(starts, weights, k), 1e-30)


def _set_aside(near: Neighborhood) -> Array:
    """The items that are not points, strangers before near-copies and loneliest first."""
    items = np.setdiff1d(np.arange(len(near.leaders)), near.points)
    return items[np.lexsort((-near.nearest_distances[items, 0], near.leaders[items] != items))]


def _spread(near: Neighborhood, values: Array, missing: float) -> Array:
    """Values by point as values by item: near-copies take their leader's."""
    out = np.full(len(near.leaders), missing, values.dtype)
    out[near.points] = values
    return out[near.leaders]


def _by_item(near: Neighborhood, counts: Array, alone: Array, level: Level) -> Level:
    """A level by point as one by item, with a cluster more for each item in `alone`."""
    labels, distances = _spread(near, level.labels, -1), _spread(near, level.distances, np.inf)
    own = np.full(len(labels), -1)
    own[alone] = len(level.medoids) + np.arange(len(alone))
    own = np.where(own >= 0, own, own[near.leaders])
    labels[own >= 0], distances[own >= 0] = own[own >= 0], 0
    order = np.argsort(-np.bincount(labels[labels >= 0], counts[labels >= 0]), kind="stable")
    return Level(
        np.r_[np.argsort(order), -1][labels],
        distances.astype(np.float32),
        np.r_[near.points[level.medoids], alone][order],
        np.r_[near.points[level.peaks], alone][order],
        np.r_[level.separation, np.ones(len(alone))][order],
    )


def _decision_graph(near: Neighborhood, found: Peaks) -> tuple[Array, Array]:
    """An outlier has no neighbours, so it has the least density and no denser point in reach."""
    density, distinctiveness = (
        _spread(near, found.density, 0),
        _spread(near, found.distinctiveness, 1),
    )
    return density.astype(np.float32), distinctiveness.astype(np.float32)


def _weakness(near: Neighborhood, level: Level, unrelated: bool) -> str:
    if unrelated:
        return (
            "There is no clear structure: each image is hardly closer to its nearest neighbour "
            "than to any other, so the groups mean little."
        )
    separation = level.separation[level.labels[level.labels >= 0]].mean()
    if _WEAK_CONTRAST < near.contrast <= _NO_CONTRAST or separation < _WEAK_SEPARATION:
        return (
            "The groups are weak: many images are nearly as close to another group as to their own."
        )
    return ""

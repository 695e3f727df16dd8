"""Sets of unrelated pictures, each taken many times. There, each picture's shots are a cluster."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.grouping.groups import ClusteredGraph, Grouping, Groups, by_count
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.options import N_NEIGHBORS
from imgcluster.peaks import levels
from imgcluster.runtime.indexing import Array, ByItem, Reduction, look_up, places_of

# An item is a shot of its nearest neighbour's picture if that is at most this many times as far as
# this share of the known shots are from theirs.
_TOUCHING, _USUAL_SHARE = 1.25, 0.9
_NO_SINGLETONS = np.empty(0, np.intp)


def labels_of(near: Neighborhood, counts: ByItem) -> ByItem:
    """A number for each picture, or -1 for one that was taken once.

    Series that touch get one number, since alignment misses a few shots.
    """
    n, leaders, firsts = len(near.leaders), near.leaders, near.nearest_distances[:, 0]
    shots = np.flatnonzero(leaders != np.arange(n))
    limit = _TOUCHING * np.quantile(firsts[shots], _USUAL_SHARE) if len(shots) else 0
    close = np.flatnonzero(firsts <= limit)
    mixed, others = _amid_other_shots(near)
    ends = np.r_[shots, close, mixed], np.r_[leaders[shots], near.nearest[close, 0], others]
    links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (n, n))
    components = connected_components(links, directed=False)[1]
    is_repeated = np.bincount(components, counts) > 1
    return np.where(counts > 0, places_of(is_repeated)[components], -1)


def _amid_other_shots(near: Neighborhood) -> tuple[Array, Array]:
    """Pairs from two series that are nearer than the shots of either usually are to each other."""
    leaders, distances = near.leaders, near.nearest_distances
    series = look_up(leaders, near.nearest)
    is_own = series == leaders[:, None]
    sums = np.bincount(leaders, np.where(is_own, distances, 0).sum(1), len(leaders))
    usual = sums / np.bincount(leaders, is_own.sum(1), len(leaders)).clip(1)
    limits = np.minimum(usual[leaders, None], look_up(usual, series, 0))
    items, columns = np.nonzero(~is_own & (distances < limits))
    return items, near.nearest[items, columns]


def long_series(near: Neighborhood, counts: ByItem) -> ByItem:
    """A number for each picture with enough shots to be a group, from the most down; else -1."""
    labels = labels_of(near, counts)
    long = np.unique(labels[np.bincount(near.leaders, counts, len(counts)) > N_NEIGHBORS])
    sizes = np.bincount(labels + 1, counts)[1:]
    numbers = np.full(len(sizes), -1)
    numbers[long[np.argsort(-sizes[long], kind="stable")]] = np.arange(len(long))
    return look_up(numbers, labels)


def levels_of(near: Neighborhood, labels: ByItem, n_clusters: int | None) -> Grouping:
    """A cluster for each picture, and coarser levels from the graph of their leaders."""
    n_pictures = int(labels.max()) + 1
    shots = ClusteredGraph.of(near.of_items(labels >= 0))
    stands_for_picture = np.zeros(len(near.points), bool)
    stands_for_picture[Reduction.by_key(labels[near.points]).up] = True
    stands_for_picture &= labels[near.points] >= 0
    leaders = None
    on_offer = {n_pictures, n_clusters or n_pictures}
    if stands_for_picture.any():
        leaders = ClusteredGraph.of(near.keeping(stands_for_picture, near.links >= 0))
        on_offer |= levels.counts_around(leaders.hierarchy, leaders.n_found)
    on_offer |= set(levels.missing_counts(on_offer))

    def level(k: int) -> Groups:
        """A picture whose leader is an outlier stays apart for as long as k allows."""
        group_of_picture = np.arange(n_pictures)
        if leaders:
            n_apart = n_pictures - len(leaders.points)
            joined = leaders.hierarchy.labels_for(max(1, k - n_apart))
            group_of_picture[labels[leaders.points]] = n_pictures + joined
        group_of_shot = Reduction.by_key(group_of_picture[labels[shots.points]]).down
        return shots.described(shots.hierarchy.joined(group_of_shot, k), _NO_SINGLETONS)

    # Series that touch may yet be two states of one scene.
    by_series = shots.described(Reduction.by_key(near.leaders[shots.points]).down, _NO_SINGLETONS)
    # The shots of one picture may also hold groups of their own.
    n_finest = max(shots.n_found, by_series.n_clusters, n_pictures)
    finer = [
        shots.described(shots.hierarchy.labels_for(k), _NO_SINGLETONS)
        for k in (*levels.missing_counts({n_pictures, n_finest}, start=n_pictures), n_finest)
    ]
    return Grouping(
        levels=by_count([*finer, by_series, *map(level, on_offer)]),
        k=n_clusters or n_pictures,
        decision=shots.hierarchy.overview(n_pictures),
        decided=shots.points,
    )

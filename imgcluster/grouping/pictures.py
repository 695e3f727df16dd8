"""Sets of unrelated pictures, each taken many times. There, each picture's shots are a cluster."""

import numpy as np

from imgcluster.grouping.choice import Counts
from imgcluster.grouping.groups import ClusteredGraph, Grouping, Groups, by_count
from imgcluster.neighbors.neighborhood import NO_CONTRAST, Neighborhood
from imgcluster.options import N_NEIGHBORS
from imgcluster.peaks import levels
from imgcluster.runtime.indexing import ByItem, Reduction, places_of

# Among a few pictures, one close pair decides the contrast. So among n, the bar for being unrelated
# is lower by a factor of n / (n + this).
_FEW = 5
_NO_SINGLETONS = np.empty(0, np.intp)


def are_mostly_repeated(shots: ByItem) -> bool:
    """`shots` is the number of images for which each item stands."""
    return bool((shots > 1).sum() > np.count_nonzero(shots) / 2)


def are_the_groups(near: Neighborhood, shots: ByItem) -> bool:
    """Whether the shots of each picture are the only clear groups."""
    n = np.count_nonzero(shots)
    repeated = shots[shots > 1].sum() > shots.sum() / 2
    if not (repeated if n <= N_NEIGHBORS else are_mostly_repeated(shots)):
        return False
    return bool(n == 1 or near.contrast > NO_CONTRAST * n / (n + _FEW))


def labels_of(near: Neighborhood, counts: ByItem) -> ByItem:
    """A number for each picture, or -1 for one that was taken once."""
    is_repeated = np.bincount(near.leaders, counts, len(counts)) > 1
    return np.where(counts > 0, places_of(is_repeated)[near.leaders], -1)


def levels_of(near: Neighborhood, labels: ByItem, n_clusters: int | None) -> Grouping:
    """A cluster for each picture, and coarser levels from the graph of their leaders."""
    n_pictures = int(labels.max()) + 1
    shots = ClusteredGraph.of(near.of_items(labels >= 0))
    is_repeated = labels[near.points] >= 0
    leaders = None
    on_offer = {n_pictures, n_clusters or n_pictures}
    if is_repeated.any():
        leaders = ClusteredGraph.of(near.keeping(is_repeated, near.links >= 0))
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

    return Grouping(
        levels=by_count(map(level, on_offer)),
        counts=Counts(given=n_clusters, pictures=n_pictures),
        decision=shots.hierarchy.overview(n_pictures),
        decided=shots.points,
    )

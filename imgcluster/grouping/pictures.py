"""Sets of unrelated pictures, each taken many times. There, each picture's shots are a cluster."""

import numpy as np

from imgcluster.grouping.groups import Grouping, Terrain
from imgcluster.indexing import Array, ByItem, Reduction, look_up, places_of
from imgcluster.neighbors.neighborhood import NO_CONTRAST, Neighborhood
from imgcluster.options import N_NEIGHBORS
from imgcluster.peaks import levels

# Among a few pictures, one close pair decides the contrast. So among n, the bar for being unrelated
# is lower by a factor of n / (n + this).
_FEW = 5
_NOBODY = np.empty(0, np.intp)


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
    n_pictures, shots = int(labels.max()) + 1, Terrain.of(near.of_items(labels >= 0))
    firsts = labels[near.points] >= 0
    leaders = Terrain.of(near.keeping(firsts, near.links >= 0)) if firsts.any() else None
    counts = {n_pictures, n_clusters or n_pictures}
    counts |= levels.counts_around(leaders.ladder, leaders.found) if leaders else set()
    counts |= set(levels.missing_counts(counts))

    def joined(k: int) -> Array:
        """A picture whose leader is an outlier stays apart for as long as k allows."""
        coarse = np.arange(n_pictures)
        if leaders:
            n_apart = n_pictures - len(leaders.points)
            coarse[labels[leaders.points]] = n_pictures + leaders.ladder.cut(max(1, k - n_apart))
        return shots.ladder.joined(Reduction.by_key(look_up(coarse, labels[shots.points])).down, k)

    ordered = sorted(counts)
    found = [shots.described(joined(k), _NOBODY) for k in ordered]
    decision = shots.ladder.overview(n_pictures)
    return Grouping(found, ordered.index(n_clusters or n_pictures), decision, shots.points)

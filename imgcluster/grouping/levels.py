"""The cheap half of a fit: from a Neighborhood to levels of groups, with no further similarity."""

import numpy as np

from imgcluster.grouping import pictures
from imgcluster.grouping.groups import Grouping, Groups, Terrain
from imgcluster.indexing import Array, ByItem
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.peaks import levels
from imgcluster.runtime import parallel

# With k given, a repeated outlier gets a cluster if it has this share of a mean cluster's images.
_LEAST_SHARE = 0.25


def group(
    near: Neighborhood, counts: ByItem, n_clusters: int | None, n_jobs: int | None
) -> Grouping:
    """The default method. `counts` gives the number of images behind each item."""
    shots = np.bincount(near.leaders, counts, len(counts))
    n_leaders = np.count_nonzero(shots)
    with parallel.limited_to(n_jobs):
        if pictures.are_the_groups(near, shots):
            return _by_picture(near, counts, n_clusters)._replace(by_picture=True)
        if (n_clusters or 0) > n_leaders:  # So many clusters must part some shots.
            return _levels_of(near.of_items(counts > 0), counts, n_clusters)
        grouping = _levels_of(near, shots, n_clusters)
        if pictures.are_mostly_repeated(shots):
            grouping = _with_pictures_offered(grouping)
        if np.isinf(near.one_off_distance):
            return grouping
        members = near.within(near.one_off_distance)
        if (n_clusters or 0) > len(members.points) / 2 or not len(members.points):
            return grouping
        # The levels that group the one-offs too stay on offer, since they may be loose groups.
        strict = _levels_of(members, shots, n_clusters)
    return grouping.with_levels(strict.levels, strict.levels[strict.chosen])


def _levels_of(near: Neighborhood, shots: ByItem, n_clusters: int | None) -> Grouping:
    """`shots` is the number of images for which each item stands."""
    terrain = Terrain.of(near)
    # Copies share a cluster, so an outlier that was taken several times gets one of its own.
    alone = np.setdiff1d(np.flatnonzero(shots > 1), near.points)
    alone = alone[np.argsort(-shots[alone], kind="stable")]
    clear = levels.other_clear_count(terrain.ladder, terrain.found)
    counts = levels.counts_around(terrain.ladder, terrain.found) | ({clear} if clear else set())
    offers = {k + len(alone): alone for k in counts}
    if n_clusters:
        offers[n_clusters] = _alone_among(n_clusters, near, alone, shots)
    for k in levels.missing_counts(set(offers)):
        offers[k] = _alone_among(k, near, alone, shots)

    def level(k: int) -> Groups:
        groups = terrain.described(terrain.ladder.cut(k - len(offers[k])), offers[k])
        return groups._replace(clear=k - len(alone) == clear)

    ordered = sorted(offers)
    found = parallel.run(level, [(k,) for k in ordered], "Choosing medoids", None, local=True)
    chosen = n_clusters or terrain.found + len(alone)
    decision = terrain.ladder.overview(chosen - len(offers[chosen]))
    return Grouping(list(found), ordered.index(chosen), decision, near.points)


def _alone_among(k: int, near: Neighborhood, repeated: Array, shots: ByItem) -> Array:
    """The items that get a cluster each when there are exactly k. `repeated` are the outliers with
    several shots, the most first. More are taken only where the points are too few.
    """
    large = int((shots[repeated] >= _LEAST_SHARE * shots.sum() / k).sum())
    others = np.setdiff1d(np.flatnonzero(shots == 1), near.points)
    furthest = others[np.argsort(-near.nearest_distances[others, 0], kind="stable")]
    return np.r_[repeated, furthest][: max(min(large, k - 1), k - len(near.points))]


def _with_pictures_offered(grouping: Grouping) -> Grouping:
    """Where most pictures were taken several times, a cluster for each is a clear grouping too."""
    chosen, finest = grouping.levels[grouping.chosen], grouping.levels[-1]
    terrain, alone = finest.terrain, finest.alone
    n_pictures = len(terrain.points) + len(alone)
    finer = levels.missing_counts({finest.n_clusters, n_pictures}, start=finest.n_clusters)
    added = [terrain.described(terrain.ladder.cut(k - len(alone)), alone) for k in finer]
    singly = terrain.described(np.arange(len(terrain.points)), alone)._replace(clear=True)
    coarser = [level for level in grouping.levels if level.n_clusters < n_pictures]
    return grouping._replace(levels=coarser).with_levels([*added, singly], chosen)


def _by_picture(near: Neighborhood, counts: ByItem, n_clusters: int | None) -> Grouping:
    labels = pictures.labels_of(near, counts)
    if (n_clusters or 0) <= labels.max() + 1:
        return pictures.levels_of(near, labels, n_clusters)
    kept = labels >= 0 if (n_clusters or 0) <= (labels >= 0).sum() else counts > 0
    return _levels_of(near.of_items(kept), counts * kept, n_clusters)

"""The cheap half of a fit: from a Neighborhood to levels of groups, with no further similarity."""

import numpy as np

from imgcluster.grouping.groups import ClusteredGraph, Grouping, Groups, by_count
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.peaks import levels
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array, ByItem, ByPoint, members_of

# With k given, a repeated outlier gets a cluster if it has this share of a mean cluster's images.
_LEAST_SHARE = 0.25


def around(near: Neighborhood, shots: ByItem, n_clusters: int | None) -> Grouping:
    """The level of `n_clusters`, or else the rule's, and others on both sides of it.

    `shots` is the number of images for which each item stands.
    """
    clustered = ClusteredGraph.of(near)
    hierarchy, n_found = clustered.hierarchy, clustered.n_found
    # Copies share a cluster, so an outlier that was taken several times gets one of its own.
    repeated = np.setdiff1d(np.flatnonzero(shots > 1), near.points)
    repeated = repeated[np.argsort(-shots[repeated], kind="stable")]

    n_clear = levels.other_clear_count(hierarchy, n_found)
    on_offer = levels.counts_around(hierarchy, n_found) | ({n_clear} if n_clear else set())
    singletons_at = {n_groups + len(repeated): repeated for n_groups in on_offer}
    if n_clusters:
        singletons_at[n_clusters] = _singletons_among(n_clusters, near, repeated, shots)
    for k in levels.missing_counts(set(singletons_at)):
        singletons_at[k] = _singletons_among(k, near, repeated, shots)

    def level(k: int) -> Groups:
        labels = hierarchy.labels_for(k - len(singletons_at[k]))
        groups = clustered.described(labels, singletons_at[k])
        return groups._replace(clear=k - len(repeated) == n_clear)

    tasks = [(k,) for k in sorted(singletons_at)]
    found = by_count(parallel.run(level, tasks, "Choosing medoids", None, local=True))
    k = n_clusters or n_found + len(repeated)
    return Grouping(found, k, hierarchy.overview(len(found[k].medoids)), near.points)


def with_long_series_apart(grouping: Grouping, series: ByItem, k: int | None) -> Grouping:
    """A finer level, on which a long series is no longer in a group with other pictures.

    `series` numbers those from the longest down, and is -1 elsewhere. A given `k` above the rule's
    parts them first.
    """
    base = grouping.chosen
    clustered, singletons, series = base.clustered, base.singletons, series[base.clustered.points]
    by_rule = clustered.hierarchy.labels_for(clustered.n_found)
    labels = _parted(by_rule, series, len(series))
    if not (n_more := int(labels.max() - by_rule.max())):
        return grouping
    if not k:
        level = clustered.described(labels, singletons)._replace(clear=True)
        return grouping._replace(levels=grouping.levels | by_count([level]))
    if (n_groups := len(base.medoids)) <= clustered.n_found:
        return grouping
    coarser = clustered.hierarchy.labels_for(max(clustered.n_found, n_groups - n_more))
    level = clustered.described(_parted(coarser, series, n_groups), singletons)
    return grouping.with_chosen(level) if level.n_clusters == k else grouping


def _parted(labels: ByPoint, series: ByPoint, most: int) -> ByPoint:
    """Each series in turn leaves its group, until there are `most` groups."""
    labels, sizes = labels.copy(), np.bincount(labels).tolist()
    for members in filter(len, members_of(series)):
        group = labels[members[0]]
        points = members[labels[members] == group]
        if len(sizes) < most and len(points) < sizes[group]:
            sizes[group] -= len(points)
            labels[points] = len(sizes)
            sizes.append(len(points))
    return labels


def _singletons_among(k: int, near: Neighborhood, repeated: Array, shots: ByItem) -> Array:
    """The items that get a cluster each when there are exactly k. `repeated` are the outliers with
    several shots, the most first. More are taken only where the points are too few.
    """
    large = int((shots[repeated] >= _LEAST_SHARE * shots.sum() / k).sum())
    others = np.setdiff1d(np.flatnonzero(shots == 1), near.points)
    furthest = others[np.argsort(-near.nearest_distances[others, 0], kind="stable")]
    n_deserving, n_lacking = min(large, k - 1), k - len(near.points)
    return np.r_[repeated, furthest][: max(n_deserving, n_lacking)]


def up_to_each_picture(grouping: Grouping) -> Grouping:
    """Where most pictures were taken several times, a cluster for each is a clear grouping too."""
    finest = grouping.levels[max(grouping.levels)]
    clustered, singletons = finest.clustered, finest.singletons
    n_pictures = len(clustered.points) + len(singletons)
    coarser = [level for k, level in grouping.levels.items() if k < n_pictures]
    between = [
        clustered.described(clustered.hierarchy.labels_for(k - len(singletons)), singletons)
        for k in levels.missing_counts({finest.n_clusters, n_pictures}, start=finest.n_clusters)
    ]
    each_picture = clustered.described(np.arange(len(clustered.points)), singletons)
    offered = [*between, each_picture._replace(clear=True), *coarser, grouping.chosen]
    return grouping._replace(levels=by_count(offered))

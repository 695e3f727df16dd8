"""Known names, laid over each level of a grouping."""

from functools import cache

import numpy as np

from imgcluster.graph.propagation import propagate_names
from imgcluster.grouping.choice import choose_k
from imgcluster.grouping.findings import Findings
from imgcluster.grouping.groups import (
    NO_ITEM,
    ClusteredGraph,
    Grouping,
    Groups,
    bridged_graph,
    by_count,
)
from imgcluster.names.known import NOWHERE, UNNAMED
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.peaks.spaces import GraphSpace
from imgcluster.peaks.updates import nearest_seed
from imgcluster.runtime.indexing import Array, ByItem, ByPoint, Reduction

# A name claims a cluster where its examples are at least this share as dense as they usually are.
# One image that was moved out of a cluster then does not take the cluster with it.
_LEAST_DENSITY = 0.2


def leaders_without_rejected(leaders: ByItem, name_ids: ByItem) -> ByItem:
    """A rejected shot leaves its series. If it was the leader, another takes its place."""
    own, kept = np.arange(len(leaders)), np.flatnonzero(name_ids != NOWHERE)
    first = own.copy()
    first[leaders[kept[::-1]]] = kept[::-1]
    return np.where(name_ids == NOWHERE, own, np.where(name_ids == NOWHERE, first, own)[leaders])


def by_leader(leaders: Array, name_ids: Array) -> Array:
    """A series takes its leader's name, or else that of another of its shots."""
    shared = np.full(len(name_ids), UNNAMED)
    np.maximum.at(shared, leaders, name_ids)
    return np.where(name_ids >= 0, name_ids, shared)


def named(
    grouping: Grouping, near: Neighborhood, name_ids: ByItem, n_names: int, k: int | None
) -> Grouping:
    """Every level with a cluster for each name, beside those that no name claims.

    The names go before k: there are as near to k clusters as they allow.
    """
    naming = cache(lambda clustered: _Naming(clustered, near, name_ids, n_names))
    levels = {
        count: naming(level.clustered)
        .over(level.labels, level.singletons)
        ._replace(clear=level.clear)
        for count, level in sorted(grouping.levels.items())
    }
    if k:
        widest = max((level.clustered for level in levels.values()), key=lambda x: len(x.points))
        chosen = naming(widest).exactly(max(k, n_names))
    else:
        chosen = levels[choose_k(grouping.counts)]
    return grouping._replace(levels=by_count(levels.values())).with_level(chosen, "with_names")


def notes_on_k(findings: Findings) -> list[str]:
    asked, made = findings.settings.n_clusters, findings.n_clusters
    if not asked or asked == made or (findings.known.name_ids == UNNAMED).all():
        return []
    why = "each name has its own" if made > asked else "names and rejections leave too few"
    return [f"There are {made:,} clusters, and not the {asked:,} that were asked for: {why}."]


class _Naming:
    """The name that each point of one graph would take."""

    def __init__(
        self, clustered: ClusteredGraph, near: Neighborhood, name_ids: ByItem, n_names: int
    ) -> None:
        self._clustered, self._n_names = clustered, n_names
        self._by_leader = by_leader(clustered.near.leaders, name_ids)
        self._given = self._by_leader[clustered.points]
        self._propagated, self._lead = propagate_names(
            clustered.hierarchy.edges.weights, self._given
        )
        if (self._propagated < 0).any():  # Those take the name that is nearest across the bridges.
            seeds = np.flatnonzero(self._by_leader[near.points] >= 0)
            owners = nearest_seed(GraphSpace(bridged_graph(near)), seeds)
            names = np.zeros(len(name_ids), np.intp)
            names[near.points] = np.r_[self._by_leader[near.points[seeds]], 0][owners]
            across = names[near.leaders[clustered.points]]
            self._propagated = np.where(self._propagated < 0, across, self._propagated)

    def over(self, labels: ByPoint, singletons: Array, free: Array | None = None) -> Groups:
        """The points of the `free` clusters stay in them, and the others take their names."""
        free = unclaimed(labels, self._given) if free is None else free
        n_names, stays = self._n_names, np.isin(labels, free) & (self._given < 0)
        to_clusters = Reduction.by_key(np.where(stays, n_names + labels, self._propagated))
        names = np.where(stays, UNNAMED, self._propagated)[to_clusters.up]
        # A name whose images are all outliers, or copies of another name's, still has a cluster.
        absent = np.setdiff1d(np.arange(n_names), names)
        singletons = singletons[(self._by_leader[singletons] == UNNAMED)]
        groups = self._clustered.described(
            to_clusters.down, np.r_[np.full(len(absent), NO_ITEM), singletons]
        )
        assessment = groups.assessment._replace(
            confidence=np.where(stays, groups.assessment.confidence, self._lead),
            mixed=groups.assessment.mixed & (names < 0),
        )
        names = np.r_[names, absent, np.full(len(singletons), UNNAMED)]
        return groups._replace(assessment=assessment, names=names)

    def exactly(self, k: int) -> Groups:
        """The coarsest grouping with enough unclaimed clusters, of which the largest are kept."""
        hierarchy, wanted = self._clustered.hierarchy, k - self._n_names
        finer = (
            partition.labels for partition in hierarchy.partitions[::-1] if partition.n_groups > k
        )
        singly = np.arange(len(self._given))
        for labels in (hierarchy.labels_for(min(k, len(singly))), *finer, singly):
            if len(free := unclaimed(labels, self._given)) >= wanted:
                break
        largest = free[np.argsort(-np.bincount(labels)[free], kind="stable")[:wanted]]
        return self.over(labels, singly[:0], largest)


def unclaimed(labels: Array, name_ids: Array) -> Array:
    """The clusters that no name claims, where `name_ids` has the names of some of their members."""
    examples, sizes = np.flatnonzero(name_ids >= 0), np.bincount(labels)
    clusters, names = labels[examples], name_ids[examples]
    density = (np.bincount(clusters, minlength=len(sizes)) / sizes.clip(1))[clusters]
    usual = np.bincount(names, density)[names] / np.bincount(names)[names]
    return np.setdiff1d(np.arange(len(sizes)), clusters[density >= _LEAST_DENSITY * usual])

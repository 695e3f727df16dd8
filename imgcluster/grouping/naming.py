"""Known names, laid over each level of a grouping."""

from functools import cache

import numpy as np

from imgcluster.errors import InputError
from imgcluster.graph.spreading import spread_names
from imgcluster.grouping.groups import NO_ITEM, Grouping, Groups, Terrain, bridged_graph
from imgcluster.indexing import Array, ByItem, ByPoint, Reduction
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.peaks.spaces import GraphSpace
from imgcluster.peaks.updates import nearest_seed
from imgcluster.reading.known import NOWHERE, UNNAMED

# A name claims a cluster where its examples are at least this share as dense as they usually are.
# One image that was moved out of a cluster then does not take the cluster with it.
_LEAST_DENSITY = 0.2


def leaders_without_rejected(leaders: ByItem, codes: ByItem) -> ByItem:
    """A rejected shot leaves its series. If it was the leader, another takes its place."""
    own, kept = np.arange(len(leaders)), np.flatnonzero(codes != NOWHERE)
    first = own.copy()
    first[leaders[kept[::-1]]] = kept[::-1]
    return np.where(codes == NOWHERE, own, np.where(codes == NOWHERE, first, own)[leaders])


def by_leader(leaders: Array, codes: Array) -> Array:
    """A series takes its leader's name, or else that of another of its shots."""
    shared = np.full(len(codes), UNNAMED)
    np.maximum.at(shared, leaders, codes)
    return np.where(codes >= 0, codes, shared)


def named(
    grouping: Grouping, near: Neighborhood, codes: ByItem, n_names: int, k: int | None
) -> Grouping:
    """Every level with a cluster for each name, beside those that no name claims."""
    if k and k < n_names:
        raise InputError(f"There are {n_names} names, so ask for at least {n_names} clusters.")
    naming = cache(lambda terrain: _Naming(terrain, near, codes, n_names))
    levels = [
        naming(level.terrain).over(level.labels, level.alone)._replace(clear=level.clear)
        for level in grouping.levels
    ]
    chosen = levels[grouping.chosen]
    if k:
        widest = max((level.terrain for level in grouping.levels), key=lambda t: len(t.points))
        chosen = naming(widest).exactly(k)
    return grouping._replace(levels=levels).with_levels([], chosen)


class _Naming:
    """The name that each point of one graph would take."""

    def __init__(self, terrain: Terrain, near: Neighborhood, codes: ByItem, n_names: int) -> None:
        self._terrain, self._n_names = terrain, n_names
        self._by_leader = by_leader(terrain.near.leaders, codes)
        self._given = self._by_leader[terrain.points]
        self._spread, self._lead = spread_names(terrain.ladder.edges.weights, self._given)
        if (self._spread < 0).any():  # Those take the name that is nearest across the bridges.
            seeds = np.flatnonzero(self._by_leader[near.points] >= 0)
            owners = nearest_seed(GraphSpace(bridged_graph(near)), seeds)
            names = np.zeros(len(codes), np.intp)
            names[near.points] = np.r_[self._by_leader[near.points[seeds]], 0][owners]
            across = names[near.leaders[terrain.points]]
            self._spread = np.where(self._spread < 0, across, self._spread)

    def over(self, labels: ByPoint, alone: Array, free: Array | None = None) -> Groups:
        """The points of the `free` clusters stay in them, and the others take their names."""
        free = unclaimed(labels, self._given) if free is None else free
        n_names, stays = self._n_names, np.isin(labels, free) & (self._given < 0)
        to_clusters = Reduction.by_key(np.where(stays, n_names + labels, self._spread))
        names = np.where(stays, UNNAMED, self._spread)[to_clusters.up]
        # A name whose images are all outliers, or copies of another name's, still has a cluster.
        absent = np.setdiff1d(np.arange(n_names), names)
        alone = alone[(self._by_leader[alone] == UNNAMED)]
        groups = self._terrain.described(
            to_clusters.down, np.r_[np.full(len(absent), NO_ITEM), alone]
        )
        assessment = groups.assessment._replace(
            confidence=np.where(stays, groups.assessment.confidence, self._lead),
            mixed=groups.assessment.mixed & (names < 0),
        )
        names = np.r_[names, absent, np.full(len(alone), UNNAMED)]
        return groups._replace(assessment=assessment, names=names)

    def exactly(self, k: int) -> Groups:
        """The coarsest grouping with enough unclaimed clusters, of which the largest are kept."""
        ladder, wanted = self._terrain.ladder, k - self._n_names
        finer = (rung.labels for rung in ladder.rungs[::-1] if rung.n_groups > k)
        singly = np.arange(len(self._given))
        for labels in (ladder.cut(min(k, len(singly))), *finer, singly):
            if len(free := unclaimed(labels, self._given)) >= wanted:
                largest = free[np.argsort(-np.bincount(labels)[free], kind="stable")[:wanted]]
                return self.over(labels, singly[:0], largest)
        raise InputError(f"Too few images have no name to make {k} clusters. Ask for fewer.")


def unclaimed(labels: Array, codes: Array) -> Array:
    """The clusters that no name claims, where `codes` has the names of some of their members."""
    examples, sizes = np.flatnonzero(codes >= 0), np.bincount(labels)
    clusters, names = labels[examples], codes[examples]
    density = (np.bincount(clusters, minlength=len(sizes)) / sizes.clip(1))[clusters]
    usual = np.bincount(names, density)[names] / np.bincount(names)[names]
    return np.setdiff1d(np.arange(len(sizes)), clusters[density >= _LEAST_DENSITY * usual])

"""The costly half of a fit: everything that needs a similarity, and nothing that depends on k."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.neighbors.bursts import Bursts
from imgcluster.neighbors.lists import Lists
from imgcluster.neighbors.outliers import outlier_limits
from imgcluster.neighbors.search import Search
from imgcluster.options import MOST_NEIGHBORS, N_NEIGHBORS
from imgcluster.runtime.indexing import (
    Array,
    ByItem,
    ByPoint,
    Reduction,
    look_up,
    places_of,
    sorted_set,
)
from imgcluster.runtime.shipping import kept_on_workers

_SPARE = 6  # Extra neighbours, so that dropping a few items rarely needs another search.
_BRIDGE_SAMPLE = 384
_USUAL_SAMPLE = 128
NO_CONTRAST = 0.82
_SEQUENCE_CONTRAST = 0.21


@dataclass(frozen=True)
class Neighborhood:
    """How a set of distinct items lies. All indices are item numbers unless noted."""

    nearest: ByItem
    """Each item's N_NEIGHBORS nearest items, padded with -1."""
    nearest_distances: ByItem
    leaders: ByItem
    """The item that stands for each item's series of shots or burst, or the item itself."""
    points: Array
    """The items to cluster: leaders that are not outliers."""
    links: ByPoint
    """Each point's nearest points, as positions in `points`."""
    link_distances: ByPoint
    bridges: Array
    """Pairs of positions in `points` that connect what `links` leaves apart."""
    bridge_distances: Array
    outlier_distance: float
    """An item with no neighbour within this distance is an outlier."""
    one_off_distance: float
    """The same among the points, if many of them are one-offs; else inf."""
    contrast: float
    """A typical distance to the nearest neighbour over a typical distance between any two."""

    @property
    def unrelated(self) -> bool:
        """Whether the items are hardly closer to their neighbours than to each other."""
        return self.contrast > NO_CONTRAST

    @property
    def is_sequence(self) -> bool:
        """Whether neighbours are as close as they are in a smooth series of views."""
        return self.contrast < _SEQUENCE_CONTRAST

    def of_items(self, kept: ByItem) -> Self:
        """With each of these items as a point of its own, also where it is one shot of several."""
        own = np.arange(len(self.leaders))
        everything = replace(
            self,
            leaders=own,
            points=own,
            links=self.nearest,
            link_distances=self.nearest_distances,
            bridges=self.bridges[:0],
            bridge_distances=self.bridge_distances[:0],
            one_off_distance=np.inf,
        )
        return everything.keeping(kept, self.nearest >= 0)

    def within(self, limit: float) -> Self:
        """With only the links up to this long, and the points that have one."""
        close = self.link_distances <= limit
        return self.keeping(close.sum(1) > 0, close)

    def keeping(self, kept: ByPoint, linked: ByPoint) -> Self:
        """With only these points, and these of their links. Their other links become bridges."""
        place = places_of(kept)
        ends = np.where(kept[:, None], look_up(place, self.links), -1)
        links = np.where(linked, ends, -1)[kept]
        row, column = np.nonzero(~linked & (ends >= 0))
        bridges = np.r_[place[self.bridges], np.c_[place[row], ends[row, column]]]
        lengths = np.r_[self.bridge_distances, self.link_distances[row, column]]
        return replace(
            self,
            points=self.points[kept],
            links=links,
            link_distances=np.where(links >= 0, self.link_distances[kept], np.inf),
            bridges=bridges[(bridges >= 0).all(1)],
            bridge_distances=lengths[(bridges >= 0).all(1)],
        )


def find_neighborhood(
    search: Search, leaders: ByItem, kept: ByItem, set_aside: bool = True
) -> Neighborhood:
    """Find neighbours for all items and for `kept` leaders; `set_aside` bursts and outliers."""
    with kept_on_workers(search.items):
        return _neighborhood(search, leaders, kept, set_aside)


def _neighborhood(search: Search, leaders: ByItem, kept: ByItem, set_aside: bool) -> Neighborhood:
    everyone, members = np.arange(len(search.items)), sorted_set(leaders[kept])
    lists = search.nearest(everyone, everyone, MOST_NEIGHBORS + _SPARE)
    nearest = Lists(*(part[:, :N_NEIGHBORS].copy() for part in lists))
    _restrict(lists, members, search)
    if set_aside:
        leaders = _without_bursts(lists, leaders, members, search)
        leaders = _parted_into_states(leaders, nearest.indices, kept, search)
        members = sorted_set(leaders[kept])
        _restrict(lists, members, search)

    same, distances = search.measure.same_distance, lists.distances[members, :N_NEIGHBORS]
    usual = _usual_distance(search, members) if len(members) > 1 and not same else np.inf
    contrast = np.median(distances[:, 0]) / usual if np.isfinite(usual) else 0.0
    limits = outlier_limits(distances, usual, same)
    if set_aside:
        has_neighbor = distances[:, 0] <= limits.at_every_level
        members = members[has_neighbor] if has_neighbor.any() else members[:1]  # One must stay.
        _restrict(lists, members, search)

    width = min(MOST_NEIGHBORS, len(members) - 1)
    links = np.searchsorted(members, lists.indices[members, :width]).astype(np.int32)
    bridges, bridge_distances = _bridges(search, members, links[:, :N_NEIGHBORS])
    near = Neighborhood(
        nearest=nearest.indices,
        nearest_distances=nearest.distances,
        leaders=leaders,
        points=members,
        links=links,
        link_distances=lists.distances[members, :width],
        bridges=bridges,
        bridge_distances=bridge_distances,
        outlier_distance=limits.at_every_level,
        one_off_distance=limits.at_the_chosen_level,
        contrast=contrast,
    )
    return near.within(same) if same and len(members) > 1 else near


def _parted_into_states(leaders: ByItem, nearest: ByItem, kept: ByItem, search: Search) -> ByItem:
    """A fixed camera's series may hold groups that each fill their own lists. Each gets a leader.

    Copies of a shot that has moved fill their lists too, and are no state.
    """
    n = len(leaders)
    starts, columns = np.nonzero(look_up(leaders, nearest) == leaders[:, None])
    links = sparse.coo_array(
        (np.ones(len(starts), bool), (starts, nearest[starts, columns])), (n, n)
    )
    parts = connected_components(links, directed=False)[1]
    to_parts = Reduction.by_key(parts)
    firsts, series = to_parts.up, leaders[to_parts.up]
    is_group = (to_parts.counts > N_NEIGHBORS) & kept[firsts]
    has_several = np.bincount(series, is_group, n)[series] > 1
    leaves = is_group & has_several & (parts[firsts] != parts[series])
    leaves[leaves] = search.measure.lie_alike(search.items, firsts[leaves], series[leaves])
    return np.where(to_parts.expand(leaves), to_parts.expand(firsts), leaders)


def _without_bursts(lists: Lists, leaders: ByItem, members: Array, search: Search) -> ByItem:
    """The leaders, once each burst has only one member left in the lists."""
    bursts, changed = Bursts(lists, search), members
    while True:  # A burst that is longer than a list takes several rounds.
        found = bursts.leaders(members, changed)
        stays = found[members] == members
        if stays.all():
            return leaders
        leaders, members = found[leaders], members[stays]
        changed = _restrict(lists, members, search)


def _restrict(lists: Lists, members: Array, search: Search) -> Array:
    """Drop all but `members` from their lists, and return those whose lists have changed.

    A list that runs short is searched for again.
    """
    stays = np.zeros(len(lists.indices) + 1, bool)  # The last place is that of -1.
    stays[members] = True
    changed = members[~stays[lists.indices].all(1)[members]]
    kept = stays[lists.indices[changed]]
    order = np.argsort(~kept, axis=1, kind="stable")
    for part, padding in zip(lists, (-1, np.inf), strict=True):
        part[changed] = np.take_along_axis(np.where(kept, part[changed], padding), order, 1)
    short = changed[kept.sum(1) < min(MOST_NEIGHBORS, len(members) - 1)]
    if len(short):
        lists.absorb(short, search.nearest(short, members, lists.indices.shape[1]))
    return changed


def _usual_distance(search: Search, members: Array) -> float:
    """The median distance between two members, from a sample."""
    table = search.measure.table(search.items[members[:_USUAL_SAMPLE]], search.n_jobs)
    return max(float(np.median(table[np.triu_indices(len(table), 1)])), 1e-12)


def _bridges(search: Search, points: Array, links: Array) -> tuple[Array, Array]:
    """Short edges between components, from a sample of each, until all are connected."""
    n = len(points)
    starts, ends = np.repeat(np.arange(n), links.shape[1]), links.ravel()
    pairs, lengths = np.empty((0, 2), np.intp), np.empty(0, np.float32)
    while True:
        edges = np.r_[starts, pairs[:, 0]], np.r_[ends, pairs[:, 1]]
        graph = sparse.coo_array((np.ones(len(edges[0]), bool), edges), shape=(n, n))
        count, components = connected_components(graph, directed=False)
        if count == 1:
            return pairs, lengths
        order = np.argsort(components, kind="stable")
        place = np.arange(n) - np.searchsorted(components[order], components[order])
        sample = np.sort(order[place < max(1, _BRIDGE_SAMPLE // count)])
        groups = np.zeros(len(search.items), np.int32)
        groups[points] = components
        found = search.nearest(points[sample], points[sample], N_NEIGHBORS, groups)
        row, column = np.nonzero(found.indices >= 0)
        new = np.c_[sample[row], np.searchsorted(points, found.indices[row, column])]
        pairs, lengths = np.r_[pairs, new], np.r_[lengths, found.distances[row, column]]

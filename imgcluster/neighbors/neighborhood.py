"""The costly half of a fit: everything that needs a similarity, and nothing that depends on k."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.indexing import Array
from imgcluster.neighbors import bursts
from imgcluster.neighbors.lists import Lists
from imgcluster.neighbors.search import Search
from imgcluster.runtime.lanes import LANES
from imgcluster.similarity.pairs import make_block

N_NEIGHBORS = 10
_SPARE = 6  # Extra neighbours, so that dropping a few items rarely needs another search.
_BRIDGE_SAMPLE = 384


@dataclass(frozen=True)
class Neighborhood:
    """How a set of distinct items lies. All indices are item numbers unless noted."""

    nearest: Array
    """Each item's N_NEIGHBORS nearest items, padded with -1."""
    nearest_distances: Array
    leaders: Array
    """The item that stands for each item's near-copies, or the item itself."""
    points: Array
    """The items to cluster: leaders that are not outliers."""
    links: Array
    """Each point's nearest points, as positions in `points`."""
    link_distances: Array
    bridges: Array
    """Pairs of positions in `points` that connect what `links` leaves apart, shortest first."""
    outlier_distance: float
    """An item with no neighbour within this distance is an outlier."""
    contrast: float
    """A typical distance to the nearest neighbour over a typical distance between any two."""


def survey(search: Search, set_aside: bool = True) -> Neighborhood:
    """Find each item's neighbours, then `set_aside` near-copies and outliers."""
    n = len(search.items)
    members = leaders = np.arange(n)
    lists = search.nearest(members, members, N_NEIGHBORS + _SPARE)
    nearest = Lists(*(part[:, :N_NEIGHBORS].copy() for part in lists))
    while set_aside:  # A burst longer than a list takes several rounds to gather.
        found = bursts.leaders(lists, members, search.measure.copy_distance)
        if (found[members] == members).all():
            break
        leaders, members = found[leaders], members[found[members] == members]
        _restrict(lists, members, search)
    outlier_distance = contrast = 0.0
    if len(members) > 1:
        outlier_distance, contrast = _scales(lists.distances[members], _unrelated(search, members))
    if set_aside and len(members) > 1:
        members = members[lists.distances[members, 0] <= outlier_distance]
        _restrict(lists, members, search)
    width = min(N_NEIGHBORS, len(members) - 1)
    links = np.searchsorted(members, lists.indices[members, :width]).astype(np.int32)
    return Neighborhood(
        *nearest,
        leaders,
        members,
        links,
        lists.distances[members, :width],
        _bridges(search, members, links),
        outlier_distance,
        contrast,
    )


def _restrict(lists: Lists, members: Array, search: Search) -> None:
    """Drop all but `members` from the lists, and search again for those that run short."""
    dropped = ~np.isin(lists.indices, members)
    lists.indices[dropped], lists.distances[dropped] = -1, np.inf
    order = np.argsort(dropped, axis=1, kind="stable")
    for part in lists:
        part[:] = np.take_along_axis(part, order, 1)
    short = members[(~dropped[members]).sum(1) < min(N_NEIGHBORS, len(members) - 1)]
    if len(short):
        lists.absorb(short, search.nearest(short, members, lists.indices.shape[1]))


def _unrelated(search: Search, members: Array) -> float:
    """The median distance between two members, from a sample."""
    rows = search.measure.rows(search.items[members[:: -(-len(members) // 256)]])
    table = search.measure.distances(rows, np.arange(len(rows)), make_block(rows[:LANES]))
    table = table[:, : len(rows)]
    return max(float(np.median(table[np.eye(len(table), table.shape[1]) == 0])), 1e-12)


def _scales(distances: Array, unrelated: float) -> tuple[float, float]:
    """The outlier_distance and the contrast.

    An outlier's first neighbour is further than nine in ten items' last one. In an even set
    those hardly differ, so it must also be half as far again as a usual first neighbour, and
    more like the distance between unrelated items than like that usual one.
    """
    first = float(np.median(distances[:, 0]))
    last = min(N_NEIGHBORS, max(1, (len(distances) - 1) // 2)) - 1
    far = float(np.quantile(distances[:, last], 0.9, method="lower"))
    return max(far, 1.5 * first, (first + unrelated) / 2), first / unrelated


def _bridges(search: Search, points: Array, links: Array) -> Array:
    """Short edges between components, from a sample of each, until all are connected."""
    n = len(points)
    starts, ends = np.repeat(np.arange(n), links.shape[1]), links.ravel()
    pairs, lengths = np.empty((0, 2), np.intp), np.empty(0, np.float32)
    while True:
        edges = np.r_[starts, pairs[:, 0]], np.r_[ends, pairs[:, 1]]
        graph = sparse.coo_array((np.ones(len(edges[0]), bool), edges), shape=(n, n))
        count, components = connected_components(graph, directed=False)
        if count == 1:
            return pairs[np.argsort(lengths, kind="stable")]
        order = np.argsort(components, kind="stable")
        place = np.arange(n) - np.searchsorted(components[order], components[order])
        sample = np.sort(order[place < max(1, _BRIDGE_SAMPLE // count)])
        groups = np.zeros(len(search.items), np.int32)
        groups[points] = components
        found = search.nearest(points[sample], points[sample], N_NEIGHBORS, groups)
        row, column = np.nonzero(found.indices >= 0)
        new = np.c_[sample[row], np.searchsorted(points, found.indices[row, column])]
        pairs, lengths = np.r_[pairs, new], np.r_[lengths, found.distances[row, column]]

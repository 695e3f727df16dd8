"""Bursts: items so alike that they would fill each other's neighbour lists."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.indexing import Array, ByItem
from imgcluster.neighbors.lists import Lists
from imgcluster.neighbors.search import Search

_GAP = 2.0
# Along a smooth sequence the two adjacent views come first, and the next is 4 times as far.
_GAP_AFTER_TWO = 6.0
_FLAT = 1.2
_UNEVEN = 2.0  # By how much the radii of one burst's members may differ.
_ROUNDING = 1e-5


def leaders(lists: Lists, members: Array, search: Search) -> ByItem:
    """For each item, the member that stands for its burst, or itself.

    Being near is not enough, since slow turns of a smooth object are as close as noisy copies
    are. A burst also forms a clump: the next image is several times further away, or the whole
    list is equally near, where a sequence of views would recede step by step.
    """
    n, limit = len(lists.indices), search.measure.burst_distance
    members = members[_rescored(lists, members, 1, search).distances[:, 0] <= _UNEVEN * limit]
    indices, distances = _rescored(lists, members, lists.indices.shape[1], search)
    edge = np.empty(distances.shape, bool)
    gaps = np.where(np.arange(1, distances.shape[1]) <= 2, _GAP_AFTER_TWO, _GAP)
    edge[:, :-1] = distances[:, 1:] >= gaps * distances[:, :-1]
    edge[:, -1] = distances[:, -1] <= _FLAT * distances[:, 2]
    radius, first = np.zeros(n), np.full(n, np.inf)
    tightest = np.where(edge & (distances <= limit), distances, np.inf).min(1)
    radius[members], first[members] = np.where(np.isfinite(tightest), tightest, 0), distances[:, 0]
    linked = (distances <= radius[members, None]) & (distances <= _UNEVEN * radius[indices])
    ends = np.broadcast_to(members[:, None], linked.shape)[linked], indices[linked]
    links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(n, n))
    groups = connected_components(links, directed=False)[1]
    # The shot with the nearest neighbour of all is the likeliest original.
    order = np.lexsort((first, groups))
    return order[np.unique(groups[order], return_index=True)[1]][groups]


def _rescored(lists: Lists, members: Array, width: int, search: Search) -> Lists:
    """The start of the members' lists, in the order of the measure's distance for bursts."""
    indices, distances = (part[members, :width] for part in lists)
    known = indices >= 0
    starts = members[np.nonzero(known)[0]]
    found = search.measure.burst_distances(search.items, starts, indices[known], distances[known])
    distances[known] = found + _ROUNDING
    order = np.argsort(distances, axis=1, kind="stable")
    return Lists(*(np.take_along_axis(part, order, 1) for part in (indices, distances)))

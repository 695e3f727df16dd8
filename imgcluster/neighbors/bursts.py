"""Near-copies, which would otherwise fill each other's neighbour lists."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.neighbors.lists import Lists

_GAP = 2.0
# Along a smooth sequence the two adjacent views come first, and the next is 4 times as far.
_GAP_AFTER_TWO = 6.0
_FLAT = 1.2
_ROUNDING = 1e-6


def leaders(lists: Lists, members: np.ndarray, limit: float) -> np.ndarray:
    """For each row of `lists`, the member that stands for its group of near-copies, or itself.

    Being within `limit` is not enough, since slow turns of a smooth object are as close as noisy
    copies are. Copies also form a clump: the next image is several times further away, or the
    whole list is equally near, where a sequence of views would recede step by step.
    """
    n = len(lists.indices)
    indices, distances = lists.indices[members], lists.distances[members] + _ROUNDING
    close = distances <= limit
    edge = np.empty_like(close)
    gaps = np.where(np.arange(1, distances.shape[1]) <= 2, _GAP_AFTER_TWO, _GAP)
    edge[:, :-1] = distances[:, 1:] >= gaps * distances[:, :-1]
    edge[:, -1] = distances[:, -1] <= _FLAT * distances[:, 2]
    radius = np.zeros(n)
    tightest = np.where(close & edge, distances, np.inf).min(1)
    radius[members] = np.where(np.isfinite(tightest), tightest, 0)
    linked = (distances <= radius[members, None]) & (distances <= 2 * radius[indices])
    ends = np.broadcast_to(members[:, None], linked.shape)[linked], indices[linked]
    links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(n, n))
    groups = connected_components(links, directed=False)[1]
    # The copy with the nearest neighbour of all is the likeliest original.
    order = np.lexsort((lists.distances[:, 0], groups))
    return order[np.unique(groups[order], return_index=True)[1]][groups]

"""Bursts: items so alike that they would fill each other's neighbour lists."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.neighbors.lists import Lists
from imgcluster.neighbors.search import Search
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array, ByItem, Reduction
from imgcluster.runtime.progress import slices

_GAP = 2.0
# Along a smooth sequence the two adjacent views come first, and the next is 4 times as far.
_GAP_AFTER_TWO = 6.0
_FLAT = 1.2
_WORTH_A_LOOK = 2  # Only a list that starts within this many burst distances is measured whole.
_ROUNDING = 1e-5
_ROWS_PER_TASK = 2048


class Bursts:
    """Being near is not enough, since slow turns of a smooth object are as close as noisy copies.

    A burst also forms a clump: the next image is several times further away, or the whole list is
    equally near, where a sequence of views would recede step by step.
    """

    def __init__(self, lists: Lists, search: Search) -> None:
        n, self._lists, self._search = len(lists.indices), lists, search
        self._rescored = Lists.empty(*lists.indices.shape)
        self._radius, self._first = np.zeros(n), np.full(n, np.inf)

    def leaders(self, members: Array, changed: Array) -> ByItem:
        """For each item, the member that stands for its burst, or itself.

        Only the lists of the `changed` members are new since the last call.
        """
        n, radius = len(self._radius), self._radius
        radius[changed], self._first[changed] = 0, np.inf
        tasks = [(changed[part],) for part in slices(len(changed), _ROWS_PER_TASK)]
        list(parallel.run(self._measure, tasks, "Finding bursts", self._search.n_jobs, local=True))
        members = members[radius[members] > 0]
        indices, distances = (part[members] for part in self._rescored)
        linked = (distances <= radius[members, None]) & (radius[indices] > 0)
        ends = np.broadcast_to(members[:, None], linked.shape)[linked], indices[linked]
        differ = self._search.measure.differ(self._search.items, *ends)
        ends = ends[0][~differ], ends[1][~differ]
        links = sparse.coo_array((np.ones(len(ends[0]), bool), ends), shape=(n, n))
        groups = connected_components(links, directed=False)[1]
        # The shot with the nearest neighbour of all is the likeliest original.
        shots, leaders = np.union1d(*ends), np.arange(n)
        shots = shots[np.argsort(self._first[shots], kind="stable")]
        to_bursts = Reduction.by_key(groups[shots])
        leaders[shots] = to_bursts.expand(shots[to_bursts.up])
        return leaders

    def _measure(self, rows: Array) -> None:
        """Find the radius of any clump around these items."""
        limit = self._search.measure.burst_distance
        rows = rows[self._rescore(rows, 1).distances[:, 0] <= _WORTH_A_LOOK * limit]
        indices, distances = self._rescore(rows, self._lists.indices.shape[1])
        edge = np.empty(distances.shape, bool)
        gaps = np.where(np.arange(1, distances.shape[1]) <= 2, _GAP_AFTER_TWO, _GAP)
        edge[:, :-1] = distances[:, 1:] >= gaps * distances[:, :-1]
        edge[:, -1] = distances[:, -1] <= _FLAT * distances[:, 2]
        tightest = np.where(edge & (distances <= limit), distances, np.inf).min(1)
        self._radius[rows] = np.where(np.isfinite(tightest), tightest, 0)
        self._first[rows] = distances[:, 0]
        self._rescored.indices[rows], self._rescored.distances[rows] = indices, distances

    def _rescore(self, rows: Array, width: int) -> Lists:
        """The start of these lists, in the order of the measure's distance for bursts."""
        indices, distances = (part[rows, :width] for part in self._lists)
        known, search = indices >= 0, self._search
        starts = rows[np.nonzero(known)[0]]
        found = search.measure.burst_distances(
            search.items, starts, indices[known], distances[known]
        )
        distances[known] = found + _ROUNDING
        order = np.argsort(distances, axis=1, kind="stable")
        return Lists(*(np.take_along_axis(part, order, 1) for part in (indices, distances)))

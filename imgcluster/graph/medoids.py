"""Each group's most central point, along the paths that stay inside the group.

No such path leaves a group, so one search serves a start in every group at once.
"""

import numpy as np
from scipy import sparse

from imgcluster.graph.searches import Graph, as_arrays, nearest_source
from imgcluster.graph.weights import starts_of
from imgcluster.runtime.indexing import Array, ByPoint

# In a larger group, the distances from a few pivots give a shortlist. Only its totals are exact.
_EXACT_SIZE = 40
_PIVOTS = 16
_SHORTLIST = 8


def medoids_within(graph: sparse.csr_array, labels: ByPoint, peaks: Array) -> tuple[Array, ByPoint]:
    """The medoids, and each point's distance to its own: inf if no path inside leads there.

    A group's medoid is sought among the members that its point in `peaks` can reach.
    """
    inside = labels[starts_of(graph)] == labels[graph.indices]
    offsets = np.r_[0, np.cumsum(inside)][graph.indptr]
    inner = as_arrays(
        sparse.csr_array((graph.data[inside], graph.indices[inside], offsets), graph.shape)
    )
    from_peaks = _distances(inner, peaks)
    members = np.flatnonzero(np.isfinite(from_peaks))
    members = members[np.lexsort((from_peaks[members], labels[members]))]
    owners = labels[members]
    sizes = np.bincount(owners)
    firsts, large = np.cumsum(sizes) - sizes, sizes > _EXACT_SIZE

    estimates = np.zeros(len(members))
    for pivot in range(_PIVOTS if large.any() else 0):  # They lie evenly from the peak outwards.
        pivots = members[firsts + (2 * pivot + 1) * sizes // (2 * _PIVOTS)][large]
        estimates += np.where(large[owners], _distances(inner, pivots)[members], 0)
    likeliest_first = members[np.lexsort((estimates, owners))]

    n_tried = np.where(large, _SHORTLIST, sizes)
    medoids, least = peaks.copy(), np.full(len(peaks), np.inf, np.float32)
    for attempt in range(n_tried.max()):
        groups = np.flatnonzero(attempt < n_tried)
        tried = likeliest_first[firsts[groups] + attempt]
        # Rounded, so that the order of a sum breaks no tie.
        totals = np.add.reduceat(_distances(inner, tried)[members], firsts)[groups].astype(
            np.float32
        )
        better = totals < least[groups]
        medoids[groups[better]], least[groups[better]] = tried[better], totals[better]
    return medoids, _distances(inner, medoids)


def _distances(inner: Graph, starts: Array) -> ByPoint:
    return nearest_source(inner, starts, apart=True).distances

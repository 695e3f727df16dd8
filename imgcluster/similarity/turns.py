"""Whether some of a set's pictures lie a half or a quarter turn from their kind."""

import numpy as np

from imgcluster.runtime.indexing import Array
from imgcluster.similarity.tables import neighbors_in, off_diagonal

_GAIN = 0.15  # A turn matters to a pair that it brings this share of a usual distance nearer.
# Where a quarter of the pictures are turned, so are three in eight of the nearest pairs. Among
# upright handwriting, up to a fifth look so.
_MANY = 0.25
_NEAREST = 3
_LUCK = 3  # Pairs that a small set may show by chance.
_FEW, _LEAST_COUNT = 0.025, 2
_TWO_KINDS = 0.37  # Of the pairs of two equal kinds, half need a turn.


def are_turned(as_they_lie: Array, turned: Array) -> bool:
    """From the distances within a sample, and the same with one picture of each pair turned.

    Many pictures must match others only when turned, or else a few must match nothing otherwise.
    """
    gain = _GAIN * np.median(off_diagonal(as_they_lie))
    needs_turn = turned < as_they_lie - gain
    nearest = np.take_along_axis(needs_turn, neighbors_in(np.minimum(as_they_lie, turned)), 1)
    many = nearest[:, :_NEAREST].sum() - _LUCK >= _MANY * nearest[:, :_NEAREST].size
    n_strays = np.count_nonzero(_to_neighbors(turned) < _to_neighbors(as_they_lie) - gain)
    if not (many or n_strays >= max(_LEAST_COUNT, _FEW * len(turned))):
        return False
    # If all such pictures are one shape, turned or not, they are two kinds, like a 6 and a 9.
    involved = np.flatnonzero(nearest.sum(1) > 1)
    return bool(needs_turn[np.ix_(involved, involved)].sum() < _TWO_KINDS * len(involved) ** 2)


def _to_neighbors(table: Array) -> Array:
    return np.take_along_axis(table, neighbors_in(table), 1).mean(1)

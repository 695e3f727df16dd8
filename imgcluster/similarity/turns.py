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


def match_when_turned(as_they_lie: Array, turned: Array) -> bool:
    """From the distances within a sample, and the same with one picture of each pair turned.

    Many pictures must match others only when turned, or else a few must match nothing otherwise.
    """
    nearest = _need_a_turn(as_they_lie, turned)[1][:, :_NEAREST]
    if nearest.sum() - _LUCK >= _MANY * nearest.size:
        return True
    are_strays = _to_neighbors(turned) < _to_neighbors(as_they_lie) - _gain(as_they_lie)
    return bool(are_strays.sum() >= max(_LEAST_COUNT, _FEW * len(turned)))


def are_one_shape(as_they_lie: Array, turned: Array) -> bool:
    """If all pictures that match when turned are, the turn is what tells a 6 from a 9."""
    pairs, nearest = _need_a_turn(as_they_lie, turned)
    involved = np.flatnonzero(nearest.sum(1) > 1)
    return bool(pairs[np.ix_(involved, involved)].sum() >= _TWO_KINDS * len(involved) ** 2)


def _need_a_turn(as_they_lie: Array, turned: Array) -> tuple[Array, Array]:
    """For all pairs; and for each picture's nearest, turned or not."""
    pairs = turned < as_they_lie - _gain(as_they_lie)
    return pairs, np.take_along_axis(pairs, neighbors_in(np.minimum(as_they_lie, turned)), 1)


def _gain(as_they_lie: Array) -> float:
    return _GAIN * float(np.median(off_diagonal(as_they_lie)))


def _to_neighbors(table: Array) -> Array:
    return np.take_along_axis(table, neighbors_in(table), 1).mean(1)

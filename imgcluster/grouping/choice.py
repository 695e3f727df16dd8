"""The choice of k. Its sources are all asked here, and the first that has an answer decides.

1. The user's own k.
2. For faces, the known distance at which two are one person.
3. Pictures that were each taken several times, and are unrelated: a group for each.
4. `peaks.rule`, on the graph without the one-offs if those are many, and else on all of it.

The other files of this room make the levels, and choose none.
"""

import numpy as np

from imgcluster.grouping import levels, people, pictures
from imgcluster.grouping.groups import Grouping
from imgcluster.neighbors.neighborhood import NO_CONTRAST, Neighborhood
from imgcluster.options import MOST_NEIGHBORS, N_NEIGHBORS
from imgcluster.runtime.indexing import Array, ByItem

# Among a few pictures, one close pair decides the contrast. So among n, the bar for being unrelated
# is lower by a factor of n / (n + this).
_FEW = 5


def group(near: Neighborhood, counts: ByItem, k: int | None) -> Grouping:
    """`counts` gives the number of images behind each item."""
    shots = np.bincount(near.leaders, counts, len(counts))
    if _are_pictures_the_groups(near, shots):
        return _by_picture(near, counts, k)._replace(by_picture=True)
    if (k or 0) > np.count_nonzero(shots):  # So many clusters must part some shots.
        return levels.around(near.of_items(counts > 0), counts, k)
    grouping = levels.around(near, shots, k)
    if _are_mostly_repeated(shots):
        grouping = levels.up_to_each_picture(grouping)
    if np.isfinite(near.one_off_distance):
        grouping = _with_one_offs_left_out(grouping, near, shots, k)
    if shots.max() > N_NEIGHBORS and not _are_mostly_repeated(shots):
        grouping = levels.with_long_series_apart(grouping, pictures.long_series(near, counts), k)
    return grouping


def group_people(
    near: Neighborhood, counts: ByItem, k: int | None, vectors: ByItem, cannot_link: Array
) -> Grouping:
    grouping = group(near, counts, k)
    if k:
        return grouping
    return grouping.with_chosen(people.with_same_joined(grouping.chosen, vectors, cannot_link))


def _are_mostly_repeated(shots: ByItem) -> bool:
    """`shots` is the number of images for which each item stands."""
    return bool((shots > 1).sum() > np.count_nonzero(shots) / 2)


def _are_pictures_the_groups(near: Neighborhood, shots: ByItem) -> bool:
    n = np.count_nonzero(shots)
    # So few points show no groups of their own, and each of these has the shots to be one.
    if n <= MOST_NEIGHBORS and shots[shots > N_NEIGHBORS / 2].sum() > shots.sum() / 2:
        return True
    repeated = shots[shots > 1].sum() > shots.sum() / 2
    if not (repeated if n <= N_NEIGHBORS else _are_mostly_repeated(shots)):
        return False
    return bool(n == 1 or near.contrast > NO_CONTRAST * n / (n + _FEW))


def _by_picture(near: Neighborhood, counts: ByItem, k: int | None) -> Grouping:
    labels = pictures.labels_of(near, counts)
    if (k or 0) <= labels.max() + 1:
        return pictures.levels_of(near, labels, k)
    kept = labels >= 0 if (k or 0) <= (labels >= 0).sum() else counts > 0
    return levels.around(near.of_items(kept), counts * kept, k)


def _with_one_offs_left_out(
    grouping: Grouping, near: Neighborhood, shots: ByItem, k: int | None
) -> Grouping:
    """The levels that group the one-offs too stay on offer, since they may be loose groups."""
    members = near.within(near.one_off_distance)
    if not len(members.points) or (k or 0) > len(members.points) / 2:
        return grouping
    strict = levels.around(members, shots, k)
    return grouping._replace(levels=strict.levels | grouping.levels).with_chosen(strict.chosen)

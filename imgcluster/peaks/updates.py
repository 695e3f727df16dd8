"""The two steps of k-medoids, on any Space."""

import numpy as np

from imgcluster.peaks.spaces import Space
from imgcluster.runtime.indexing import Array, members_of
from imgcluster.runtime.progress import slices, track

_PIVOTS = 24
_SHORTLIST = 16


def nearest_seed(space: Space, seeds: Array) -> Array:
    """Each point's group, or -1 if it reaches no seed. A seed always keeps itself."""
    labels = space.assign(seeds, 1)[0]
    labels[seeds] = np.arange(len(seeds))
    return labels


def medoids_of(space: Space, labels: Array, current: Array) -> Array:
    """In each group, the member with the least total distance to the members it can reach.

    In a large group, a few pivots draw up a shortlist, and only its totals are exact. The
    cost then grows with the group's size and not with its square. The group's `current` medoid
    is always on the list, so the total never rises.
    """
    medoids = []
    groups = zip(members_of(labels), current, strict=True)
    for members, incumbent in track(groups, "Choosing medoids", len(current)):
        lengths = space.between(np.array([incumbent]), members)[0]
        members, lengths = members[np.isfinite(lengths)], lengths[np.isfinite(lengths)]
        shortlist = members
        if len(members) > _PIVOTS + _SHORTLIST:
            outwards = members[np.argsort(lengths, kind="stable")]
            pivots = outwards[np.linspace(0, len(members) - 1, _PIVOTS).astype(int)]
            estimates = _distances(space, pivots, members).sum(0).astype(np.float32)
            best = members[np.argsort(estimates, kind="stable")[:_SHORTLIST]]
            shortlist = np.union1d(best, incumbent)
        # Rounded, so that the order of summation cannot decide a tie.
        totals = _distances(space, shortlist, members).sum(1).astype(np.float32)
        medoids.append(shortlist[np.lexsort((shortlist != incumbent, totals))[0]])
    return np.array(medoids)


def _distances(space: Space, sources: Array, members: Array) -> Array:
    parts = [space.between(sources[part], members) for part in slices(len(sources), 8)]
    return np.vstack(parts, dtype=np.float64)


def k_medoids(
    space: Space, seeds: Array, outliers: Array, max_iter: int
) -> tuple[Array, Array, int]:
    """Alternate from `seeds` until no medoid moves. Return labels, medoids and the rounds made."""

    def assigned(medoids: Array) -> Array:
        labels = nearest_seed(space, medoids)
        labels[outliers] = -1
        return labels

    medoids, labels, rounds = seeds, assigned(seeds), 0
    while rounds < max_iter:
        previous, medoids, rounds = medoids, medoids_of(space, labels, medoids), rounds + 1
        if (medoids == previous).all():
            break
        labels = assigned(medoids)
    return labels, medoids, rounds


def attach_unreached(space: Space, labels: Array) -> None:
    """Give each unlabelled point the label of the nearest labelled one.

    Where no finite distance leads to one, nothing says which group is nearest, and the point
    joins the smallest.
    """
    unreached = labels < 0
    if unreached.any():
        smallest = np.bincount(labels[~unreached]).argmin()
        nearest = space.nearest_denser(unreached.astype(np.int64))[0][unreached]
        labels[unreached] = np.where(nearest >= 0, labels[nearest], smallest)

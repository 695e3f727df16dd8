"""Items that belong with nothing, judged on raw distances."""

from typing import NamedTuple

import numpy as np

from imgcluster.runtime.indexing import Array

_FAR_QUANTILE = 0.9

# The first distances have two modes, of members and of one-offs, if some stretch between those
# holds at most this share of what lies around either.
_VALLEY = 0.25
_STRETCHES = 10
_CLOSER = 2.5  # How many times nearer than a one-off a member is to its first neighbour.
_UNRELATED = 0.5  # A one-off's first distance is at least this share of a usual distance.
_LEAST_SHARE = 0.05
_LEAST_COUNT = 6


class Limits(NamedTuple):
    """An item with no neighbour within one of these distances is an outlier."""

    at_every_level: float
    at_the_chosen_level: float = np.inf
    """It is finite if many items are one-offs. Other levels group those, in case they belong."""


def outlier_limits(distances: Array, usual: float, same_distance: float | None) -> Limits:
    """What is an outlier, from each item's distances to its nearest, and a `usual` one of any two.

    A measure that has a `same_distance` knows the answer for any set.
    """
    if same_distance:
        return Limits(same_distance)
    if len(distances) < 2:
        return Limits(0.0)
    return Limits(_far_distance(distances, usual), _valley_distance(distances, usual))


def _far_distance(distances: Array, unrelated: float) -> float:
    """A first neighbour past this is further away than nine in ten items' last one.

    In an even set those hardly differ. So the distance must also be more like that of `unrelated`
    items than like that of a usual first neighbour.
    """
    first = float(np.median(distances[:, 0]))
    last = min(distances.shape[1], max(1, (len(distances) - 1) // 2)) - 1
    far = float(np.quantile(distances[:, last], _FAR_QUANTILE, method="lower"))
    return max(far, (first + unrelated) / 2)


def _valley_distance(distances: Array, usual: float) -> float:
    """The first distance that parts the members of groups from many one-offs, or inf.

    `_far_distance` takes its scale from most items, so it cannot see outliers that are many.
    """
    first = np.sort(distances[:, 0]).astype(np.float64)
    least = max(_LEAST_COUNT, int(_LEAST_SHARE * len(first)))
    if len(first) <= 2 * least:
        return np.inf
    n_members = _otsu_split(first, least)
    near, far = np.median(first[:n_members]), np.median(first[n_members:])
    if far < max(_CLOSER * near, _UNRELATED * usual):
        return np.inf

    places, half = np.linspace(near, far, _STRETCHES + 1), (far - near) / _STRETCHES
    counts = np.searchsorted(first, places + half) - np.searchsorted(first, places - half)
    if counts.min() > _VALLEY * min(counts[0], counts[-1]):
        return np.inf
    limit = places[counts == counts.min()][-1]
    # Pictures that come in pairs, such as an original and its edit, are not yet groups.
    are_groups = (distances[:, 1] <= limit).sum() > (first <= limit).sum() / 2
    return float(limit) if are_groups else np.inf


def _otsu_split(ordered: Array, least: int) -> int:
    """How many values lie below Otsu's threshold. Each side gets at least `least`."""
    n, sums = len(ordered), np.cumsum(ordered)
    counts = np.arange(least, n - least)
    lower_means = sums[counts - 1] / counts
    upper_means = (sums[-1] - sums[counts - 1]) / (n - counts)
    return int(counts[np.argmax(counts * (n - counts) * (upper_means - lower_means) ** 2)])

"""Items that belong with nothing, judged on raw distances."""

import numpy as np

from imgcluster.indexing import Array

_FAR_QUANTILE = 0.9

# Members and one-offs are two crowds if some stretch between their usual first distances holds at
# most this share of what lies around either of those.
_VALLEY = 0.25
_STRETCHES = 10
_CLOSER = 2.5  # How many times nearer than a one-off a member is to its first neighbour.
_UNRELATED = 0.5  # A one-off's first distance is at least this share of a usual distance.
_LEAST_SHARE = 0.05
_LEAST_COUNT = 6


def outlier_distance(distances: Array, unrelated: float) -> float:
    """An item with no neighbour within this distance is an outlier.

    Its first neighbour is further than nine in ten items' last one. In an even set those hardly
    differ, so it must also be more like the distance between `unrelated` items than like a usual
    first neighbour's.
    """
    first = float(np.median(distances[:, 0]))
    last = min(distances.shape[1], max(1, (len(distances) - 1) // 2)) - 1
    far = float(np.quantile(distances[:, last], _FAR_QUANTILE, method="lower"))
    return max(far, (first + unrelated) / 2)


def one_off_distance(distances: Array, usual: float) -> float:
    """The first distance that parts the members of groups from a crowd of one-offs, or inf.

    `outlier_distance` takes its scale from most items, so it cannot see outliers that are many.
    """
    first, n = np.sort(distances[:, 0]).astype(np.float64), len(distances)
    least = max(_LEAST_COUNT, int(_LEAST_SHARE * n))
    if n <= 2 * least:
        return np.inf
    counts = np.arange(least, n - least)
    sums = np.cumsum(first)
    nearer, further = sums[counts - 1] / counts, (sums[-1] - sums[counts - 1]) / (n - counts)
    best = np.argmax(counts * (n - counts) * (further - nearer) ** 2)  # Otsu's threshold.
    near, far = np.median(first[: counts[best]]), np.median(first[counts[best] :])
    places, half = np.linspace(near, far, _STRETCHES + 1), (far - near) / _STRETCHES
    crowds = np.searchsorted(first, places + half) - np.searchsorted(first, places - half)
    limit = places[_STRETCHES - crowds[::-1].argmin()]
    parted = crowds.min() <= _VALLEY * min(crowds[0], crowds[-1])
    if not parted or far < max(_CLOSER * near, _UNRELATED * usual):
        return np.inf
    # Pictures that come in pairs, such as an original and its edit, are not yet groups.
    grouped = (distances[:, 1] <= limit).sum() > (first <= limit).sum() / 2
    return float(limit) if grouped else np.inf

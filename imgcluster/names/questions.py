"""Which pictures are most worth naming next.

Ridge regression is the mean of a Gaussian process. Each pick takes the most off that process's
variance over all pictures (Cohn, 1996), and counts for more where the guess is unsure.
"""

import numpy as np

from imgcluster.names.features import Features
from imgcluster.names.ridge import Ridge
from imgcluster.runtime.indexing import Array

_SURE_WORTH = 0.1  # A sure picture is worth this share of one whose best two names are level.
_CANDIDATES = 512


def most_telling(n: int, rows: Array, features: Features, ridge: Ridge, confidence: Array) -> Array:
    """Up to n of these rows, which are in a random order. `ridge` is that of the names so far."""
    least_sure = rows[np.argsort(confidence[rows], kind="stable")]
    count = min(_CANDIDATES + n, 4 * _CANDIDATES)
    rows = np.union1d(rows[:count], least_sure[:count])
    values, worth = features.fitted.values[rows], 1 - (1 - _SURE_WORTH) * confidence[rows]
    # With each candidate, the covariance of the coefficients, and that weighed by all pictures.
    covariances = ridge.solved(values.T)
    weighed, picks = features.gram.astype(np.float32) @ covariances, list[int]()
    for _ in range(min(n, len(rows))):
        variances = 1 + np.einsum("ij,ji->i", values, covariances)
        gains = worth * np.einsum("ij,ij->j", covariances, weighed) / variances
        gains[picks] = -np.inf
        picks.append(best := int(gains.argmax()))
        shared = values @ covariances[:, best] / variances[best]
        covariances -= np.outer(covariances[:, best], shared)
        weighed -= np.outer(weighed[:, best], shared)
    return rows[picks]

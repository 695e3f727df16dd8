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
MOST_AT_ONCE = 2 * _CANDIDATES  # More picks would leave too few candidates to choose from.


def most_telling(n: int, rows: Array, features: Features, ridge: Ridge, confidence: Array) -> Array:
    """Up to n of these rows, which are in a random order. `ridge` is that of the names so far."""
    least_sure = rows[np.argsort(confidence[rows], kind="stable")]
    count = min(_CANDIDATES + n, 4 * _CANDIDATES)
    rows = np.union1d(rows[:count], least_sure[:count])
    values, worth = features.fitted.values[rows], 1 - (1 - _SURE_WORTH) * confidence[rows]
    gram, n = features.gram.astype(np.float32), min(n, len(rows))
    # With each candidate, the covariance of the coefficients. A pick takes a product of two vectors
    # off that. It is far quicker to keep those than to rewrite the matrix.
    covariances = ridge.solved(values.T)
    columns, shares = np.zeros((n, len(gram)), np.float32), np.zeros((n, len(rows)), np.float32)
    variances = 1 + np.einsum("ij,ji->i", values, covariances, dtype=np.float64)
    effects = np.einsum("ij,ij->j", covariances, gram @ covariances, dtype=np.float64)
    picks = list[int]()
    for at in range(n):
        gains = worth * effects / variances
        gains[picks] = -np.inf
        picks.append(best := int(gains.argmax()))
        column = covariances[:, best] - shares[:at, best] @ columns[:at]
        weighed, share = gram @ column, values @ column / np.float32(variances[best])
        crossed = weighed @ covariances - (columns[:at] @ weighed) @ shares[:at]
        effects += share * (share * (column @ weighed) - 2 * crossed)
        variances -= share**2 * variances[best]
        columns[at], shares[at] = column, share
    return rows[picks]

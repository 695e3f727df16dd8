"""Agreement between found clusters and true classes. Each outlier is a cluster of its own."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from imgcluster.errors import InputError


class Scores(NamedTuple):
    k: int
    ari: float
    nmi: float
    accuracy: float
    r_e: float
    r_t: float
    r_f: float


def _name_ids(truth: Any, labels: Any) -> tuple[np.ndarray, np.ndarray]:
    truth, labels = np.asarray(truth), np.asarray(labels)
    if truth.ndim != 1 or truth.shape != labels.shape or not len(truth):
        raise InputError(
            f"truth and labels must be two lists of the same length, not of shapes {truth.shape} "
            f"and {labels.shape}."
        )
    clusters = np.unique(labels, return_inverse=True)[1]
    alone = labels == -1
    clusters[alone] = clusters.max() + 1 + np.arange(alone.sum())
    return np.unique(truth, return_inverse=True)[1], clusters


def _contingency(truth: Any, labels: Any) -> sparse.csr_array:
    classes, clusters = _name_ids(truth, labels)
    return sparse.csr_array((np.ones(len(classes), np.int64), (classes, clusters)))


def _pairs(counts: Any) -> int:
    return int(np.sum(counts * (counts - 1) // 2))


def error_rate(truth: Any, labels: Any) -> float:
    """r_e: the share of items outside the largest true class of their cluster."""
    table = _contingency(truth, labels)
    return float(1 - table.max(0).sum() / table.sum())


def true_association_rate(truth: Any, labels: Any) -> float:
    """r_t: the share of same-class pairs that are in one cluster; 1 if there are none."""
    table = _contingency(truth, labels)
    same_class = _pairs(table.sum(1))
    return _pairs(table.data) / same_class if same_class else 1.0


def false_association_rate(truth: Any, labels: Any) -> float:
    """r_f: the share of different-class pairs that are in one cluster; 0 if there are none."""
    table = _contingency(truth, labels)
    different = _pairs(table.sum()) - _pairs(table.sum(1))
    return (_pairs(table.sum(0)) - _pairs(table.data)) / different if different else 0.0


def _accuracy(truth: Any, labels: Any) -> float:
    """The share of items that the best one-to-one match of classes and clusters gets right."""
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    table = _contingency(truth, labels)
    # Every class may also stay unmatched, at a gain too small to change the best match.
    n = table.shape[0]
    gains = sparse.hstack([table, sparse.eye_array(n) / (2 * n)], format="csr")
    rows, columns = min_weight_full_bipartite_matching(gains, maximize=True)
    return float(np.floor(gains[rows, columns]).sum() / table.sum())


# scikit-learn has these two, but importing it would take most of the time that `evaluate` runs.


def _adjusted_rand_index(table: sparse.csr_array) -> float:
    same_class, same_cluster = _pairs(table.sum(1)), _pairs(table.sum(0))
    if same_class == same_cluster == _pairs(table.data):
        return 1.0
    by_chance = same_class * same_cluster / _pairs(table.sum())
    return (_pairs(table.data) - by_chance) / ((same_class + same_cluster) / 2 - by_chance)


def _normalized_mutual_information(table: sparse.csr_array) -> float:
    def entropy(counts: np.ndarray) -> float:
        shares = counts[counts > 0] / counts.sum()
        return float(-shares @ np.log(shares))

    both = entropy(table.sum(0)) + entropy(table.sum(1))
    return max(0.0, 2 * (both - entropy(table.data)) / both) if both else 1.0


def score(truth: Any, labels: Any) -> Scores:
    table = _contingency(truth, labels)
    return Scores(
        k=len(set(np.asarray(labels).tolist()) - {-1}),
        ari=_adjusted_rand_index(table),
        nmi=_normalized_mutual_information(table),
        accuracy=_accuracy(truth, labels),
        r_e=error_rate(truth, labels),
        r_t=true_association_rate(truth, labels),
        r_f=false_association_rate(truth, labels),
    )

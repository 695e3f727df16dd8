"""Which images take the name that is guessed for them, and which stay in a cluster without one.

The answer is a *key* for each image: the number of its name; or, past the names, that of its
cluster among those that were found without names; or -1 for an outlier.
"""

import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.names.known import NOWHERE, Known
from imgcluster.names.learner import Guesses
from imgcluster.runtime.indexing import Array, ByImage

# A name claims a cluster where its examples are at least this share as dense as is usual, for
# that name or for any cluster. One image that was moved out of a cluster then does not take the
# cluster with it.
_LEAST_DENSITY = 0.2
_LEAST_TO_PART = 3  # Fewer examples cannot show where in their cluster a name ends.
CLAIM_SCORE = 0.6  # A cluster without any example is claimed if its mean score is this high.


def keys_at(labels: ByImage, known: Known, guesses: Guesses) -> ByImage:
    """In a claimed cluster, an image takes its best name if it is like that name's examples.

    With words, only what those leave of a cluster can be claimed.
    """
    left = np.where(guesses.words >= 0, -1, labels)
    claimed = np.isin(left, _claimed(left, known.name_ids, guesses.scores))
    clusters, n_examples = np.unique(left[known.name_ids >= 0], return_counts=True)
    whole = np.isin(left, clusters[n_examples < _LEAST_TO_PART]) & ~guesses.denied
    return _keys(labels, known, guesses, claimed & (guesses.alike | whole))


def keys_for(
    result: Findings, levels: ByImage, first: int, known: Known, guesses: Guesses
) -> tuple[int, ByImage]:
    """The keys of as near to the result's k clusters as the names allow, and their level.

    `levels` has a column of labels for each, from coarse to fine, of which `first` has k clusters.
    Each word counts as one of the k, even if no image fits it.
    """
    series, n_names = result.require_model().series, len(known.names)
    if (wanted := (result.settings.n_clusters or 0) - n_names) <= 0:
        widest = int((levels < 0).sum(0).argmin())
        if result.words:  # They can name any image, even an outlier.
            return widest, np.where(known.name_ids == NOWHERE, -1, guesses.forced)
        return widest, _keeping(0, keys_at(levels[:, widest], known, guesses), known, guesses)
    if result.words:  # With room for other clusters, no image is pressed into a word.
        guesses = guesses._replace(forced=np.full(len(series), -1))

    def n_open(keys: ByImage) -> int:
        return len(np.unique(keys[keys >= n_names]))

    found = [keys_at(labels, known, guesses) for labels in levels.T]
    for level in sorted(range(len(found)), key=lambda level: abs(level - first)):
        if n_open(found[level]) == wanted:
            return level, found[level]
    for level in range(first, len(found)):
        if n_open(found[level]) > wanted:
            return level, _keeping(wanted, found[level], known, guesses)
    # So many clusters are left only if the names spread to nothing but their own shots.
    for labels in (*levels.T[first:], np.where(levels[:, first] >= 0, series, -1)):
        keys = _keys(labels, known, guesses, np.isin(series, series[known.name_ids >= 0]))
        if n_open(keys) >= wanted:
            break
    return first, _keeping(wanted, keys, known, guesses, by_score=True)


def _keys(labels: ByImage, known: Known, guesses: Guesses, takes: ByImage) -> ByImage:
    has_name, firm = guesses.names >= 0, guesses.firm & (guesses.names >= 0)
    keys = np.where(takes & has_name | firm, guesses.names, len(known.names) + labels)
    is_left = (keys >= len(known.names)) & (labels >= 0)
    alone = np.bincount(labels + 1, is_left)[labels + 1] == 1
    # One image that the words have left of a cluster is no cluster.
    keys[is_left & alone & np.isin(labels, labels[firm])] = -1
    keys[(labels < 0) & ~firm | (known.name_ids == NOWHERE)] = -1
    return np.where(known.name_ids >= 0, known.name_ids, keys)


def _keeping(
    count: int, keys: ByImage, known: Known, guesses: Guesses, by_score: bool = False
) -> ByImage:
    """With only so many unnamed clusters: the largest, or else the least like any name."""
    n_names = len(known.names)
    open_, at, sizes = np.unique(keys[keys >= n_names], return_inverse=True, return_counts=True)
    scores = np.bincount(at, guesses.scores[keys >= n_names]) / sizes
    kept = open_[np.lexsort((scores,) if by_score else (scores, -sizes))[:count]]
    return np.where((keys < n_names) | np.isin(keys, kept), keys, guesses.forced)


def _claimed(labels: ByImage, name_ids: ByImage, scores: ByImage) -> Array:
    sizes, sums = (np.bincount(labels + 1, weights)[1:] for weights in (None, scores))
    examples = np.flatnonzero((name_ids >= 0) & (labels >= 0))
    pairs, counts = np.unique(
        name_ids[examples] * len(sizes) + labels[examples], return_counts=True
    )
    names, clusters = np.divmod(pairs, max(1, len(sizes)))
    # What is usual for a name goes by its own examples alone, and a single one shows no density.
    beyond_one = (counts - 1) / sizes[clusters]
    usual = np.bincount(names, counts * beyond_one)[names] / np.bincount(names, counts)[names]
    density = np.bincount(clusters, counts)[clusters] / sizes[clusters]
    if len(clusters):  # Confirming one of a name's clusters must not take the others from it.
        usual = np.minimum(usual, np.median(density[np.unique(clusters, return_index=True)[1]]))
    by_score = np.setdiff1d(np.flatnonzero(sums >= CLAIM_SCORE * sizes), clusters)
    return np.r_[clusters[density >= _LEAST_DENSITY * usual], by_score]

"""What a small table of all distances says about the cue that gave it."""

import numpy as np

from imgcluster.runtime.indexing import Array

FLAT = 1e-6

_NEIGHBORS = 10
_LEAST_COHERENCE = 0.02
# A few items show their coherence poorly, so a usual one counts as much as this many of them.
_USUAL_COHERENCE = 0.3
_DOUBT = 10


def euclidean(vectors: Array) -> Array:
    vectors = vectors.astype(np.float64)
    products = vectors @ vectors.T
    return np.sqrt(np.maximum(products.diagonal()[:, None] + products.diagonal() - 2 * products, 0))


def off_diagonal(table: Array) -> Array:
    """Each row without its own column."""
    return table.ravel()[1:].reshape(-1, len(table) + 1)[:, :-1].reshape(len(table), len(table) - 1)


def deviation_of(table: Array) -> float:
    return float(off_diagonal(table).std()) if len(table) > 2 else 0.0


def neighbors_in(table: Array) -> Array:
    """Each row's nearest few, in order."""
    count = min(_NEIGHBORS, max(2, len(table) // 4), len(table) - 1)
    # The bits of a distance, then its column: ties go to the earlier item on any machine.
    keys = (table.astype(np.float32).view(np.int32).astype(np.int64) << 32) + np.arange(len(table))
    np.fill_diagonal(keys, -1)
    return np.sort(np.partition(keys, count, 1)[:, : count + 1], 1)[:, 1:] % 2**32


def coherence_of(table: Array) -> float:
    """How much more often than by chance an item's neighbours share its other neighbours."""
    near = neighbors_in(table)
    if not near.size:
        return 1.0
    shared = (near[near][:, :, :, None] == near[:, None, None]).any(3).mean()
    # A few bland images are near everything, and lists share those even in noise.
    chance = (np.bincount(near.ravel()) ** 2).sum() / near.size / len(near)
    found = max(float((shared - chance) / max(1 - chance, FLAT)), _LEAST_COHERENCE)
    trust = len(table) / (len(table) + _DOUBT)
    return float(found**trust * _USUAL_COHERENCE ** (1 - trust))


def _separation(table: Array, near: Array) -> float:
    """By how many deviations the pairs in `near` are closer than their rows' other pairs."""
    others = off_diagonal(table)
    gains = others.mean(1) - np.take_along_axis(table, near, 1).mean(1)
    return float(np.mean(gains / np.maximum(others.std(1), FLAT)))


def agreement_of(table: Array, judge: Array) -> float:
    """How far `table` sets the judge's neighbours apart, over how far the judge itself does."""
    if len(judge) < 3:
        return 1.0
    near = neighbors_in(judge)
    return _separation(table, near) / max(_separation(judge, near), FLAT)

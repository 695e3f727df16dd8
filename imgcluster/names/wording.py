"""What the words say of each picture, before any name that the user gave.

Two things are asked of a picture that the network has seen: which word fits best, and whether that
fits at all. Each time, its own logits count beside the answers of like pictures. A regression on
the learner's features then carries the answers to the pictures that were not seen.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, softmax

from imgcluster.names.learner import RIDGE
from imgcluster.names.ridge import Ridge, left_out
from imgcluster.networks import siglip
from imgcluster.runtime.indexing import Array, members_of

# Which word. Some words score high on every picture, so this share of their mean is taken off.
_BIAS = 0.3
_NEIGHBORS_RIDGE = 2.0
_NEIGHBORS_POWER, _LEAST_SHARE, _BALANCE = 2.5, 0.1, 0.4
# Whether it fits. Some pictures score high on every phrase, which the neutral one shows.
_NEUTRAL_SHARE, _USUAL_NEUTRAL = 0.5, -10.0
# A broad word has lower logits than an exact one. So each word's limit lies a way below its own
# best pictures, among which one made-up picture with a usual logit steadies a word that has few.
_BEST_QUANTILE, _USUAL_BEST = 0.9, -1.5
_SLOPE, _BELOW_BEST, _LEAST_LOGIT = 0.85, 3.15, -9.0
_NEIGHBORS_LOGITS = 8.0  # Between neighbours that all fit, and neighbours of which none does.
_SURE_MARGIN = 1.0  # So far above its limit, a picture fits even if it is the only one.
_ROUNDS = 2
_FEW = 20  # So many undecided pictures count into a mean, since that of a few says little.


class Answers(NamedTuple):
    shares: Array
    """A column for each word. A row adds up to about 1."""
    fit: Array
    """From 0 to 1. Above a half, the picture fits its best word."""

    @property
    def words(self) -> Array:
        """The word that each picture fits, or -1."""
        return np.where(self.fit > 0.5, self.shares.argmax(1), -1)

    def of(self, rows: Any) -> "Answers":
        return Answers(self.shares[rows], self.fit[rows])


def logits_of(vectors: Array, phrases: Array) -> Array:
    cosines = vectors.astype(np.float32) @ phrases.astype(np.float32).T
    return siglip.LOGIT_SCALE * cosines + siglip.LOGIT_BIAS


def answers_for(
    values: Array, weights: Array, seen: Array, logits: Array, rest: int | None = None
) -> Answers:
    """For all rows of the features' `values`, whose columns have these `weights`.

    `logits` has a row for each of the sorted `seen` rows. Its last column is the neutral phrase's.
    The word `rest` takes the pictures that fit no other.
    """
    if rest is not None:
        shares, fit = answers_for(values, weights, seen, np.delete(logits, rest, 1))
        best = shares.max(1, keepdims=True).clip(_LEAST_SHARE)
        shares = np.insert(shares / best * fit[:, None], rest, 1 - fit, 1)
        return Answers(shares / shares.sum(1, keepdims=True).clip(_LEAST_SHARE), np.ones_like(fit))
    others = _Others(Ridge(values, seen, _NEIGHBORS_RIDGE / weights))
    shares = _shares(logits[:, :-1], others)
    evened = logits[:, :-1] - _NEUTRAL_SHARE * (logits[:, -1:] - _USUAL_NEUTRAL)
    own = np.c_[shares, _fit(evened, shares.argmax(1), others)].astype(np.float32)
    both = carried(values, weights, seen, own).clip(0, 1)
    return Answers(both[:, :-1], both[:, -1])


def carried(values: Array, weights: Array, seen: Array, known: Array) -> Array:
    """The `known` columns of the `seen` rows, and an estimate of them for the other rows."""
    if len(seen) == len(values):
        return known
    mean = known.mean(0)
    estimates = values @ Ridge(values, seen, RIDGE / weights).fitted_to(known - mean) + mean
    estimates[seen] = known
    return estimates


class _Others:
    """What all other seen pictures would say of each."""

    def __init__(self, ridge: Ridge) -> None:
        self._ridge, self._leverages = ridge, ridge.leverages(ridge.rows)[:, None]
        self._values = ridge.part(slice(None))

    def __call__(self, targets: Array, mean: Array | float) -> Array:
        fitted = self._values @ self._ridge.fitted_to(targets - mean)
        return (left_out(fitted, targets - mean, self._leverages) + mean).clip(0, 1)


def _shares(logits: Array, others: _Others) -> Array:
    logits = logits - _BIAS * logits.mean(0)
    own = softmax(logits, 1)
    prior = (others(own, own.mean(0)) + _LEAST_SHARE) / (own.sum(0) + 1) ** _BALANCE
    return softmax(logits + _NEIGHBORS_POWER * np.log(prior), 1)


def _fit(logits: Array, best: Array, others: _Others) -> Array:
    own = logits[np.arange(len(best)), best]
    limits = np.array([_limit(own[members]) for members in members_of(best)])
    fit = expit(2 * (margins := (own - limits[best])[:, None]))
    for _ in range(_ROUNDS):
        mean = (fit.sum() + _FEW / 2) / (len(fit) + _FEW)
        theirs = np.maximum(_NEIGHBORS_LOGITS * (others(fit, mean) - 0.5), -_SURE_MARGIN)
        fit = expit(2 * (margins + theirs))
    return fit[:, 0]


def _limit(logits: Array) -> float:
    """The least logit that fits a word, from those of the pictures whose best word it is."""
    n = len(logits := logits[logits > _LEAST_LOGIT])
    best = (n * np.quantile(logits, _BEST_QUANTILE) + _USUAL_BEST) / (n + 1) if n else _USUAL_BEST
    return max(_SLOPE * float(best) - _BELOW_BEST, _LEAST_LOGIT)

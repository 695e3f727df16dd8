"""The words' answers, corrected by the names that the user gave.

The answers are log odds, and the learner's regression adds what each example needs for its own name
to lead. So a name that agrees with the words changes nothing. One that differs spreads to like
pictures, and most to those of which the words are unsure.
"""

from typing import NamedTuple

import numpy as np

from imgcluster.names.learner import SURE, Denials, Guesses, Ranking, batches
from imgcluster.names.ridge import Ridge
from imgcluster.names.wording import Answers
from imgcluster.runtime.indexing import Array, look_up

_MOST_BEHIND = 6.0  # The words' evidence counts up to this.
# A name that is no word stands this far behind the word that its examples fit.
_NEW_BEHIND = 1.0
_LEAD = 3.0  # What an example's own name is to lead by.
_TINY = 1e-5


class Correction(NamedTuple):
    """Scores have a column for each name, and a last one for having none."""

    columns: Array
    """That of each word."""
    overlaps: Array
    """For each word, and last for none: the share of each name's examples that fit it."""
    gains: Array
    """The coefficients of what each name gains."""
    losses: Array

    def scores(self, values: Array, answers: Answers) -> Array:
        """Being unlike an example says nothing, so neither part counts below 0."""
        change = (values @ self.gains).clip(0) - (values @ self.losses).clip(0)
        return _prior(answers, self.columns, self.overlaps) + change


def correction_for(
    ridge: Ridge, answers: Answers, columns: Array, name_ids: Array, n_names: int, denials: Denials
) -> Correction:
    """`ridge` is that of the rows which have one of the `name_ids`."""
    examples, counts = answers.of(ridge.rows), np.zeros((len(columns) + 1, n_names + 1), np.float32)
    np.add.at(counts, (examples.words, name_ids[ridge.rows]), 1)
    prior = _prior(examples, columns, overlaps := counts / counts.sum(0).clip(1))
    is_own = name_ids[ridge.rows, None] == np.arange(n_names + 1)
    middle = (prior[is_own] + np.where(is_own, -np.inf, prior).max(1))[:, None] / 2
    wanted = np.where(
        is_own, np.maximum(prior, middle + _LEAD / 2), np.minimum(prior, middle - _LEAD / 2)
    )
    gains, losses = (ridge.fitted_to(x.clip(0)) for x in (wanted - prior, prior - wanted))
    correction = Correction(columns, overlaps, gains, losses)
    for name, rows in denials.items():
        scores = correction.scores(ridge.values[rows], answers.of(rows))
        excess = scores[:, name] - np.delete(scores, name, 1).max(1) + _LEAD
        losses[:, name] += ridge.change_for(rows, excess.clip(0), 1)
    return correction


def merged(
    correction: Correction,
    values: Array,
    answers: Answers,
    learned: Guesses | None,
    denials: Denials,
) -> Guesses:
    """A picture that fits no word is left to what was `learned` of the names that are no words."""
    parts = []
    for part in batches(len(values), len(correction.overlaps.T)):
        scores = correction.scores(values[part], some := answers.of(part))
        for name, rows in denials.items():
            scores[rows[(rows >= part.start) & (rows < part.stop)] - part.start, name] = -np.inf
        own = learned and Guesses(*(each[part] for each in learned))
        parts.append(_guesses(scores, some, correction.columns, own))
    return Guesses(*map(np.concatenate, zip(*parts, strict=True)))


def _guesses(scores: Array, answers: Answers, columns: Array, learned: Guesses | None) -> Guesses:
    ranking = Ranking(n := len(scores))
    ranking.add(scores[:, :-1].copy(), 0)
    firm, lead = ranking.first > scores[:, -1], ranking.first - ranking.second.clip(scores[:, -1])
    firm &= (answers.words >= 0) | np.isin(ranking.best, columns)
    confidence = (lead / _MOST_BEHIND).clip(0, 1)
    learned = learned or Guesses.unworded(np.full(n, -1), *np.zeros((4, n), bool))
    left = ~firm & ~np.isin(learned.names, columns)
    best_word = columns[scores[:, columns].argmax(1)]
    is_like = left & learned.alike & (learned.scores > SURE)
    can_be_word = ~firm & np.isfinite(scores[np.arange(n), best_word])
    return Guesses(
        names=np.select([firm, left], [ranking.best, learned.names], -1),
        scores=np.where(left, learned.scores, 0.0),
        alike=firm | left & learned.alike,
        denied=left & learned.denied,
        confidence=np.where(left, learned.confidence, confidence),
        firm=firm,
        forced=np.select([is_like, can_be_word], [learned.names, best_word], ranking.best),
        words=look_up(columns, answers.words),
    )


def _prior(answers: Answers, columns: Array, overlaps: Array) -> Array:
    """How far each name is behind the best, which may be that of having none."""
    logs, fit = np.log(answers.shares + _TINY), answers.fit[:, None]
    odds = (np.log(fit + _TINY) - np.log(1 - fit + _TINY)) / 2
    behind = _MOST_BEHIND - (_MOST_BEHIND - _NEW_BEHIND) * np.minimum(2 * overlaps, 1)
    scores = -behind[answers.words]
    scores[:, columns] = logs - logs.max(1, keepdims=True) + np.minimum(odds, 0)
    scores[:, -1:] = -np.maximum(odds, 0)
    return _MOST_BEHIND * np.tanh(scores / _MOST_BEHIND)

"""The words' answers, corrected by the names that the user gave.

The answers are log odds, and a regression adds what each example needs for its own name to lead. An
example teaches only the pictures that got the same answer as itself. So what is said of the dogs
leaves the cats alone, and a name that agrees with the words changes nothing.
"""

import numpy as np

from imgcluster.names.features import Features
from imgcluster.names.learner import RIDGE, SURE, Denials, Guesses, Ranking, batches
from imgcluster.names.ridge import Ridge
from imgcluster.names.wording import Answers
from imgcluster.runtime.indexing import Array, look_up

_MOST_BEHIND = 6.0  # The words' evidence counts up to this.
_NEW_BEHIND = 1.0  # Where a name stands that is no word.
_LEAD = 3.0  # What an example's own name is to lead by.
_TINY = 1e-5


class Correction:
    """Scores have a column for each name, and a last one for having none.

    `columns` has that of each word, and `name_ids` a name for some rows of the features.
    """

    def __init__(
        self,
        features: Features,
        answers: Answers,
        columns: Array,
        name_ids: Array,
        n_names: int,
        denials: Denials,
    ) -> None:
        self.columns, self.width = columns, n_names + 1
        values, words = features.fitted.values, answers.words
        self.fitting = columns[np.unique(words[words >= 0])]
        """The words that fit any picture. The learner spreads the others as it does any name."""
        is_said, ridges = name_ids >= 0, RIDGE / features.usual_weights
        for rows in denials.values():
            is_said[rows] = True
        # For each answer: its examples' names, and the coefficients of what names gain and lose.
        self._names = {
            x: np.unique(name_ids[(words == x) & (name_ids >= 0)]) for x in set(words[is_said])
        }
        self._coefficients = {}
        for word in self._names:
            rows = np.flatnonzero(is_said & (words == word))
            needs = _needs(self._prior(answers.of(rows)), rows, name_ids[rows], denials)
            changed = np.flatnonzero(needs.any(0))
            both = np.c_[needs[:, changed], -needs[:, changed]].clip(0)
            self._coefficients[word] = changed, Ridge(values, rows, ridges).fitted_to(both)

    def scores(self, values: Array, answers: Answers) -> Array:
        """Being unlike an example says nothing, so neither a gain nor a loss counts below 0."""
        scores, words = self._prior(answers), answers.words
        for word, (changed, coefficients) in self._coefficients.items():
            rows = np.flatnonzero(words == word)
            gains, losses = np.split((values[rows] @ coefficients).clip(0), 2, 1)
            scores[np.ix_(rows, changed)] += gains - losses
        return scores

    def _prior(self, answers: Answers) -> Array:
        """How far each name is behind the best, which may be that of having none."""
        logs, fit, words = np.log(answers.shares + _TINY), answers.fit[:, None], answers.words
        odds = (np.log(fit + _TINY) - np.log(1 - fit + _TINY)) / 2
        scores = np.full((len(fit), self.width), -np.inf, np.float32)
        scores[:, self.columns] = logs - logs.max(1, keepdims=True) + np.minimum(odds, 0)
        scores[:, -1:] = -np.maximum(odds, 0)
        for word, names in self._names.items():
            new = np.ix_(words == word, np.setdiff1d(names, self.columns))
            scores[new] = np.maximum(scores[new], -_NEW_BEHIND)
        return _MOST_BEHIND * np.tanh(scores / _MOST_BEHIND)


def _needs(prior: Array, rows: Array, name_ids: Array, denials: Denials) -> Array:
    """The least change to each score that gives a row's name its lead, or takes a denied one's."""
    is_own = name_ids[:, None] == np.arange(prior.shape[1])
    middle = (prior[np.arange(len(rows)), name_ids] + np.where(is_own, -np.inf, prior).max(1)) / 2
    above, below = middle[:, None] + _LEAD / 2, middle[:, None] - _LEAD / 2
    wanted = np.where(is_own, np.maximum(prior, above), np.minimum(prior, below))
    wanted[name_ids < 0] = prior[name_ids < 0]
    for name, denied in denials.items():
        own = np.isin(rows, denied)
        others = np.delete(prior[own], name, 1).max(1)
        wanted[own, name] = np.minimum(prior[own, name], others - _LEAD)
    return wanted - prior


def merged(
    correction: Correction,
    values: Array,
    answers: Answers,
    learned: Guesses | None,
    denials: Denials,
) -> Guesses:
    """A picture that fits no word is left to what was `learned` of the other names."""
    parts = []
    for part in batches(len(values), correction.width):
        scores = correction.scores(values[part], some := answers.of(part))
        for name, rows in denials.items():
            scores[rows[(rows >= part.start) & (rows < part.stop)] - part.start, name] = -np.inf
        own = learned and Guesses(*(each[part] for each in learned))
        parts.append(_guesses(scores, some, correction, own))
    return Guesses(*map(np.concatenate, zip(*parts, strict=True)))


def _guesses(
    scores: Array, answers: Answers, correction: Correction, learned: Guesses | None
) -> Guesses:
    columns, fitting = correction.columns, correction.fitting
    ranking = Ranking(n := len(scores))
    ranking.add(scores[:, :-1].copy(), 0)
    firm, lead = ranking.first > scores[:, -1], ranking.first - ranking.second.clip(scores[:, -1])
    firm &= (answers.words >= 0) | np.isin(ranking.best, fitting)
    confidence = (lead / _MOST_BEHIND).clip(0, 1)
    learned = learned or Guesses.unworded(np.full(n, -1), *np.zeros((4, n), bool))
    left = ~firm & ~np.isin(learned.names, fitting)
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

"""A score for each picture and each name, from all that the user has said.

The first regression goes from the named pictures to their names, and what it misses at those is
passed on to their neighbours (Huang et al., 2020). Its guesses then train a second one on the cues
of all pictures, which overrules a guess that differs from those of like pictures.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from imgcluster.names.features import Described, Features
from imgcluster.names.ridge import LeftOut, Ridge, left_out, one_hot
from imgcluster.runtime.indexing import Array, members_of
from imgcluster.runtime.progress import slices, track

RIDGE = 0.2
# A name's scores are divided by their sum to this power, so that it gains little from having more
# examples. A power of 1 would expect all kinds to be equally common.
BALANCE = 0.9
SECOND_BALANCE = 0.4
# An example scores about 1, and an unrelated picture 0. A picture is like a name's examples if it
# scores at most this much less than those do when they are left out.
SHORTFALL = 0.4
# Of an example's weight. Denials come where names meet, and more would push a name too far.
DENIAL_WEIGHT = 0.25
_LIKE_DENIED = 0.35  # A picture that is less like a name's denials is not judged by them.
SURE = 0.3  # With a lower score, even a clear lead over the other names means little.
_EXAMPLES_LEFT_OUT = 16
_SCORES_AT_ONCE = 2**23
_SAMPLE_SIZE = 1024
_FAINT = 0.5  # Scores are scaled to a usual 1, but from no less than this.
_TINY = 1e-9

Denials = dict[int, Array]
"""For some names, the rows that do not have them."""


class Guesses(NamedTuple):
    names: Array
    """The best name of each picture, or -1 if all are denied."""
    scores: Array
    """Of that name, by the first regression."""
    alike: Array
    """Whether the picture is like that name's examples."""
    denied: Array
    """Whether it is more like that name's denials. It is then not `alike`."""
    confidence: Array
    firm: Array
    """With words: whether the picture takes that name, whichever cluster it is in."""
    forced: Array
    """Its name if it must have one."""
    words: Array
    """The name that the words alone give it, or -1."""

    @classmethod
    def unworded(
        cls, names: Array, scores: Array, alike: Array, denied: Array, confidence: Array
    ) -> Self:
        firm, words = np.zeros(len(names), bool), np.full(len(names), -1)
        return cls(names, scores, alike, denied, confidence, firm, names, words)


class Ranking:
    """The best two scores of each row, from a few columns at a time."""

    def __init__(self, n: int) -> None:
        self.best = np.full(n, -1)
        self.first, self.second = np.full((2, n), -np.inf, np.float32)

    def add(self, scores: Array, start: int) -> Array:
        """Returns the rows whose best is among these columns. It spoils `scores`."""
        rows, best = np.arange(len(scores)), scores.argmax(1)
        first = scores[rows, best]
        scores[rows, best] = -np.inf
        leads = first > self.first
        self.second = np.maximum.reduce([self.second, scores.max(1), np.minimum(first, self.first)])
        self.best[leads], self.first[leads] = start + best[leads], first[leads]
        return np.flatnonzero(leads)


def batches(n_columns: int, n_rows: int) -> list[slice]:
    """So that the scores of many names are never held at once."""
    return slices(n_columns, max(1, _SCORES_AT_ONCE // n_rows))


class _Second:
    """The regression from the cues of all pictures to the `names` that the first gave them."""

    def __init__(self, features: Features, names: Array, n_names: int) -> None:
        self._fit = LeftOut(*features.smoother, one_hot(names, n_names))
        self._scales = self._fit.shares.clip(1 / len(names)) ** -SECOND_BALANCE
        self._looks, some = features.looks, names[:_SAMPLE_SIZE]
        self._scales /= max(np.mean(self._fit.of_own(some) * self._scales[some]), _FAINT)

    def scores(self, names: slice, new: Described | None) -> Array:
        found = self._fit.of_new(new.values[:, self._looks], names) if new else self._fit.of(names)
        return found * self._scales[names]


class Learner:
    """`name_ids` has each name below `n_names` for some rows, and -1 for the others."""

    def __init__(self, features: Features, name_ids: Array, n_names: int, denials: Denials) -> None:
        self._fitted, self._denials = features.fitted, denials
        self._name_ids, self._examples = name_ids, np.flatnonzero(name_ids >= 0)
        self._batches = batches(n_names, len(features))
        self._held: tuple[slice, Array, Array] | None = None

        self.ridge = first_ridge(features, name_ids)
        self._coefficients = self.ridge.coefficients(one_hot(name_ids[self._examples], n_names))
        # Which faces are alike, their clusters say by a known distance.
        usual = np.zeros(n_names) if features.are_faces else self._usual_scores(n_names)
        self._least = np.where(usual > SHORTFALL, usual - SHORTFALL, -np.inf)
        self._like_denied = {}
        for name, rows in denials.items():
            scores = self._fitted.values[rows] @ self._coefficients[:, name]
            errors = np.c_[scores.clip(0), np.ones(len(rows))]
            excess, self._like_denied[name] = self.ridge.change_for(rows, errors, DENIAL_WEIGHT).T
            self._coefficients[:, name] -= excess

        self._scales, names = self._first_pass(n_names)
        self._second = _Second(features, names, n_names) if n_names > 1 else None

    def guesses(self, new: Described | None = None) -> Guesses:
        """For the fitted pictures, or for `new` ones."""
        n = len(values := (new or self._fitted).values)
        ranking, scores = Ranking(n), np.zeros(n, np.float32)
        for part, first, both in self._scores(new):
            leading = ranking.add(both, part.start)
            scores[leading] = first[leading, ranking.best[leading] - part.start]
        lead = (ranking.first - ranking.second.clip(0)).clip(0, 1)
        is_denied = ranking.best < 0
        for name, coefficients in self._like_denied.items():
            rows = np.flatnonzero(ranking.best == name)
            is_denied[rows] = values[rows] @ coefficients > scores[rows].clip(_LIKE_DENIED)
        return Guesses.unworded(
            names=ranking.best,
            scores=scores,
            alike=~is_denied & (scores >= self._least[ranking.best]),
            denied=is_denied,
            confidence=lead * (scores / SURE).clip(0, 1),
        )

    def likeliest(self, row: int) -> Array:
        """The names that one picture may have, the likeliest first."""
        scores = np.concatenate([both[row] for *_, both in self._scores(None)])
        return np.argsort(-scores, kind="stable")[: np.isfinite(scores).sum()]

    def _scores(self, new: Described | None) -> Iterator[tuple[slice, Array, Array]]:
        """For a few names at a time: the first regression's scores, and the mean of both."""
        for part in track(self._batches, "Guessing names", len(self._batches)):
            first, passed = self._first_scores(part)
            if new:
                first = new.values @ self._coefficients[:, part] + new.walk @ passed
            second = self._second.scores(part, new) if self._second else 1
            both = (first * self._scales[part] + second) / 2
            yield part, first, both if new else self._without_denied(both, part)

    def _usual_scores(self, n_names: int) -> Array:
        """For each name, the median score of some of its examples when they are left out."""
        members = [each[:_EXAMPLES_LEFT_OUT] for each in members_of(self._name_ids)]
        rows, usual = np.concatenate(members), np.zeros(n_names, np.float32)
        coefficients = self._coefficients.T[self._name_ids[rows]]
        fitted = np.einsum("ij,ij->i", self._fitted.values[rows], coefficients)
        scores = left_out(fitted, np.float32(1), self.ridge.leverages(rows))
        for name, own in enumerate(np.split(scores, np.cumsum([*map(len, members)])[:-1])):
            usual[name] = np.median(own) if len(own) else 0
        return usual

    def _first_scores(self, part: slice) -> tuple[Array, Array]:
        """Those of the fitted rows for some names; and the errors that these rows pass on."""
        if self._held and self._held[0] == part:
            return self._held[1:]
        examples, walk, names = self._examples, self._fitted.walk, range(part.start, part.stop)
        scores = self._fitted.values @ self._coefficients[:, part]
        errors = np.zeros_like(scores)
        errors[examples] = (self._name_ids[examples, None] == names) - scores[examples]
        for name, rows in self._denied_among(part):
            errors[rows, name] = -scores[rows, name].clip(0)
        passed = np.where(errors != 0, errors, walk @ errors)
        self._held = held = part, scores + walk @ passed, passed
        return held[1:]

    def _first_pass(self, n_names: int) -> tuple[Array, Array]:
        """What each name's scores are multiplied by, and each row's name by those."""
        scales, ranking = np.empty(n_names, np.float32), Ranking(len(self._name_ids))
        for part in track(self._batches, "Learning names", len(self._batches)):
            scores = self._first_scores(part)[0]
            scales[part] = (np.maximum(scores, 0).sum(0) + 1) ** -BALANCE
            ranking.add(self._without_denied(scores * scales[part], part), part.start)
        usual = max(float(ranking.first.clip(0).mean()), _TINY)
        return scales / usual, np.where(self._name_ids >= 0, self._name_ids, ranking.best.clip(0))

    def _denied_among(self, part: slice) -> list[tuple[int, Array]]:
        inside = range(part.start, part.stop)
        return [(name - part.start, x) for name, x in self._denials.items() if name in inside]

    def _without_denied(self, scores: Array, part: slice) -> Array:
        for name, rows in self._denied_among(part):
            scores[rows, name] = -np.inf
        return scores


def first_ridge(features: Features, name_ids: Array) -> Ridge:
    examples = np.flatnonzero(name_ids >= 0)
    ridges = RIDGE / features.weights(examples, name_ids[examples])
    return Ridge(features.fitted.values, examples, ridges)

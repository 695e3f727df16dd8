"""What follows from the user's names and words for the images of a result.

It needs only what a result stores, so `cluster`, review and `assign` all get the same answers.
Names are numbered as in `Known.with_words`.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import NamedTuple

import numpy as np

from imgcluster.grouping.findings import Findings, Seen
from imgcluster.grouping.matching import Matches
from imgcluster.names.correcting import Correction, merged
from imgcluster.names.crowds import in_unsure_crowds
from imgcluster.names.features import Features
from imgcluster.names.known import UNNAMED, Known
from imgcluster.names.learner import Denials, Guesses, Learner, first_ridge
from imgcluster.names.questions import most_telling
from imgcluster.names.ridge import Ridge
from imgcluster.names.series import SeriesNames
from imgcluster.names.wording import Answers, answers_for, logits_of
from imgcluster.runtime.indexing import Array, ByImage
from imgcluster.words import place_of_rest


class _Learned(NamedTuple):
    known: Known
    ridge: Ridge
    learner: Learner | None
    """If any name was given."""
    correction: Correction | None
    """If there are words."""
    guesses: Guesses
    """By row."""
    unworded: Guesses | None
    """The learner's own, by row."""


class Guesser:
    def __init__(self, result: Findings, features: Features | None = None) -> None:
        self._result, self._series = result, SeriesNames(result)
        self._rest = place_of_rest(result.settings.words or [])
        self._last: _Learned | None = None
        if features:
            self.features = features

    @cached_property
    def features(self) -> Features:
        """They take far longer than what any name adds."""
        return Features(self._result)

    @cached_property
    def _answers(self) -> Answers:
        assert self._result.worded
        features, (phrases, seen) = self.features, self._result.worded
        rows, logits = features.to_rows.down[seen.images], logits_of(seen.vectors, phrases)
        return answers_for(features.fitted.values, features.usual_weights, rows, logits, self._rest)

    def prepare(self) -> None:
        """Do now all that no name changes."""
        _ = self.features.gram, self.features.smoother, self._result.words and self._answers
        import_module("scipy.optimize")

    def guesses(self, known: Known) -> Guesses:
        """By image. There must be a name or a word. A shot is sure of its series' name."""
        by_row = self._learned(known).guesses
        guesses = Guesses(*(part[self.features.to_rows.down] for part in by_row))
        if self.features.are_faces:  # However like a named person, a stranger stays one.
            guesses.scores[:] = 0
        differ = self._series.in_another_state(known.name_ids, guesses.names) & ~guesses.firm
        guesses.names[differ], guesses.alike[differ] = UNNAMED, False
        names, confidence = self._series.of_shots(known.name_ids)
        named = names >= 0
        guesses.names[named] = guesses.forced[named] = names[named]
        guesses.scores[named] = guesses.alike[named] = 1
        guesses.confidence[named] = confidence[named]
        guesses.denied[named], guesses.firm[named] = False, bool(self._result.words)
        for name, images in self._denied_images(known).items():
            denied = images[guesses.names[images] == name]
            guesses.names[denied], guesses.alike[denied] = UNNAMED, False
            guesses.forced[images[guesses.forced[images] == name]] = UNNAMED
        return guesses

    def of_new(self, found: Matches, fellows: ByImage | None, seen: Seen | None) -> Guesses:
        """For other images, by the result's own names and words.

        With names, `fellows` are as `Matcher` finds them. With words, some of them were `seen`.
        """
        result, features = self._result, self.features
        _, _, learner, correction, _, fitted = self._learned(result.known)
        new, guesses = features.of_new(found.items, found.images, found.distances), None
        if learner and fitted and fellows is not None:
            guesses, is_named = learner.guesses(new), result.level.have_names(result.labels)
            rows = np.unique(features.to_rows.down[is_named])
            strangers = in_unsure_crowds(guesses.confidence, fitted.confidence[rows], fellows)
            guesses = guesses._replace(alike=guesses.alike & ~strangers)
        if correction and seen:
            answers = self._answers_of_new(new.values, seen)
            guesses = merged(correction, new.values, answers, guesses, {})
        assert guesses
        return guesses

    def _answers_of_new(self, values: Array, seen: Seen) -> Answers:
        """They are judged together with the fitted pictures that were seen."""
        assert self._result.worded
        features, (phrases, old) = self.features, self._result.worded
        n = len(old.images)
        values = np.vstack([features.fitted.values[features.to_rows.down[old.images]], values])
        logits = logits_of(np.vstack([old.vectors, seen.vectors]), phrases)
        rows, weights = np.r_[:n, n + seen.images], features.usual_weights
        return answers_for(values, weights, rows, logits, self._rest).of(slice(n, None))

    def likeliest(self, image: int, known: Known) -> Array:
        """The names that this image may have, the likeliest first."""
        if not (known.names or self._result.words):
            return np.empty(0, np.intp)
        learned, row = self._learned(known), self.features.to_rows.down[image]
        if learned.learner and not learned.correction:
            return learned.learner.likeliest(row)
        assert learned.correction
        values, answers = self.features.fitted.values[[row]], self._answers.of([row])
        scores = learned.correction.scores(values, answers)[0, :-1]
        denied = [name for name, images in self._denied_images(known).items() if image in images]
        order = np.argsort(-scores, kind="stable")
        return order[~np.isin(order, denied)]

    def to_name(self, n: int, known: Known, skipped: Sequence[int] = ()) -> Array:
        """The n unnamed images whose names would settle most, the first most."""
        features, name_ids = self.features, self._names_by_row(known)
        open_, (down, up) = known.name_ids == UNNAMED, features.to_rows
        open_[list(skipped)] = False
        if known.names or self._result.words:
            learned = self._learned(known)
            ridge, confidence = learned.ridge, learned.guesses.confidence
        else:
            ridge, confidence = first_ridge(features, name_ids), np.zeros(len(features))
        rows = np.flatnonzero(open_[up] & (name_ids < 0) & features.linked)
        picks = up[most_telling(n, rows, features, ridge, confidence)]
        # Outliers and further shots settle nothing but themselves, so they come last.
        open_[picks] = False
        rest = np.flatnonzero(open_)
        settled = (name_ids[down[rest]] >= 0) | (up[down[rest]] != rest)
        return np.r_[picks, rest[np.lexsort((confidence[down[rest]], settled))]][:n]

    def _names_by_row(self, known: Known) -> Array:
        return self._series.of_leaders(known.name_ids)[self.features.to_rows.up]

    def _learned(self, known: Known) -> _Learned:
        if (last := self._last) is None or last.known is not known:
            last = self._last = self._learn(known)
        return last

    def _learn(self, known: Known) -> _Learned:
        features, name_ids, denials = self.features, self._names_by_row(known), Denials()
        for name, images in self._denied_images(known).items():
            rows = np.unique(features.to_rows.down[images])
            if len(rows := rows[name_ids[rows] < 0]):  # Any name says as much already.
                denials[name] = rows
        learner = unworded = guesses = correction = None
        if n_given := len(known.names):
            of_given = {name: rows for name, rows in denials.items() if name < n_given}
            learner = Learner(features, name_ids, n_given, of_given)
            guesses = unworded = learner.guesses()
        ridge = learner.ridge if learner else first_ridge(features, name_ids)
        if words := self._result.words:
            columns, n_names = known.places_of_words(words), len(known.with_words(words).names)
            correction = Correction(features, self._answers, columns, name_ids, n_names, denials)
            guesses = merged(correction, features.fitted.values, self._answers, unworded, denials)
        assert guesses
        return _Learned(known, ridge, learner, correction, guesses, unworded)

    def _denied_images(self, known: Known) -> dict[int, Array]:
        images = defaultdict(list)
        for image, name in known.denials_of(self._result.words):
            if name >= 0:
                images[name].append(image)
        return {name: np.array(own) for name, own in images.items()}

"""What follows from the user's names for the other images of a result.

It needs only what a result stores, so `cluster`, review and `assign` all get the same answers.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module

import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.grouping.matching import Matches
from imgcluster.names.crowds import in_unsure_crowds
from imgcluster.names.features import Features
from imgcluster.names.known import UNNAMED, Known
from imgcluster.names.learner import Guesses, Learner, first_ridge
from imgcluster.names.questions import most_telling
from imgcluster.runtime.indexing import Array, ByImage


class Guesser:
    def __init__(self, result: Findings) -> None:
        self._result, self._series = result, result.require_model().series
        self._last: tuple[Known, Learner, Guesses] | None = None

    @cached_property
    def features(self) -> Features:
        """They take far longer than what any name adds."""
        return Features(self._result)

    def prepare(self) -> None:
        """Do now all that no name changes."""
        _ = self.features.gram, self.features.smoother
        import_module("scipy.optimize")

    def guesses(self, known: Known) -> Guesses:
        """By image. There must be a name. A shot is sure of the name that its series has."""
        by_row, given = self._learned(known)[1], by_leader(self._series, known.name_ids)
        guesses = Guesses(*(part[self.features.to_rows.down] for part in by_row))
        if self.features.are_faces:  # However like a named person, a stranger stays one.
            guesses.scores[:] = 0
        named = given[self._series] >= 0
        guesses.names[named] = np.where(known.name_ids >= 0, given, given[self._series])[named]
        guesses.scores[named] = guesses.alike[named] = guesses.confidence[named] = 1
        guesses.denied[named] = False
        for name, images in _denied_images(known).items():
            denied = images[guesses.names[images] == name]
            guesses.names[denied], guesses.alike[denied] = UNNAMED, False
        return guesses

    def of_new(self, found: Matches, fellows: ByImage) -> Guesses:
        """For other images, by the result's own names. `fellows` are as `Matcher` finds them."""
        result, features = self._result, self.features
        learner, fitted = self._learned(result.known)
        guesses = learner.guesses(features.of_new(found.items, found.images, found.distances))
        is_named = result.level.have_names(result.labels)
        usual = fitted.confidence[np.unique(features.to_rows.down[is_named])]
        strangers = in_unsure_crowds(guesses.confidence, usual, fellows)
        return guesses._replace(alike=guesses.alike & ~strangers)

    def likeliest(self, image: int, known: Known) -> Array:
        """The names that this image may have, the likeliest first."""
        if not known.names:
            return np.empty(0, np.intp)
        return self._learned(known)[0].likeliest(self.features.to_rows.down[image])

    def to_name(self, n: int, known: Known, skipped: Sequence[int] = ()) -> Array:
        """The n unnamed images whose names would settle most, the first most."""
        features, name_ids = self.features, self._names_by_row(known)
        open_, (down, up) = known.name_ids == UNNAMED, features.to_rows
        open_[list(skipped)] = False
        if known.names:
            learner, guesses = self._learned(known)
            ridge, confidence = learner.ridge, guesses.confidence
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
        return by_leader(self._series, known.name_ids)[self.features.to_rows.up]

    def _learned(self, known: Known) -> tuple[Learner, Guesses]:
        if (last := self._last) is None or last[0] is not known:
            name_ids, denials = self._names_by_row(known), {}
            for name, images in _denied_images(known).items():
                rows = np.unique(self.features.to_rows.down[images])
                if len(rows := rows[name_ids[rows] < 0]):  # Any name says as much already.
                    denials[name] = rows
            learner = Learner(self.features, name_ids, len(known.names), denials)
            last = self._last = known, learner, learner.guesses()
        return last[1:]


def by_leader(leaders: ByImage, name_ids: ByImage) -> ByImage:
    """A series takes its leader's name, or else that of another of its shots."""
    shared = np.full(len(name_ids), UNNAMED)
    np.maximum.at(shared, leaders, name_ids)
    return np.where(name_ids >= 0, name_ids, shared)


def _denied_images(known: Known) -> dict[int, Array]:
    ids, images = {name: at for at, name in enumerate(known.names)}, defaultdict(list)
    for image, name in known.denied:
        if name in ids:
            images[ids[name]].append(image)
    return {name: np.array(own) for name, own in images.items()}

"""What follows for one result from the names so far. Images go by their numbers in the result."""

import threading
from typing import NamedTuple

import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.names import steps
from imgcluster.names.guessing import Guesser
from imgcluster.names.known import NOWHERE, Known, is_placeholder
from imgcluster.names.misplaced import Doubt, doubts_among
from imgcluster.names.naming import count_of, keys_in
from imgcluster.runtime.indexing import Array, ByImage

_NAMES_OFFERED = 9


class Step(NamedTuple):
    kind: str
    """The word name, check, ask or done."""
    images: Array
    names: list[str]
    """The name that is to be checked; or else the likeliest ones."""


class Learning:
    """It works for one request at a time, and keeps no edit waiting."""

    def __init__(self, result: Findings) -> None:
        self._n, self._whole = len(result.paths), result.with_examples
        self._guesser, self._lock = Guesser(self._whole), threading.RLock()
        self._preparing = threading.Thread(target=self._prepare, daemon=True)
        self._last: tuple[Known, int, tuple[ByImage, ByImage]] | None = None
        self._starting = threading.Lock()

    def prepare(self) -> None:
        """Start the work that no name changes. It takes a core, so the page is shown first."""
        if self._starting.acquire(blocking=False):
            self._preparing.start()

    def _prepare(self) -> None:
        with self._lock:
            self._guesser.prepare()

    def keys(self, known: Known, level: int) -> tuple[ByImage, ByImage]:
        """Each image's key, as in `names/claims.py`, and how sure that is."""
        grouping = self._whole.groupings[level]
        if not (n_names := len(self._names(known))):
            return np.where(known.name_ids == NOWHERE, -1, grouping.labels), grouping.confidence
        with self._lock:
            if not self._last or self._last[0] is not known or self._last[1] != level:
                guesses = self._guesser.guesses(known)
                keys = keys_in(self._whole, level, known, guesses)
                leads = np.where(keys < n_names, guesses.confidence, grouping.confidence)
                self._last = known, level, (keys, leads)
            return self._last[2]

    def n_groups(self, known: Known, level: int) -> int:
        """How many the page shows, and the names that only examples or words have."""
        return count_of(np.r_[self.keys(known, level)[0], : len(self._names(known))])

    def question(self, known: Known, skipped: list[int]) -> Step:
        """The image that is most worth naming, if any is left."""
        return self._question(known, self._without(skipped))

    def step(
        self, known: Known, level: int, size: int, passed: list[int], skipped: list[int]
    ) -> Step:
        """`passed` were shown among others and left open, and `skipped` when shown alone."""
        keys, grouping = self.keys(known, level)[0], self._whole.groupings[level]
        worded, alone = known.with_words(self._whole.words), self._without(skipped)
        together = self._without(passed + skipped) & steps.unsettled(known)
        fresh = together & ~np.isin(keys, keys[passed])
        if len(typical := steps.group_to_name(keys, worded, grouping, fresh)):
            return Step("name", typical[:size], self._likeliest(typical[0], known))
        if not worded.names:
            return self._question(known, alone)
        guessed, confidence = self._likely(known, keys)
        if (puzzles := steps.puzzles(known, guessed, alone)).any():
            return self._question(known, puzzles)
        if page := steps.page_to_check(np.where(together, guessed, -1), confidence, size):
            return Step("check", page.images, [worded.names[page.name]])
        return self._question(known, alone)

    def _without(self, images: list[int]) -> ByImage:
        """All other images, but no examples from a sorted folder."""
        others = np.arange(len(self._whole.paths)) < self._n
        others[images] = False
        return others

    def _likely(self, known: Known, keys: ByImage) -> tuple[ByImage, ByImage]:
        with self._lock:
            guesses = self._guesser.guesses(known)
        is_wanted = ~np.isin(guesses.names, steps.placeholders(known))
        if self._whole.settings.faces or self._whole.words:  # They can tell a stranger.
            is_wanted &= keys == guesses.names
        guessed = np.where(is_wanted, guesses.names, -1)
        return steps.likely(guessed, guesses.confidence), guesses.confidence

    def _question(self, known: Known, among: ByImage) -> Step:
        with self._lock:
            found = self._guesser.to_name(1, known, np.flatnonzero(~among).tolist())
        if not len(found):  # To the learner, a placeholder is a name.
            found = np.flatnonzero(among & steps.unsettled(known))[:1]
        if not len(found):
            return Step("done", found, [])
        return Step("ask", found, self._likeliest(found[0], known))

    def doubts(self, known: Known) -> list[Doubt]:
        """The given names that seem wrong, unless the user has denied the other one."""
        named = np.flatnonzero((known.name_ids >= 0) & ~steps.unsettled(known)).tolist()
        if not named:
            return []
        with self._lock:
            labels = {image: known.name_of(image) for image in named}
            found = doubts_among(self._whole, labels, self._guesser.features)
        denied = set(known.denied)
        return [doubt for doubt in found if (doubt.image, doubt.seems) not in denied]

    def _names(self, known: Known) -> list[str]:
        return known.with_words(self._whole.words).names

    def _likeliest(self, image: int, known: Known) -> list[str]:
        if not (names := self._names(known)):
            return []
        with self._lock:
            ranked = [names[at] for at in self._guesser.likeliest(image, known)]
        return [name for name in ranked if not is_placeholder(name)][:_NAMES_OFFERED]

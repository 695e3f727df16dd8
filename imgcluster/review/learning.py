"""What follows for one result from the names so far. Images go by their numbers in the result."""

import threading
from collections.abc import Sequence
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

    def question(self, known: Known, skipped: Sequence[int]) -> Step:
        """The image that is most worth naming, if any is left."""
        examples = range(self._n, len(self._whole.paths))
        with self._lock:
            found = self._guesser.to_name(1, known, [*skipped, *examples])
        if not len(found):
            held = steps.unsettled(known)[: self._n]  # A placeholder is a name to the learner.
            held[list(skipped)] = False
            found = np.flatnonzero(held)[:1]
        if not len(found):
            return Step("done", found, [])
        return Step("ask", found, self._likeliest(found[0], known))

    def step(
        self, known: Known, level: int, size: int, passed: list[int], skipped: list[int]
    ) -> Step:
        """`passed` were shown among others and left open, and `skipped` when shown alone."""
        keys, grouping = self.keys(known, level)[0], self._whole.groupings[level]
        offered = np.arange(len(keys)) < self._n
        offered[passed + skipped] = False
        worded = known.with_words(self._whole.words)
        fresh = offered & ~np.isin(keys, keys[passed])
        if len(typical := steps.group_to_name(keys, worded, grouping, fresh)):
            return Step("name", typical[:size], self._likeliest(typical[0], known))
        if page := self._page(known, keys, offered, size):
            return Step("check", page.images, [worded.names[page.name]])
        return self.question(known, skipped)

    def _page(self, known: Known, keys: ByImage, offered: ByImage, size: int) -> steps.Page | None:
        if not self._names(known):
            return None
        with self._lock:
            guesses = self._guesser.guesses(known)
        wanted = offered & steps.unsettled(known)
        wanted &= ~np.isin(guesses.names, steps.placeholders(known))
        if self._whole.settings.faces or self._whole.words:  # They can tell a stranger.
            wanted &= keys == guesses.names
        return steps.page_to_check(np.where(wanted, guesses.names, -1), guesses.confidence, size)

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

"""Structure's distances from earlier runs, and this run's for later ones.

A recalled distance is the very number that comparing would give, so no result depends on it.
"""

import hashlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from imgcluster.indexing import Array, ByItem, Reduction, look_up, places_of
from imgcluster.neighbors.shelf import Shelf
from imgcluster.runtime.jit import compiled

_SAVE_SECONDS = 1.0
_KEY_BYTES = 8


class Page(NamedTuple):
    """Some queries' distances to their candidates. Pictures are positions in `keys`, or -1."""

    keys: Array
    queries: Array
    partners: Array
    """Of shape queries×turns×candidates."""
    distances: Array


class Keeper(Protocol):
    """Where pages are kept. `kind` names what was compared, and how."""

    folder: Path | None
    """It may take a large temporary file."""

    def pages(self, kind: str) -> Iterator[Page]: ...

    def add_page(self, kind: str, page: Page) -> None: ...


class Ledger:
    """For one search of `width` candidates in each of `turns`. Pictures go by their content."""

    def __init__(
        self, keeper: Keeper, kind: str, grays: ByItem, turns: int, width: int, budget_bytes: int
    ) -> None:
        self._keeper, self._kind = keeper, f"{kind} in {turns}"
        digests = b"".join(hashlib.sha256(gray.data).digest()[:_KEY_BYTES] for gray in grays)
        keys = np.frombuffer(digests, "<u8")
        self._to_keys = Reduction.by_key(keys)
        self._keys, self._shape = keys[self._to_keys.up], (turns, 2, width)
        self._rows = np.full(len(self._keys), -1)
        self._shelf = Shelf(len(self._keys), 2 * turns * width, budget_bytes, keeper.folder)
        self._unsaved: list[tuple[Array, Array, Array]] = []
        self._saved_at = time.monotonic()
        for page in keeper.pages(self._kind):
            self._take(page)

    def recall(self, queries: Array, proposed: Array) -> Array:
        """The distance to each proposed item, or NaN."""
        found, rows = np.full(proposed.shape, np.nan, np.float32), self._rows[self._own(queries)]
        if len(known := np.flatnonzero(rows >= 0)):
            held, places = self._shelf.read(rows[known])
            held = held[places].reshape(len(known), *self._shape)
            partners, scratch = (
                held.view(np.int32),
                np.full(len(self._keys) + 1, np.nan, np.float32),
            )
            _recall(partners, held, known, self._own(proposed), scratch, found)
        return found

    def note(self, queries: Array, proposed: Array, distances: Array) -> None:
        self._unsaved.append((queries, proposed, distances))
        if time.monotonic() > self._saved_at + _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        unsaved, self._unsaved = self._unsaved, []
        if unsaved:
            queries, proposed, distances = map(np.concatenate, zip(*unsaved, strict=True))
            queries, partners = self._own(queries), self._own(proposed)
            used = np.zeros(len(self._keys), bool)
            used[queries] = used[partners] = True
            places = places_of(used).astype(np.int32)
            page = Page(self._keys[used], places[queries], look_up(places, partners), distances)
            self._keeper.add_page(self._kind, page)
        self._saved_at = time.monotonic()

    def _own(self, items: Array) -> Array:
        """Positions in `_keys`. Items that differ only in colour share one."""
        return np.where(items >= 0, self._to_keys.down[items], -1)

    def _take(self, page: Page) -> None:
        places = np.searchsorted(self._keys, page.keys).clip(max=len(self._keys) - 1)
        places = np.where(self._keys[places] == page.keys, places, -1).astype(np.int32)
        queries, firsts = np.unique(places[page.queries], return_index=True)
        new = (queries >= 0) & (self._rows[queries] < 0)
        start, width = self._rows.max() + 1, min(self._shape[2], page.partners.shape[2])
        rows = np.full((new.sum(), *self._shape), -1, np.int32)
        rows[:, :, 0, :width] = look_up(places, page.partners[firsts[new], :, :width])
        rows.view(np.float32)[:, :, 1, :width] = page.distances[firsts[new], :, :width]
        if len(rows):
            self._shelf.write(start, rows.view(np.float32).reshape(len(rows), -1))
        self._rows[queries[new]] = start + np.arange(len(rows))


@compiled
def _recall(
    partners: Array, distances: Array, known: Array, asked: Array, scratch: Array, found: Array
) -> None:
    """The first two are one array in two types. `scratch` is all NaN, with a place more for -1."""
    for row, query in enumerate(known):
        for turn in range(asked.shape[1]):
            for column in range(asked.shape[2]):
                scratch[partners[row, turn, 0, column]] = distances[row, turn, 1, column]
            for column in range(asked.shape[2]):
                found[query, turn, column] = scratch[asked[query, turn, column]]
            for column in range(asked.shape[2]):
                scratch[partners[row, turn, 0, column]] = np.nan

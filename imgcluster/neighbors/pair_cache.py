"""CW-SSIM's distances from earlier runs, and this run's for later ones.

A cached distance is the very number that comparing would give, so no result depends on the cache.
Pictures go by a hash of their gray thumbnails.
"""

import hashlib
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Protocol, Self

import numpy as np

from imgcluster.options import Resources
from imgcluster.runtime.indexing import Array, ByItem, Reduction, look_up, places_of
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.rows import Budget, empty_rows
from imgcluster.similarity.measure import Measure, grays_of

_SAVE_SECONDS = 1.0
_KEY_BYTES = 8
# The shares of the memory budget that each kind of cache may take.
_TABLE_SHARE = 1 / 2
_CANDIDATE_SHARE = 1 / 8


class Page(NamedTuple):
    """Some queries' distances to their partners. Pictures are positions in `keys`, or -1."""

    keys: Array
    queries: Array
    partners: Array
    """One row for all queries; or their candidates, of shape queries×turns×candidates."""
    distances: Array


class PageStore(Protocol):
    """Where pages are kept. `kind` names what was compared, and how."""

    folder: Path | None
    """It may take a large temporary file. Without one, nothing is kept."""

    def pages(self, kind: str) -> Iterator[Page]: ...

    def add_page(self, kind: str, page: Page) -> None: ...


class _PairCache(ABC):
    def __init__(self, store: PageStore, measure: Measure, items: ByItem) -> None:
        self._store = store
        self._kind = f"{type(self).__name__} of {measure.cw_ssim} in {measure.turns}"
        digests = b"".join(hashlib.sha256(x.data).digest()[:_KEY_BYTES] for x in grays_of(items))
        self._item_keys = np.frombuffer(digests, "<u8")
        self._saved_at = time.monotonic()

    @abstractmethod
    def _unsaved_page(self) -> Page | None:
        """What has been noted since the last call."""

    def save(self) -> None:
        if page := self._unsaved_page():
            self._store.add_page(self._kind, page)
        self._saved_at = time.monotonic()

    def _save_if_due(self) -> None:
        if time.monotonic() > self._saved_at + _SAVE_SECONDS:
            self.save()


def _positions(keys: Array, wanted: Array) -> Array:
    """Where each of `wanted` is in `keys`, or -1."""
    order = np.argsort(keys, kind="stable")
    places = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[places] == wanted, places, -1)


class TableCache(_PairCache):
    """For the exact search among all items, which fills the table's lower half from the top."""

    @classmethod
    def of(
        cls, store: PageStore | None, measure: Measure, items: ByItem, resources: Resources
    ) -> Self | None:
        """None if there is nothing to keep, no place for it, or too much of it."""
        fits = 4 * len(measure.turns) * len(items) ** 2 <= _TABLE_SHARE * resources.memory_bytes
        if store and store.folder and measure.cw_ssim and fits:
            return cls(store, measure, items)
        return None

    def __init__(self, store: PageStore, measure: Measure, items: ByItem) -> None:
        super().__init__(store, measure, items)
        self._table = np.full((len(measure.turns), len(items), len(items)), np.nan, np.float32)
        self._n_saved = self._n_finished = 0
        for page in store.pages(self._kind):
            self._take(page)

    def recall(self, down: slice, across: slice) -> Array:
        """A tile for each turn, with NaN for the pairs that have not been compared."""
        return self._table[:, down, across]

    def note(self, down: slice, across: slice, distances: Array) -> None:
        self._table[:, down, across] = distances
        if across.stop == down.stop:
            self._n_finished = down.stop
            self._save_if_due()

    def _unsaved_page(self) -> Page | None:
        start, stop = self._n_saved, self._n_finished
        self._n_saved = stop
        if start == stop:
            return None
        distances = self._table[:, start:stop, :stop]
        return Page(self._item_keys[:stop], np.arange(start, stop), np.arange(stop), distances)

    def _take(self, page: Page) -> None:
        lines = _positions(page.keys[page.queries], self._item_keys)
        columns = _positions(page.keys[page.partners], self._item_keys)
        known = np.flatnonzero(lines >= 0)
        distances = np.where(columns >= 0, page.distances[:, lines[known]][..., columns], np.nan)
        self._table[:, known] = np.fmin(self._table[:, known], distances)


class CandidateCache(_PairCache):
    """For one approximate search, of `width` candidates in each turn."""

    def __init__(
        self, store: PageStore, measure: Measure, items: ByItem, resources: Resources, width: int
    ) -> None:
        super().__init__(store, measure, items)
        to_keys = Reduction.by_key(self._item_keys)  # Items that differ only in colour share one.
        self._keys = self._item_keys[to_keys.up]
        self._key_of_item = np.r_[to_keys.down, -1].astype(np.int32)  # The last is for item -1.
        shape = len(measure.turns), width
        dtype = np.dtype([("partners", np.int32, shape), ("distances", np.float32, shape)])
        budget = Budget(int(_CANDIDATE_SHARE * resources.memory_bytes), store.folder)
        self._rows = empty_rows(len(self._keys), dtype, budget)
        self._row_of_key = np.full(len(self._keys), -1)
        self._unsaved: list[tuple[Array, Array, Array]] = []
        for page in store.pages(self._kind):
            self._take(page)

    def recall(self, queries: Array, proposed: Array) -> Array:
        """The distance to each proposed item, or NaN."""
        found = np.full(proposed.shape, np.nan, np.float32)
        rows = self._row_of_key[self._key_of_item[queries]]
        if len(known := np.flatnonzero(rows >= 0)):
            held, asked = self._rows[rows[known]], self._key_of_item[proposed]
            scratch = np.full(len(self._keys) + 1, np.nan, np.float32)
            _recall(held["partners"], held["distances"], known, asked, scratch, found)
        return found

    def note(self, queries: Array, proposed: Array, distances: Array) -> None:
        self._unsaved.append((queries, proposed, distances))
        self._save_if_due()

    def _unsaved_page(self) -> Page | None:
        unsaved, self._unsaved = self._unsaved, []
        if not unsaved:
            return None
        queries, proposed, distances = map(np.concatenate, zip(*unsaved, strict=True))
        queries, partners = self._key_of_item[queries], self._key_of_item[proposed]
        used = np.zeros(len(self._keys), bool)
        used[queries] = used[partners] = True
        places = places_of(used).astype(np.int32)
        return Page(self._keys[used], places[queries], look_up(places, partners), distances)

    def _take(self, page: Page) -> None:
        """Add a row for each of its queries that has none."""
        own_keys = _positions(self._keys, page.keys).astype(np.int32)
        queries, lines = np.unique(own_keys[page.queries], return_index=True)
        new = (queries >= 0) & (self._row_of_key[queries] < 0)
        queries, lines = queries[new], lines[new]
        rows = np.empty(len(queries), self._rows.dtype)
        rows["partners"], rows["distances"] = -1, np.nan
        width = min(rows["partners"].shape[2], page.partners.shape[2])
        rows["partners"][..., :width] = look_up(own_keys, page.partners[lines, :, :width])
        rows["distances"][..., :width] = page.distances[lines, :, :width]
        start = self._row_of_key.max() + 1
        self._rows[start : start + len(rows)] = rows
        self._row_of_key[queries] = start + np.arange(len(rows))


@compiled
def _recall(
    partners: Array, distances: Array, known: Array, asked: Array, scratch: Array, found: Array
) -> None:
    """`scratch` is all NaN, with a place for each key and one more for -1."""
    for row in range(len(known)):
        for turn in range(asked.shape[1]):
            for column in range(asked.shape[2]):
                scratch[partners[row, turn, column]] = distances[row, turn, column]
            for column in range(asked.shape[2]):
                found[known[row], turn, column] = scratch[asked[known[row], turn, column]]
            for column in range(asked.shape[2]):
                scratch[partners[row, turn, column]] = np.nan

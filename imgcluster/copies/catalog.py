"""A set's distinct items and their known names, from which every later stage draws."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from imgcluster.errors import InputError
from imgcluster.names.known import NOWHERE, Known
from imgcluster.options import MOST_NEIGHBORS
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.pairs import Pairs
from imgcluster.runtime.indexing import Array, ByItem, Reduction, sorted_set
from imgcluster.runtime.progress import slices
from imgcluster.runtime.rows import Rows
from imgcluster.similarity.measure import Measure
from imgcluster.similarity.weighing import SAMPLE_SIZE

_CHUNK = 2048


@dataclass(frozen=True, eq=False)
class Catalog:
    data: Dataset
    to_items: Reduction
    hashes: ByItem
    known: Known
    name_ids: ByItem
    """Each item's name, as in `known.name_ids`."""

    @classmethod
    def of(cls, data: Dataset, known: Known, n_clusters: int | None) -> Self:
        if not data.paths:
            raise InputError("No face was found in any image. Leave `faces` out to group them.")
        values = data.embeddings if data.embeddings.size else data.records
        to_items, hashes = _distinct(values, data.pairs, n_clusters)
        name_ids = _codes_by_item(known, to_items)
        if (name_ids == NOWHERE).all():
            raise InputError("Every image is marked as belonging nowhere. Leave some unmarked.")
        if n_clusters and (n := max(1, int(data.good[to_items.up].sum()))) < n_clusters:
            raise InputError(
                f"Without poor faces, {n} distinct ones are left. Ask for at most {n} clusters."
            )
        return cls(data, to_items, hashes, known, name_ids)

    @cached_property
    def grouped(self) -> ByItem:
        """The items that may form clusters: no rejected ones or poor faces, yet at least one."""
        kept = self.name_ids != NOWHERE
        good = kept & self.data.good[self.to_items.up]
        return good if good.any() else np.arange(len(kept)) == kept.argmax()

    @property
    def counts(self) -> ByItem:
        """How many images each item stands for, in the grouping.

        A copy in a sorted folder adds none. Exporting there would else change the next run.
        Nor does a RAW beside its JPEG.
        """
        counted = (self.known.name_ids != NOWHERE) & self.data.are_inputs
        counted[list(self.data.pairs)] = False
        kept = self.to_items.down[counted]
        return np.bincount(kept, minlength=len(self.name_ids)).clip(1) * self.grouped

    def sample(self, leaders: ByItem) -> Array:
        """The records of some of these leaders at random; or of any items, if leaders are few.

        A handful of pictures can show nothing but what parts them from each other's shots.
        """
        kept = np.flatnonzero(self.name_ids != NOWHERE)
        chosen = sorted_set(leaders[kept])
        chosen = chosen if len(chosen) > MOST_NEIGHBORS else kept
        return self.data.records[self.to_items.up[chosen[:SAMPLE_SIZE]]]

    def items(self, measure: Measure) -> ByItem:
        """What the measure compares. Made in the items' own order, which fixes all rounding."""
        records, embeddings, firsts = self.data.records, self.data.embeddings, self.to_items.up
        items = np.empty(len(firsts), measure.items(records[:1], embeddings[:1]).dtype)
        for part in slices(len(firsts), _CHUNK):
            items[part] = measure.items(records[firsts[part]], embeddings[firsts[part]])
        return items


def _distinct(values: Rows, pairs: Pairs, n_clusters: int | None) -> tuple[Reduction, ByItem]:
    """The map from images to the distinct ones, in the order of their hashes; and those hashes.

    Every later step sees this order, so neither names nor the input's order can change a result,
    and the first items are a random sample.
    """
    hashes = np.empty(len(values), "S16")
    for part in slices(len(values), _CHUNK):
        rows = values[part].view(np.uint8).reshape(part.stop - part.start, -1)
        hashes[part] = [hashlib.sha256(row.data).digest() for row in rows]
    hashes[list(pairs)] = hashes[list(pairs.values())]  # Their faces have other boxes.
    to_items = Reduction.by_key(hashes)
    for raw in np.intersect1d(to_items.up, list(pairs)).astype(int).tolist():
        to_items.up[to_items.down[raw]] = pairs[raw]
    n = len(to_items.up)
    if (n_clusters or 0) > n:
        raise InputError(
            f"Cannot make {n_clusters} clusters from {n} distinct image{'s' * (n > 1)}. "
            f"Ask for at most {n}, or leave the number out."
        )
    return to_items, hashes[to_items.up]


def _codes_by_item(known: Known, to_items: Reduction) -> ByItem:
    """Identical images may be named apart. Their item is rejected only if all of them are."""
    name_ids = np.full(len(to_items.up), NOWHERE)
    np.maximum.at(name_ids, to_items.down, known.name_ids)
    return name_ids

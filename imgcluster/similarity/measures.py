"""What neighbours are ranked by: a step for each item, and a step for each pair."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from imgcluster.indexing import Array, ByImage
from imgcluster.reading.batches import Recipe
from imgcluster.reading.thumbnails import GRAY_BYTES, THUMBNAIL_BYTES, gray_part, turned
from imgcluster.runtime.progress import slices
from imgcluster.similarity import codes, pairs, structure
from imgcluster.similarity.recipes import Thumbnails
from imgcluster.similarity.structure import Structure


def as_items(thumbnails: Array, vectors: Array) -> Array:
    """One array with the fields `thumbnail` and `vector`, which is all that a measure compares."""
    fields = [
        ("thumbnail", np.uint8, THUMBNAIL_BYTES),
        ("vector", vectors.dtype, vectors.shape[1:]),
    ]
    items = np.empty(len(thumbnails), np.dtype(fields, align=True))
    items["thumbnail"], items["vector"] = thumbnails, vectors
    return items


def grays_of(items: Array) -> Array:
    """The bytes of each item that its structure depends on."""
    return items["thumbnail"][:, :GRAY_BYTES]


@dataclass(frozen=True, eq=False)
class Measure(ABC):
    """A distance between items, split into a step per item and a step per pair."""

    burst_distance: ClassVar[float] = 0.06
    """Items further apart than this, by `burst_distances`, are never one burst."""

    same_distance: ClassVar[float | None] = None
    """Where it is known for any set: items are of one kind up to this distance."""

    is_fitted: ClassVar[bool] = False
    """Whether another set would get another measure."""

    def recipe(self, network: str | None) -> Recipe:
        """How pictures become the records that `items` takes. `network` is where that now is."""
        return Thumbnails()

    @property
    def shares(self) -> dict[str, float]:
        """How much of the distance each cue decides."""
        return {"structure": 1.0}

    @property
    def treatments(self) -> list[str]:
        """What was done to all pictures before they were compared."""
        return []

    @property
    def turns(self) -> tuple[int, ...]:
        """The orientations in which an item is tried, as `thumbnails.turned` numbers them."""
        return (0,)

    @property
    def n_turns(self) -> int:
        return len(self.turns)

    @property
    def embedding_length(self) -> int:
        """The length of the embeddings that the user must supply, or 0."""
        return 0

    def items(self, records: ByImage, embeddings: ByImage) -> ByImage:
        return as_items(records["whole"]["thumbnail"], embeddings)

    def burst_distances(self, items: Array, starts: Array, ends: Array, distances: Array) -> Array:
        """The part of these pairs' distances that noise and recompression hardly change."""
        return distances

    @property
    @abstractmethod
    def row_length(self) -> int:
        """The number of values that `rows` gives for one item."""

    @abstractmethod
    def rows(self, items: Array, turn: int = 0) -> Array:
        """The float32 rows that `distances` works on. `turn` is a position in `turns`."""

    @abstractmethod
    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        """From each chosen row to each of the LANES items of a `pairs.make_block` block."""

    def table(self, items: Array) -> Array:
        """The distances between all of a few items."""
        n, rows = len(items), self.rows(items)
        out = np.full((n, n), np.inf, np.float32)
        for turn in range(self.n_turns):
            others = self.rows(items, turn) if turn else rows
            for run in slices(n, pairs.LANES):
                found = self.distances(rows, np.arange(run.stop), pairs.make_block(others[run]))
                held = out[: run.stop, run]
                np.minimum(held, found[:, : held.shape[1]], out=held)
        np.fill_diagonal(out, 0)
        return np.minimum(out, out.T)


@dataclass(frozen=True, eq=False)
class SketchedMeasure(Measure):
    """A measure for which candidates can be proposed, and single pairs compared.

    A pair's distance is that of its vectors, plus any of its structure. The second is the costly
    part, and depends on nothing that is fitted to a set but `structure` itself.
    """

    @property
    def structure(self) -> Structure | None:
        return None

    @property
    def structure_scales(self) -> tuple[float, float]:
        """What structure's distances, and its sketches, are multiplied by."""
        return 1.0, 1.0

    @abstractmethod
    def sketch(self, rows: Array) -> Array:
        """Vectors whose Euclidean neighbours are likely to be true neighbours."""

    def vectors(self, items: Array, turn: int = 0) -> Array:
        return np.array(items["vector"], np.float32)

    @abstractmethod
    def vector_distances(self, first: Array, starts: Array, second: Array, ends: Array) -> Array:
        """From each vector `first[starts[i]]` to `second[ends[i]]`."""


@dataclass(frozen=True, eq=False)
class OnPictures(Measure):
    wavelet: str
    any_orientation: bool

    @property
    def turns(self) -> tuple[int, ...]:
        return tuple(range(8)) if self.any_orientation else (0,)


class Span(NamedTuple):
    """A part of an item's vector, whose Euclidean distance is one term of a sum."""

    start: int
    stop: int
    scale: float
    sketch_scale: float


@dataclass(frozen=True, eq=False)
class SummedMeasure(OnPictures, SketchedMeasure):
    """Structure's distance plus Euclidean ones. A row holds any subbands, and then a vector."""

    @property
    @abstractmethod
    def spans(self) -> list[Span]: ...

    @property
    def _vector_start(self) -> int:
        return structure.ROW_LENGTH if self.structure else 0

    @property
    def row_length(self) -> int:
        return self._vector_start + (self.spans[-1].stop if self.spans else 0)

    def rows(self, items: Array, turn: int = 0) -> Array:
        out = np.empty((len(items), self.row_length), np.float32)
        if self.structure:
            self.structure.fill(turned(gray_part(items["thumbnail"]), self.turns[turn]), out)
        out[:, self._vector_start :] = self.vectors(items, turn)
        return out

    def sketch(self, rows: Array) -> Array:
        vectors = rows[:, self._vector_start :]
        parts = [span.sketch_scale * vectors[:, span.start : span.stop] for span in self.spans]
        if self.structure:
            parts.append(self.structure_scales[1] * structure.sketch(rows))
        return np.hstack(parts)

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        at, total = self._vector_start, np.zeros((len(chosen), pairs.LANES), np.float32)
        for start, stop, scale, _ in self.spans:
            total += scale * np.sqrt(
                pairs.squared_distances(rows, chosen, block, at + start, at + stop)
            )
        if self.structure:
            total += self.structure_scales[0] * structure.distances(rows, chosen, block)
        return total

    def vector_distances(self, first: Array, starts: Array, second: Array, ends: Array) -> Array:
        total = np.zeros(len(starts), np.float32)
        for start, stop, scale, _ in self.spans:
            total += scale * np.sqrt(
                codes.squared_distances(first, starts, second, ends, start, stop)
            )
        return total

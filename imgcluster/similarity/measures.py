"""What neighbours are ranked by: a step for each item, and a step for each pair."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from imgcluster.indexing import Array, ByImage
from imgcluster.reading.batches import Recipe
from imgcluster.reading.thumbnails import (
    THUMBNAIL_BYTES,
)
from imgcluster.runtime.progress import slices
from imgcluster.similarity import codes, pairs, structure
from imgcluster.similarity.recipes import Thumbnails


def as_items(thumbnails: Array, vectors: Array) -> Array:
    """One array with the fields `thumbnail` and `vector`, which is all that a measure compares."""
    fields = [
        ("thumbnail", np.uint8, THUMBNAIL_BYTES),
        ("vector", vectors.dtype, vectors.shape[1:]),
    ]
    items = np.empty(len(thumbnails), np.dtype(fields, align=True))
    items["thumbnail"], items["vector"] = thumbnails, vectors
    return items


@dataclass(frozen=True, eq=False)
class Measure(ABC):
    """A distance between items, split into a step per item and a step per pair."""

    burst_distance: ClassVar[float] = 0.06
    """Items further apart than this, by `burst_distances`, are never one burst."""

    same_distance: ClassVar[float | None] = None
    """Where it is known for any set: items are of one kind up to this distance."""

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
    def n_turns(self) -> int:
        """In how many orientations an item is tried."""
        return 1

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
        """The float32 rows that `distances` works on."""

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
    """A measure for which candidates can be proposed, and single pairs compared."""

    @abstractmethod
    def sketch(self, rows: Array) -> Array:
        """Vectors whose Euclidean neighbours are likely to be true neighbours."""

    @property
    def code_length(self) -> int:
        return self.row_length

    def codes(self, rows: Array) -> Array:
        """The rows in the short form that `pair_distances` works on."""
        return rows

    @abstractmethod
    def pair_distances(self, first: Array, starts: Array, second: Array, ends: Array) -> Array:
        """From each code `first[starts[i]]` to `second[ends[i]]`."""


@dataclass(frozen=True, eq=False)
class OnPictures(Measure):
    wavelet: str
    any_orientation: bool

    @property
    def n_turns(self) -> int:
        return 8 if self.any_orientation else 1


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
    def structure_scales(self) -> tuple[float, float]:
        """For distances and for sketches; zero where structure is left out."""
        return 1.0, 1.0

    @property
    def _vector_length(self) -> int:
        return self.spans[-1].stop if self.spans else 0

    @property
    def row_length(self) -> int:
        return structure.ROW_LENGTH * bool(self.structure_scales[0]) + self._vector_length

    @property
    def code_length(self) -> int:
        return codes.LENGTH * bool(self.structure_scales[0]) + self._vector_length

    def sketch(self, rows: Array) -> Array:
        vectors = rows[:, self.row_length - self._vector_length :]
        parts = [span.sketch_scale * vectors[:, span.start : span.stop] for span in self.spans]
        if self.structure_scales[0]:
            parts.append(self.structure_scales[1] * structure.sketch(rows))
        return np.hstack(parts)

    def codes(self, rows: Array) -> Array:
        out, length = np.empty((len(rows), self.code_length), np.float32), self._vector_length
        if self.structure_scales[0]:
            structure.encode(rows, out)
        out[:, self.code_length - length :] = rows[:, self.row_length - length :]
        return out

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        return self._sum(structure.distances, pairs.squared_distances, rows, chosen, block)

    def pair_distances(self, first: Array, starts: Array, second: Array, ends: Array) -> Array:
        return self._sum(
            structure.pair_distances, codes.squared_distances, first, starts, second, ends
        )

    def _sum(
        self, of_structure: Callable[..., Array], squares: Callable[..., Array], *given: Array
    ) -> Array:
        at = given[0].shape[1] - self._vector_length
        terms = [s.scale * np.sqrt(squares(*given, at + s.start, at + s.stop)) for s in self.spans]
        if scale := self.structure_scales[0]:
            terms.append(scale * of_structure(*given))
        return np.sum(terms, 0)

"""What neighbours are ranked by, and the measures that have nothing to fit to a set."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from imgcluster.indexing import Array, ByImage
from imgcluster.reading.batches import Recipe
from imgcluster.reading.thumbnails import (
    COLOR_SIDE,
    SIDE,
    THUMBNAIL_BYTES,
    color_part,
    gray_part,
    turned,
)
from imgcluster.runtime.progress import slices
from imgcluster.similarity import pairs, structure
from imgcluster.similarity.networks import faces
from imgcluster.similarity.networks.extras import require
from imgcluster.similarity.published import PublishedIndex
from imgcluster.similarity.recipes import Thumbnails
from imgcluster.similarity.structure import Structure

_PAPER_ORIENTATIONS = 8
_PAPER_BATCH = 32
_PAPER_SKETCH_STEP = 3

# The distance added for each unit of root-mean-square CIELAB chroma difference.
_CHROMA_WEIGHT = 0.01
_CHROMA_LENGTH = 2 * COLOR_SIDE * COLOR_SIDE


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
    def sketch(self, rows: Array) -> Array:
        """Vectors whose Euclidean neighbours are likely to be true neighbours."""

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
class OnPictures(Measure):
    wavelet: str
    any_orientation: bool

    @property
    def n_turns(self) -> int:
        return 8 if self.any_orientation else 1


@dataclass(frozen=True, eq=False)
class PaperMeasure(OnPictures):
    """1 − the published CW-SSIM, at the thumbnail's finest level. The paper names no level."""

    burst_distance = 0.0

    @property
    def _index(self) -> PublishedIndex:
        return PublishedIndex((SIDE, SIDE), 1, _PAPER_ORIENTATIONS, self.wavelet)

    @property
    def row_length(self) -> int:
        return self._index.row_length

    def rows(self, items: Array, turn: int = 0) -> Array:
        gray = np.ascontiguousarray(turned(gray_part(items["thumbnail"]), turn)) / np.float32(255)
        return np.vstack([self._index.rows(gray[part]) for part in slices(len(gray), _PAPER_BATCH)])

    def sketch(self, rows: Array) -> Array:
        side, step = SIDE - pairs.WINDOW + 1, _PAPER_SKETCH_STEP
        energies = rows.reshape(len(rows), _PAPER_ORIENTATIONS, -1)[:, :, -side * side :]
        return np.log(energies.reshape(-1, side, side)[:, ::step, ::step]).reshape(len(rows), -1)

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        return 1 - self._index.compare(rows, chosen, block)


@dataclass(frozen=True, eq=False)
class ChromaMeasure(OnPictures):
    """Structure, plus the layout of colour. Models of format 1 place new images by it."""

    color: bool

    @property
    def row_length(self) -> int:
        return structure.ROW_LENGTH + self.color * _CHROMA_LENGTH

    def rows(self, items: Array, turn: int = 0) -> Array:
        out = np.empty((len(items), self.row_length), np.float32)
        Structure(self.wavelet).fill(turned(gray_part(items["thumbnail"]), turn), out)
        if self.color:
            from skimage.color import rgb2lab

            chroma = rgb2lab(turned(color_part(items["thumbnail"]), turn))[..., 1:]
            out[:, -_CHROMA_LENGTH:] = chroma.reshape(len(items), -1) * _CHROMA_WEIGHT / COLOR_SIDE
        return out

    def sketch(self, rows: Array) -> Array:
        return np.hstack([structure.sketch(rows), rows[:, structure.ROW_LENGTH :] / _CHROMA_WEIGHT])

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        squares = pairs.squared_distances(rows, chosen, block, structure.ROW_LENGTH, rows.shape[1])
        return structure.distances(rows, chosen, block) + np.sqrt(squares)


@dataclass(frozen=True, eq=False)
class CosineMeasure(Measure):
    """1 − the cosine between embeddings, which must have unit length."""

    length: int

    burst_distance = 1e-4

    @property
    def shares(self) -> dict[str, float]:
        return {"embeddings": 1.0}

    @property
    def embedding_length(self) -> int:
        return self.length

    @property
    def row_length(self) -> int:
        return self.length

    def rows(self, items: Array, turn: int = 0) -> Array:
        return np.array(items["vector"], np.float32)

    def sketch(self, rows: Array) -> Array:
        return rows

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        return pairs.squared_distances(rows, chosen, block, 0, self.length) / 2


@dataclass(frozen=True, eq=False)
class FaceMeasure(CosineMeasure):
    """The Euclidean distance between face descriptors."""

    length: int = faces.LENGTH

    burst_distance = 0.15
    # The network was trained to part people at 0.6, a pair at a time. Among many faces, some
    # other person is often a little nearer than that.
    same_distance = 0.5

    def recipe(self, network: str | None) -> Recipe:
        require("faces")
        return faces.Faces()

    @property
    def shares(self) -> dict[str, float]:
        return {"faces": 1.0}

    @property
    def embedding_length(self) -> int:
        return 0

    def items(self, records: ByImage, embeddings: ByImage) -> ByImage:
        return as_items(records["whole"]["thumbnail"], records["face"])

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        return np.sqrt(2 * super().distances(rows, chosen, block))

"""The measures that have nothing to fit to a set."""

from dataclasses import dataclass

import numpy as np

from imgcluster.indexing import Array, ByImage
from imgcluster.reading.batches import Recipe
from imgcluster.reading.thumbnails import COLOR_SIDE, SIDE, color_part, gray_part, turned
from imgcluster.runtime.progress import slices
from imgcluster.similarity import codes, pairs
from imgcluster.similarity.measures import (
    OnPictures,
    SketchedMeasure,
    Span,
    SummedMeasure,
    as_items,
)
from imgcluster.similarity.networks import faces
from imgcluster.similarity.networks.extras import require
from imgcluster.similarity.published import PublishedIndex
from imgcluster.similarity.structure import Structure

_PAPER_ORIENTATIONS = 8
_PAPER_BATCH = 32

# The distance added for each unit of root-mean-square CIELAB chroma difference.
_CHROMA_WEIGHT = 0.01
_CHROMA_LENGTH = 2 * COLOR_SIDE * COLOR_SIDE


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

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        return 1 - self._index.compare(rows, chosen, block)


@dataclass(frozen=True, eq=False)
class ChromaMeasure(SummedMeasure):
    """Structure, plus the layout of colour. Models of format 1 place new images by it."""

    color: bool

    @property
    def spans(self) -> list[Span]:
        return [Span(0, _CHROMA_LENGTH, 1.0, 1 / _CHROMA_WEIGHT)] * self.color

    @property
    def structure(self) -> Structure:
        return Structure(self.wavelet)

    def vectors(self, items: Array, turn: int = 0) -> Array:
        if not self.color:
            return np.empty((len(items), 0), np.float32)
        from skimage.color import rgb2lab

        chroma = rgb2lab(turned(color_part(items["thumbnail"]), turn))[..., 1:]
        return (chroma.reshape(len(items), -1) * _CHROMA_WEIGHT / COLOR_SIDE).astype(np.float32)


@dataclass(frozen=True, eq=False)
class CosineMeasure(SketchedMeasure):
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
        return self.vectors(items)

    def sketch(self, rows: Array) -> Array:
        return rows

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        return self._of_squares(pairs.squared_distances(rows, chosen, block, 0, self.length))

    def vector_distances(self, first: Array, starts: Array, second: Array, ends: Array) -> Array:
        return self._of_squares(
            codes.squared_distances(first, starts, second, ends, 0, self.length)
        )

    def _of_squares(self, squares: Array) -> Array:
        return squares / 2


@dataclass(frozen=True, eq=False)
class FaceMeasure(CosineMeasure):
    """The Euclidean distance between face descriptors."""

    length: int = faces.LENGTH
    as_format_2: bool = False
    """Models of that format place each new face by its distance alone."""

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

    def _of_squares(self, squares: Array) -> Array:
        return np.sqrt(squares)

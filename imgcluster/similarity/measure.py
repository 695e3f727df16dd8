"""What neighbours are ranked by: any CW-SSIM of two thumbnails, plus distances between vectors.

CW-SSIM is the costly part. It depends on nothing that is fitted to a set, so it can be cached.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from imgcluster.options import WAVELETS
from imgcluster.reading.batches import Extractor
from imgcluster.reading.thumbnails import GRAY_BYTES, THUMBNAIL_BYTES, gray_part, turned
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array, ByImage
from imgcluster.runtime.progress import slices
from imgcluster.similarity import euclidean
from imgcluster.similarity.cw_ssim import BATCH, CwSsim, TwoLevels, sketches_of
from imgcluster.similarity.extractors import ThumbnailExtractor

ALL_TURNS = tuple(range(8))
_STRIP = 128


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
    """The bytes of each item that CW-SSIM depends on."""
    return items["thumbnail"][:, :GRAY_BYTES]


@dataclass(frozen=True, eq=False)
class Measure(ABC):
    """A distance between items. A `turn` is a position in `turns`."""

    burst_distance: ClassVar[float] = 0.06
    """Items further apart than this, by `burst_distances`, are never one burst."""
    same_distance: ClassVar[float | None] = None
    """Where it is known for any set: items are of one kind up to this distance."""
    is_fitted: ClassVar[bool] = False
    """Whether another set would get another measure."""
    tells_people_apart: ClassVar[bool] = False
    """Whether poor faces and faces in one photo get the rules of `grouping.people`."""
    has_sketches: ClassVar[bool] = True
    """Whether the approximate search can run on it."""

    @property
    @abstractmethod
    def shares(self) -> dict[str, float]:
        """How much of the distance each cue decides."""

    @property
    @abstractmethod
    def words(self) -> dict[str, str]:
        """What the user is told of each cue."""

    def extractor(self, network: str | None) -> Extractor:
        """How pictures become the records that `items` takes. `network` is where that now is."""
        return ThumbnailExtractor()

    @property
    def treatments(self) -> list[str]:
        """What was done to all pictures before they were compared."""
        return []

    @property
    def turns(self) -> tuple[int, ...]:
        """The orientations in which an item is tried, as `thumbnails.turned` numbers them."""
        return (0,)

    @property
    def embedding_length(self) -> int:
        """The length of the embeddings that the user must supply, or 0."""
        return 0

    @property
    def cw_ssim(self) -> CwSsim | None:
        return None

    @property
    def cw_ssim_scale(self) -> float:
        return 1.0

    def items(self, records: ByImage, embeddings: ByImage) -> ByImage:
        return as_items(records["whole"]["thumbnail"], embeddings)

    def grays(self, items: Array, turn: int = 0) -> Array:
        return turned(gray_part(items["thumbnail"]), self.turns[turn])

    def vectors(self, items: Array, turn: int = 0) -> list[Array]:
        """An array for each Euclidean term of the distance, as `euclidean.padded` makes it."""
        return []

    def vector_distances(
        self, first: list[Array], starts: Array, second: list[Array], ends: Array
    ) -> Array:
        """The vectors' part of the distance, from each item `starts[i]` to `ends[i]`."""
        total = np.zeros(len(starts), np.float32)
        for term, (own, others) in enumerate(zip(first, second, strict=True)):
            total += self._term(term, euclidean.squared_distances(own, starts, others, ends))
        return total

    def _term(self, term: int, squares: Array) -> Array:
        """What a term adds to the distance, from its squared Euclidean distances."""
        return np.sqrt(squares)

    def sketches(self, items: Array, turn: int, of_cw_ssim: Array | None) -> Array:
        """Vectors whose Euclidean neighbours are likely to be true neighbours."""
        return items["vector"].astype(np.float32)

    def descriptors(self, items: Array) -> list[Array]:
        """For each of `shares`, vectors that are near where that cue finds items alike."""
        of_cw_ssim = [self._energies(items, TwoLevels(WAVELETS[0]))] if self.cw_ssim else []
        return [np.hstack(of_cw_ssim + self.vectors(items))]

    def _energies(self, items: Array, cw_ssim: TwoLevels) -> Array:
        """CW-SSIM's sketches, as their mean over the orientations that count as one."""

        def of_batch(part: slice) -> Array:
            turns = (self.grays(items[part], turn) for turn in range(len(self.turns)))
            return np.mean([sketches_of(cw_ssim.subbands(grays)) for grays in turns], 0)

        tasks = [(part,) for part in slices(len(items), BATCH)]
        return np.vstack(list(parallel.run(of_batch, tasks, None, None, local=True)))

    def burst_distances(self, items: Array, starts: Array, ends: Array, distances: Array) -> Array:
        """The part of these pairs' distances that noise and recompression hardly change."""
        return distances

    def differ(self, items: Array, starts: Array, ends: Array) -> Array:
        """Which of these pairs show different things in some place, however near they are."""
        return np.zeros(len(starts), bool)

    def lie_alike(self, items: Array, starts: Array, ends: Array) -> Array:
        """Which of these pairs are the same in most places, as a fixed camera's frames are."""
        return np.zeros(len(starts), bool)

    def table(self, items: Array, n_jobs: int | None = None) -> Array:
        """The distances between all of a few items."""
        rows = self.cw_ssim.rows(self.grays(items)) if self.cw_ssim else None
        table = np.full((len(items), len(items)), np.inf, np.float32)

        def fill(strip: slice) -> None:
            earlier = slice(strip.stop)
            lower = np.tri(strip.stop, k=-1, dtype=bool)[strip]
            kept = (None, None) if rows is None else (rows[strip], rows[earlier])
            table[strip, earlier] = self.between(
                items[strip], items[earlier], lower, kept[0], kept[1]
            )

        longest_first = [(strip,) for strip in reversed(slices(len(items), _STRIP))]
        list(parallel.run(fill, longest_first, None, n_jobs, local=True))
        np.fill_diagonal(table, 0)
        return np.minimum(table, table.T)

    def between(
        self,
        first: Array,
        second: Array,
        wanted: Array,
        first_rows: Array | None = None,
        second_rows: Array | None = None,
        known: Array | None = None,
    ) -> Array:
        """A table from the `first` items to the `second`, with inf where a pair is not `wanted`.

        The items' rows for CW-SSIM are made here, unless they are given. `known` has a table of
        CW-SSIM's distances for each turn, with NaN for those that it lacks. They are filled in.
        """
        starts, ends = np.nonzero(wanted)
        least = np.full(len(starts), np.inf, np.float32)
        others = self.vectors(second)
        if self.cw_ssim and second_rows is None:
            second_rows = self.cw_ssim.rows(self.grays(second))
        for turn in range(len(self.turns)):
            distances = self.vector_distances(self.vectors(first, turn), starts, others, ends)
            if self.cw_ssim and second_rows is not None:
                costly = np.where(wanted, np.nan if known is None else known[turn], np.float32(0))
                if np.isnan(costly).any():
                    own = None if turn else first_rows
                    own = self.cw_ssim.rows(self.grays(first, turn)) if own is None else own
                    self.cw_ssim.fill_table(costly, own, second_rows)
                if known is not None:
                    np.copyto(known[turn], costly, where=wanted)
                distances += self.cw_ssim_scale * costly[wanted]
            np.minimum(least, distances, out=least)
        table = np.full(wanted.shape, np.inf, np.float32)
        table[wanted] = least
        return table

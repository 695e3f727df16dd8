"""One distance from several cues: the sum of theirs, each at its own scale."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imgcluster.reading.batches import Extractor
from imgcluster.reading.region import EVERYTHING, Region
from imgcluster.runtime.indexing import Array, ByImage
from imgcluster.runtime.progress import slices
from imgcluster.similarity import angles, euclidean
from imgcluster.similarity.changes import band_of, differ_in_one_place, lie_alike
from imgcluster.similarity.cue import ThumbnailCue, VectorCue
from imgcluster.similarity.cw_ssim import BATCH, TwoLevels
from imgcluster.similarity.extractors import CueExtractor, are_framed
from imgcluster.similarity.measure import ALL_TURNS, Measure, as_items

# Vectors cannot tell a burst from a tight group, so alone they must be this much nearer.
_BURST_WITHOUT_CW_SSIM = 100
_BOTH_ENDS = (0, 2)  # An outline often fails to say which end of an object is which.
HALF_TURN, QUARTER_TURNS = (2,), (1, 2, 3)
_CHUNK = 4096


class ThumbnailTerm(NamedTuple):
    cue: ThumbnailCue
    scale: float = 1.0
    """What its distance is multiplied by in the blend."""
    sketch_scale: float = 1.0


class VectorTerm(NamedTuple):
    """The Euclidean distance between a cue's vectors, as (values − mean) @ axes."""

    cue: VectorCue
    mean: Array
    axes: Array
    scale: float = 1.0
    sketch_scale: float = 1.0
    share: float = 1.0

    @property
    def length(self) -> int:
        return self.axes.shape[1] or len(self.mean)

    def vectors(self, values: Array) -> Array:
        out = np.empty((len(values), self.length), np.float16)
        for part in slices(len(values), _CHUNK):
            projected = (values[part] - self.mean) @ self.axes if self.axes.size else values[part]
            out[part] = self.cue.finished(projected)
        return out


@dataclass(frozen=True, eq=False)
class Blend(Measure):
    wavelet: str
    any_orientation: bool
    thumbnail_term: ThumbnailTerm | None
    vector_terms: tuple[VectorTerm, ...] = ()
    framed: bool = False
    relit: bool = False
    levelled: bool = False
    """Whether framed objects are turned to lie level, since they lie at any angle."""
    turned: tuple[int, ...] = ()
    """The quarter turns by which some pictures lie from their kind."""
    region: Region = EVERYTHING

    is_fitted = True

    def extractor(self, network: str | None) -> Extractor:
        cues = tuple(term.cue.reopened(network) for term in self.vector_terms)
        return CueExtractor(cues, self.any_orientation, self.region)

    @property
    def shares(self) -> dict[str, float]:
        shares = {term.cue.name: term.share for term in self.vector_terms}
        if self.thumbnail_term:
            return {self.thumbnail_term.cue.name: 1 - sum(shares.values())} | shares
        return shares

    @property
    def words(self) -> dict[str, str]:
        terms = self.thumbnail_term, *self.vector_terms
        return {term.cue.name: term.cue.words for term in terms if term}

    @property
    def treatments(self) -> list[str]:
        applied = {
            "unmarked": self.region.marks,
            "cropped": self.region.is_cropped,
            "framed": self.framed,
            "levelled": self.levelled,
            "relit": self.relit,
            "turned": self.turned,
        }
        return [name for name in applied if applied[name]]

    @property
    def turns(self) -> tuple[int, ...]:
        if not self.thumbnail_term:
            return (0,)
        if self.any_orientation:
            return ALL_TURNS
        return _BOTH_ENDS if self.levelled else (0, *self.turned)

    @property
    def cw_ssim(self) -> TwoLevels | None:
        term = self.thumbnail_term
        return term.cue.cw_ssim(self.wavelet, self.relit) if term else None

    @property
    def cw_ssim_scale(self) -> float:
        return self.thumbnail_term.scale if self.thumbnail_term else 0.0

    def values(self, records: Array, cue: VectorCue) -> Array:
        """One cue's part of the records."""
        values = (records if cue.is_costly else self._view(records))[cue.name]
        lie_any_way = self.levelled or self.turned == QUARTER_TURNS
        return cue.without_direction(values) if lie_any_way else values

    def _view(self, records: Array) -> Array:
        return records["framed" if self.framed else "whole"]

    def items(self, records: ByImage, embeddings: ByImage | None = None) -> ByImage:
        thumbnails = self._view(records)["thumbnail"]
        if self.levelled:
            thumbnails, objects = thumbnails.copy(), are_framed(records)
            thumbnails[objects] = angles.levelled(thumbnails[objects])
        vectors = [term.vectors(self.values(records, term.cue)) for term in self.vector_terms]
        return as_items(thumbnails, np.hstack([np.empty((len(records), 0), np.float16), *vectors]))

    def _by_term(self, vectors: Array) -> list[Array]:
        ends = np.cumsum([term.length for term in self.vector_terms], dtype=int)
        return np.split(vectors, ends, 1)[:-1]

    def vectors(self, items: Array, turn: int = 0) -> list[Array]:
        return [euclidean.padded(part) for part in self._by_term(items["vector"])]

    def _term(self, term: int, squares: Array) -> Array:
        return self.vector_terms[term].scale * np.sqrt(squares)

    def sketches(self, items: Array, turn: int, of_cw_ssim: Array | None) -> Array:
        parts = zip(self.vector_terms, self._by_term(items["vector"]), strict=True)
        scaled = [term.sketch_scale * part.astype(np.float32) for term, part in parts]
        if self.thumbnail_term and of_cw_ssim is not None:
            scaled.append(self.thumbnail_term.sketch_scale * of_cw_ssim)
        return np.hstack(scaled)

    def descriptors(self, items: Array) -> list[Array]:
        of_cw_ssim = [self._energies(items, self.cw_ssim)] if self.cw_ssim else []
        return of_cw_ssim + self.vectors(items)

    def differ(self, items: Array, starts: Array, ends: Array) -> Array:
        differ = np.ones(len(starts), bool)
        for part in slices(len(starts), BATCH):
            others = band_of(self.grays(items[ends[part]]))
            for turn in range(len(self.turns)):
                own = band_of(self.grays(items[starts[part]], turn))
                differ[part] &= differ_in_one_place(own, others, self.region.zoom)
        return differ

    def lie_alike(self, items: Array, starts: Array, ends: Array) -> Array:
        alike = np.empty(len(starts), bool)
        for part in slices(len(starts), BATCH):
            alike[part] = lie_alike(*(band_of(self.grays(items[x[part]])) for x in (starts, ends)))
        return alike

    def burst_distances(self, items: Array, starts: Array, ends: Array, distances: Array) -> Array:
        """CW-SSIM's own distance, and a little of any cue that noise does not disturb."""
        if not self.thumbnail_term:
            return distances * _BURST_WITHOUT_CW_SSIM
        rest, added, vectors = distances.copy(), np.zeros_like(distances), items["vector"]
        for part in slices(len(starts), _CHUNK):
            steps = np.subtract(vectors[starts[part]], vectors[ends[part]], dtype=np.float32)
            for term, step in zip(self.vector_terms, self._by_term(steps), strict=True):
                lengths = np.linalg.norm(step, axis=1)
                rest[part] -= term.scale * lengths
                added[part] += term.cue.burst_weight * lengths
        return np.maximum(rest / self.thumbnail_term.scale, 0) + added

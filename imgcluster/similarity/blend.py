"""One distance from several cues: the sum of theirs, each at its own scale."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from imgcluster.indexing import Array, ByImage
from imgcluster.reading.batches import Recipe
from imgcluster.runtime.progress import slices
from imgcluster.similarity import angles, color, texture
from imgcluster.similarity.measures import Span, SummedMeasure, as_items
from imgcluster.similarity.networks.network import Network
from imgcluster.similarity.recipes import Cues, are_framed
from imgcluster.similarity.structure import Structure

# Structure is blind to colour, so this share of Hellinger's distance parts a burst too.
_BURST_COLOR = 0.1
# The other cues cannot tell a burst from a tight group, so alone they must be this much nearer.
_BURST_WITHOUT_STRUCTURE = 100
_BOTH_ENDS = (0, 2)  # An outline often fails to say which end of an object is which.
_TINY = 1e-12
_CHUNK = 4096


class VectorCue(NamedTuple):
    """A cue that is the Euclidean distance between (values − mean) @ axes."""

    name: str
    mean: Array
    axes: Array
    """With no columns, the values are compared as they are."""
    scale: float = 1.0
    """What its distance is multiplied by in the blend."""
    share: float = 1.0
    sketch_scale: float = 1.0

    @property
    def length(self) -> int:
        return self.axes.shape[1] or len(self.mean)

    def vectors(self, values: Array) -> Array:
        out = np.empty((len(values), self.length), np.float16)
        for part in slices(len(values), _CHUNK):
            vectors = (values[part] - self.mean) @ self.axes if self.axes.size else values[part]
            if self.name == "network":  # Only its direction says what a picture shows.
                vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), _TINY)
            out[part] = vectors
        return out


@dataclass(frozen=True, eq=False)
class Blend(SummedMeasure):
    framed: bool = False
    relit: bool = False
    levelled: bool = False
    """Whether framed objects are turned to lie level, since they lie at any angle."""
    structure_scale: float = 1.0
    """0 where structure is left out."""
    structure_sketch_scale: float = 1.0
    vector_cues: tuple[VectorCue, ...] = ()
    network: Network | None = None
    as_format_2: bool = False
    """Whether pictures are cropped and framed as they were for models of that format."""

    is_fitted = True

    def recipe(self, network: str | None) -> Recipe:
        return Cues(
            self.any_orientation, self.network and self.network.found(network), self.as_format_2
        )

    @property
    def shares(self) -> dict[str, float]:
        shares = {cue.name: cue.share for cue in self.vector_cues}
        return ({"structure": 1 - sum(shares.values())} if self.structure_scale else {}) | shares

    @property
    def treatments(self) -> list[str]:
        return ["framed"] * self.framed + ["levelled"] * self.levelled + ["relit"] * self.relit

    @property
    def turns(self) -> tuple[int, ...]:
        if not self.structure_scale:
            return (0,)
        return _BOTH_ENDS if self.levelled and not self.any_orientation else super().turns

    @property
    def structure(self) -> Structure | None:
        return Structure(self.wavelet, self.relit) if self.structure_scale else None

    @property
    def structure_scales(self) -> tuple[float, float]:
        return self.structure_scale, self.structure_sketch_scale

    @property
    def spans(self) -> list[Span]:
        bounds = pairwise(accumulate((cue.length for cue in self.vector_cues), initial=0))
        both = zip(self.vector_cues, bounds, strict=True)
        return [Span(*span, cue.scale, cue.sketch_scale) for cue, span in both]

    def values(self, records: Array, name: str) -> Array:
        """One cue's part of the records."""
        if name == "network":
            return records[name]
        values = records["framed" if self.framed else "whole"][name]
        if self.levelled and name == "texture":
            return texture.without_direction(values)
        if self.levelled and name == "thumbnail":
            values, objects = values.copy(), are_framed(records)
            values[objects] = angles.levelled(values[objects])
        return values

    def items(self, records: ByImage, embeddings: ByImage | None = None) -> ByImage:
        vectors = [cue.vectors(self.values(records, cue.name)) for cue in self.vector_cues]
        none = np.empty((len(records), 0), np.float16)
        return as_items(self.values(records, "thumbnail"), np.hstack([none, *vectors]))

    def burst_distances(self, items: Array, starts: Array, ends: Array, distances: Array) -> Array:
        """Structure and a little colour. Noise is texture, so that cue would part a burst."""
        if not self.structure_scale:
            return distances * _BURST_WITHOUT_STRUCTURE
        rest, tint, vectors = distances.copy(), np.zeros_like(distances), items["vector"]
        for part in slices(len(starts), _CHUNK):
            steps = np.subtract(vectors[starts[part]], vectors[ends[part]], dtype=np.float32)
            for cue, (start, stop, *_) in zip(self.vector_cues, self.spans, strict=True):
                lengths = np.linalg.norm(steps[:, start:stop], axis=1)
                rest[part] -= cue.scale * lengths
                if cue.name == "color":
                    tint[part] = _BURST_COLOR * lengths / color.UNIT
        return np.maximum(rest / self.structure_scale, 0) + tint

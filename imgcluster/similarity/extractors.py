"""What is computed once for each picture, and cached: its record."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from imgcluster.reading.batches import Extractor
from imgcluster.reading.decode import Decoded
from imgcluster.reading.framing import framed, without_bars
from imgcluster.reading.region import EVERYTHING, Region
from imgcluster.reading.thumbnails import THUMBNAIL_BYTES, as_rgb, small_pixels, thumbnails_of
from imgcluster.runtime.indexing import Array
from imgcluster.similarity.cue import VectorCue

_THUMBNAIL = ("thumbnail", np.uint8, THUMBNAIL_BYTES)


@dataclass(frozen=True)
class ThumbnailExtractor(Extractor):
    """Only a thumbnail of the whole picture."""

    on_white = False

    @property
    def dtype(self) -> np.dtype:
        return np.dtype([("whole", [_THUMBNAIL])])

    def prepare(self, decoded: Decoded) -> Array:
        return small_pixels(decoded.picture)

    def records(self, prepared: list[Any]) -> Array:
        return thumbnails_of(as_rgb(prepared)).view(self.dtype).ravel()


class _View(NamedTuple):
    """The whole picture, or its framed object."""

    small: Array
    prepared: dict[str, Any]
    """By the name of the cue."""


@dataclass(frozen=True)
class CueExtractor(Extractor):
    """A thumbnail and these cues, twice: for the picture's region, and around its object.

    Which of the two serves is decided later, for the set as a whole. Where no object lies on a
    plain ground, they are the same, and are computed once.
    """

    cues: tuple[VectorCue, ...]
    any_orientation: bool = False
    region: Region = EVERYTHING

    @property
    def side(self) -> int:
        return round(super().side * self.region.zoom)

    @property
    def costly(self) -> bool:
        return any(cue.is_costly for cue in self.cues)

    @property
    def dtype(self) -> np.dtype:
        view = [_THUMBNAIL, *((cue.name, cue.record) for cue in self.cues if not cue.is_costly)]
        once = [(cue.name, cue.record) for cue in self.cues if cue.is_costly]
        return np.dtype([("whole", view), ("framed", view), *once])

    def weights(self) -> bytes:
        return b"".join(cue.weights() for cue in self.cues)

    def open(self, weights: memoryview) -> None:
        for cue in self.cues:
            cue.open(weights)

    def prepare(self, decoded: Decoded) -> list[_View]:
        whole, around = self._whole_and_framed(decoded)
        views = [self._view(whole, self.cues)]
        if around is not whole:
            views.append(self._view(around, tuple(x for x in self.cues if not x.is_costly)))
        return views

    def _whole_and_framed(self, decoded: Decoded) -> tuple[Image.Image, Image.Image]:
        whole = self.region.of(without_bars(decoded.picture), decoded.size)
        return whole, whole if self.region.is_cropped else framed(whole)

    def _view(self, picture: Image.Image, cues: tuple[VectorCue, ...]) -> _View:
        small = small_pixels(picture)
        return _View(small, {x.name: x.prepare(picture, small, self.any_orientation) for x in cues})

    def records(self, prepared: list[Any]) -> Array:
        records = np.empty(len(prepared), self.dtype)
        views = [view for own in prepared for view in own]
        described = np.empty(len(views), self.dtype["whole"])
        described["thumbnail"] = thumbnails_of(as_rgb([view.small for view in views]))
        for cue in self.cues:
            seen = [view.prepared[cue.name] for view in views if cue.name in view.prepared]
            target = records if cue.is_costly else described
            target[cue.name] = cue.describe(seen, self.any_orientation)
        ends = np.cumsum([len(own) for own in prepared])
        records["whole"], records["framed"] = described[np.r_[0, ends[:-1]]], described[ends - 1]
        return records


def are_framed(records: Array) -> Array:
    """Which records of `CueExtractor` are of an object on a plain ground."""
    return (records["whole"]["thumbnail"] != records["framed"]["thumbnail"]).any(1)

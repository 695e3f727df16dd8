"""What is computed once for each picture, and cached: its record."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from imgcluster.indexing import Array
from imgcluster.options import Settings
from imgcluster.reading.batches import Recipe
from imgcluster.reading.framing import framed, without_bars
from imgcluster.reading.thumbnails import THUMBNAIL_BYTES, squeezed, thumbnail_of
from imgcluster.similarity import color, texture

_THUMBNAIL = ("thumbnail", np.uint8, THUMBNAIL_BYTES)
_CUES = [_THUMBNAIL, ("texture", np.float16, texture.LENGTH), ("color", np.uint8, color.LENGTH)]


@dataclass(frozen=True)
class Thumbnails:
    """Only a thumbnail of the whole picture."""

    on_white = False
    dtype = np.dtype([("whole", [_THUMBNAIL])])

    def prepare(self, picture: Image.Image) -> Array:
        return thumbnail_of(picture)

    def records(self, prepared: list[Any]) -> Array:
        return np.stack(prepared).view(self.dtype).ravel()


@dataclass(frozen=True)
class Cues:
    """Every cue twice: for the whole picture less any bars, and framed around its object.

    Which of the two serves is decided later, for the set as a whole.
    """

    any_orientation: bool

    on_white = True
    dtype = np.dtype([("whole", _CUES), ("framed", _CUES)])

    def prepare(self, picture: Image.Image) -> list[tuple[Array, Array, bytes]]:
        whole = without_bars(picture)
        around = framed(whole)
        return [_prepared(each) for each in ([whole] if around is whole else [whole, around])]

    def records(self, prepared: list[Any]) -> Array:
        thumbnails, grays, colors = zip(*(each for both in prepared for each in both), strict=True)
        cues = np.empty(len(thumbnails), _CUES)
        cues["thumbnail"] = thumbnails
        cues["texture"] = texture.describe(list(grays), self.any_orientation)
        cues["color"] = color.describe(list(colors))
        ends = np.cumsum([len(both) for both in prepared])
        records = np.empty(len(prepared), self.dtype)
        records["whole"], records["framed"] = cues[np.r_[0, ends[:-1]]], cues[ends - 1]
        return records


def _prepared(picture: Image.Image) -> tuple[Array, Array, bytes]:
    small = squeezed(picture)
    return thumbnail_of(small), texture.prepare(picture), color.prepare(small)


def recipe_for(settings: Settings, embeddings: Any) -> Recipe:
    plain = settings.preset == "paper" or embeddings is not None
    return Thumbnails() if plain else Cues(settings.any_orientation)

"""What is computed once for each picture, and cached: its record."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from imgcluster.indexing import Array
from imgcluster.options import Settings
from imgcluster.reading.batches import Recipe
from imgcluster.reading.decode import Decoded
from imgcluster.reading.framing import framed, without_bars
from imgcluster.reading.thumbnails import SIDE, THUMBNAIL_BYTES, as_rgb, small_pixels, thumbnails_of
from imgcluster.similarity import color, texture
from imgcluster.similarity.networks.extras import require
from imgcluster.similarity.networks.faces import Faces
from imgcluster.similarity.networks.network import Network

_THUMBNAIL = ("thumbnail", np.uint8, THUMBNAIL_BYTES)
_CUES = [_THUMBNAIL, ("texture", np.float16, texture.LENGTH), ("color", np.uint8, color.LENGTH)]


@dataclass(frozen=True)
class Thumbnails(Recipe):
    """Only a thumbnail of the whole picture."""

    on_white = False

    @property
    def dtype(self) -> np.dtype:
        return np.dtype([("whole", [_THUMBNAIL])])

    def prepare(self, decoded: Decoded) -> Array:
        return small_pixels(decoded.picture)

    def records(self, prepared: list[Any]) -> Array:
        return thumbnails_of(as_rgb(prepared)).view(self.dtype).ravel()


@dataclass(frozen=True)
class Cues(Recipe):
    """Every cue twice: for the whole picture less any bars, and framed around its object.

    Which of the two serves is decided later, for the set as a whole.
    """

    any_orientation: bool
    network: Network | None = None
    """It sees the whole picture only."""
    as_format_2: bool = False

    @property
    def costly(self) -> bool:
        return self.network is not None

    @property
    def dtype(self) -> np.dtype:
        length = self.network.length if self.network else 0
        return np.dtype([("whole", _CUES), ("framed", _CUES), ("network", np.float16, (length,))])

    def prepare(self, decoded: Decoded) -> tuple[list[tuple[Array, Array]], Any]:
        whole = without_bars(decoded.picture, self.as_format_2)
        around = framed(whole, self.as_format_2)
        seen = self.network.describe(whole, self.any_orientation) if self.network else ()
        return [_prepared(each) for each in ([whole] if around is whole else [whole, around])], seen

    def records(self, prepared: list[Any]) -> Array:
        prepared, seen = map(list, zip(*prepared, strict=True))
        smalls, grays = zip(*(each for both in prepared for each in both), strict=True)
        cues, rgb = np.empty(len(smalls), _CUES), as_rgb(smalls)
        cues["thumbnail"] = thumbnails_of(rgb)
        cues["texture"] = texture.describe(list(grays), self.any_orientation)
        cues["color"] = color.describe(rgb)
        ends = np.cumsum([len(both) for both in prepared])
        records = np.empty(len(prepared), self.dtype)
        records["whole"], records["framed"] = cues[np.r_[0, ends[:-1]]], cues[ends - 1]
        records["network"] = seen
        return records


def are_framed(records: Array) -> Array:
    """Which records of `Cues` are of an object on a plain ground."""
    return (records["whole"]["thumbnail"] != records["framed"]["thumbnail"]).any(1)


def _prepared(picture: Image.Image) -> tuple[Array, Array]:
    small = small_pixels(picture)
    tiny_gray = picture.mode == "L" and max(picture.size) <= SIDE
    return small, small[..., 0] if tiny_gray else texture.prepare(picture)


def recipe_for(settings: Settings, embeddings: Any) -> Recipe:
    if settings.faces:
        require("faces")
        return Faces()
    if settings.preset == "paper" or embeddings is not None:
        return Thumbnails()
    return Cues(settings.any_orientation, Network.at(settings.network) if settings.photos else None)

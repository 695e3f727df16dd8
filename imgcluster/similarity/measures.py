"""The distances that neighbours are ranked by: on thumbnails, or on a user's embeddings."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from imgcluster.indexing import Array
from imgcluster.options import Settings
from imgcluster.reading.thumbnails import COLOR_SIDE, GRAY_BYTES, SIDE, color_part, gray_part
from imgcluster.runtime.lanes import LANES
from imgcluster.runtime.progress import slices
from imgcluster.similarity import pairs
from imgcluster.similarity.pairs import GRID
from imgcluster.similarity.published import PublishedIndex
from imgcluster.similarity.wavelets import filter_bank, subbands

_LEVELS = (1, 2)
_ORIENTATIONS = 8
_BANDS = len(_LEVELS) * _ORIENTATIONS
_WINDOWS = (GRID // 2 - 1) ** 2
_BAND_LENGTH = 2 * GRID * GRID + _WINDOWS
_WEIGHTS = np.full(_WINDOWS, 2 / _WINDOWS / _BANDS, np.float32)

# The FFT joins opposite borders; a mirrored margin keeps that false edge out of the picture.
_MARGIN = 4
# Thumbnails are scaled to unit contrast, so exposure and bit depth drop out. The floor, in gray
# levels, keeps a blank image's noise from being blown up.
_CONTRAST_FLOOR = 4.0
# CW-SSIM's K for a window's sum: a few percent of a typical window's energy.
_CONSTANT = 0.02
# The distance added for each unit of root-mean-square CIELAB chroma difference.
_COLOR_WEIGHT = 0.01
_COLOR_LENGTH = 2 * COLOR_SIDE * COLOR_SIDE

_BATCH = 32


class Measure(Protocol):
    """A distance between items, split into a step per item and a step per pair."""

    @property
    def copy_distance(self) -> float:
        """Items further apart than this are never near-copies."""

    @property
    def row_length(self) -> int:
        """The number of values that `rows` gives for one item."""

    def items(self, thumbnails: Array, embeddings: Array) -> Array:
        """The part of each image's record that this measure looks at."""

    def rows(self, items: Array) -> Array:
        """The float32 rows that `distances` works on."""

    def other_views(self, items: Array) -> list[Array]:
        """Changed versions of the items that count as the same items."""

    def sketch(self, rows: Array) -> Array:
        """Short vectors whose Euclidean neighbours are likely to be true neighbours."""

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        """From each chosen row to each of the LANES items of a `pairs.make_block` block."""


@dataclass(frozen=True)
class _OnThumbnails:
    wavelet: str
    any_orientation: bool
    color: bool

    def items(self, thumbnails: Array, embeddings: Array) -> Array:
        return thumbnails if self.color else thumbnails[:, :GRAY_BYTES]

    def other_views(self, items: Array) -> list[Array]:
        if not self.any_orientation:
            return []
        parts = [gray_part(items), color_part(items)] if self.color else [gray_part(items)]
        views = []
        for view in range(1, 8):
            turned = (np.rot90(p[:, :, ::-1] if view > 3 else p, view, (1, 2)) for p in parts)
            views.append(np.hstack([part.reshape(len(items), -1) for part in turned]))
        return views


@dataclass(frozen=True)
class DefaultMeasure(_OnThumbnails):
    """1 − CW-SSIM over two pyramid levels with uniform pooling, plus a colour term."""

    copy_distance = 0.06

    @property
    def row_length(self) -> int:
        return _BANDS * _BAND_LENGTH + self.color * _COLOR_LENGTH

    def rows(self, items: Array) -> Array:
        side = SIDE + 2 * _MARGIN
        sampled = (side // 2, side // 2)
        # Sampling between pixels keeps the grid the same when an image is mirrored.
        bank = filter_bank(self.wavelet, (side, side), _LEVELS, _ORIENTATIONS, sampled, 0.5)
        out = np.empty((len(items), self.row_length), np.float32)
        for part in slices(len(items), _BATCH):
            gray = gray_part(items[part]).astype(np.float32)
            gray -= gray.mean((1, 2), keepdims=True)
            gray /= np.maximum(gray.std((1, 2), keepdims=True), _CONTRAST_FLOOR)
            padded = np.pad(gray, ((0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)), "symmetric")
            pairs.pack(subbands(padded, bank, sampled), _MARGIN // 2, 2, 2, _CONSTANT, out[part])
        if self.color:
            from skimage.color import rgb2lab

            chroma = rgb2lab(color_part(items))[..., 1:]
            out[:, -_COLOR_LENGTH:] = chroma.reshape(len(items), -1) * _COLOR_WEIGHT / COLOR_SIDE
        return out

    def sketch(self, rows: Array) -> Array:
        bands, color = np.hsplit(rows, [_BANDS * _BAND_LENGTH])
        energies = bands.reshape(len(rows), _BANDS, -1)[:, :, -_WINDOWS:]
        return np.hstack([np.log(energies).reshape(len(rows), -1), 100 * color])

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        scores = np.zeros((len(chosen), LANES), np.float32)
        pairs.compare_default(rows, chosen, block, _BANDS, _WEIGHTS, _CONSTANT, scores)
        out = np.maximum(1 - scores, 0)
        if self.color:
            out += np.sqrt(pairs.squared_distances(rows, chosen, block, _BANDS * _BAND_LENGTH))
        return out


@dataclass(frozen=True)
class PaperMeasure(_OnThumbnails):
    """1 − the published CW-SSIM, at the thumbnail's finest level. The paper names no level."""

    copy_distance = 0.0

    @property
    def _index(self) -> PublishedIndex:
        return PublishedIndex((SIDE, SIDE), 1, _ORIENTATIONS, self.wavelet)

    @property
    def row_length(self) -> int:
        return self._index.row_length

    def rows(self, items: Array) -> Array:
        gray = gray_part(items) / np.float32(255)
        return np.vstack([self._index.rows(gray[part]) for part in slices(len(gray), _BATCH)])

    def sketch(self, rows: Array) -> Array:
        side = SIDE - pairs.WINDOW + 1
        energies = rows.reshape(len(rows), _ORIENTATIONS, -1)[:, :, -side * side :]
        return np.log(energies.reshape(-1, side, side)[:, ::3, ::3]).reshape(len(rows), -1)

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        return 1 - self._index.compare(rows, chosen, block)


@dataclass(frozen=True)
class CosineMeasure:
    """1 − the cosine between embeddings, which must have unit length."""

    row_length: int
    copy_distance = 1e-4

    def items(self, thumbnails: Array, embeddings: Array) -> Array:
        return embeddings

    def rows(self, items: Array) -> Array:
        return np.array(items, np.float32)

    def other_views(self, items: Array) -> list[Array]:
        return []

    def sketch(self, rows: Array) -> Array:
        return rows

    def distances(self, rows: Array, chosen: Array, block: Array) -> Array:
        return pairs.squared_distances(rows, chosen, block, 0) / 2


def choose(settings: Settings, color: bool, embedding_length: int) -> Measure:
    if embedding_length:
        return CosineMeasure(embedding_length)
    kind = PaperMeasure if settings.preset == "paper" else DefaultMeasure
    return kind(settings.wavelet, settings.any_orientation, color)


def has_color(thumbnails: Array) -> bool:
    rgb = color_part(thumbnails)
    return bool((rgb != rgb[..., :1]).any())

"""The structure cue: 1 − CW-SSIM of gray thumbnails, over two pyramid levels."""

from dataclasses import dataclass

import numpy as np

from imgcluster.indexing import Array
from imgcluster.reading.thumbnails import SIDE, blurred
from imgcluster.runtime.lanes import LANES
from imgcluster.runtime.progress import slices
from imgcluster.similarity import codes, pairs
from imgcluster.similarity.pairs import GRID
from imgcluster.similarity.wavelets import filter_bank, subbands

_LEVELS = (1, 2)
_ORIENTATIONS = 8
_BANDS = len(_LEVELS) * _ORIENTATIONS
_WINDOWS = (GRID // 2 - 1) ** 2
_WEIGHTS = np.full(_WINDOWS, 2 / _WINDOWS / _BANDS, np.float32)
ROW_LENGTH = _BANDS * (2 * GRID * GRID + _WINDOWS)

# The FFT joins opposite borders; a mirrored margin keeps that false edge out of the picture.
_MARGIN = 4
# Thumbnails are scaled to unit contrast, so exposure and bit depth drop out. The floor, in gray
# levels, keeps a blank image's noise from being blown up.
_CONTRAST_FLOOR = 4.0
# CW-SSIM's K for a window's sum: a few percent of a typical window's energy.
_CONSTANT = 0.02

# Light multiplies a scene and changes slowly, so it is the smooth part of the logarithm.
_LIGHT_SIGMA = 2.0
_BLACK = 2.0  # Gray levels added before the logarithm.
_DETAIL_FLOOR = 0.02
_RELIT_CONTRAST = 64.0

_BATCH = 32


@dataclass(frozen=True)
class Structure:
    wavelet: str
    relit: bool = False
    """Whether shadows and uneven light are taken out first."""

    def fill(self, gray: Array, rows: Array) -> None:
        """Write the subbands of N×SIDE×SIDE thumbnails at the start of `rows`."""
        side = SIDE + 2 * _MARGIN
        sampled = (side // 2, side // 2)
        # Sampling between pixels keeps the grid the same when an image is mirrored.
        bank = filter_bank(self.wavelet, (side, side), _LEVELS, _ORIENTATIONS, sampled, 0.5)
        for part in slices(len(gray), _BATCH):
            batch = gray[part].astype(np.float32, order="C")
            batch = _evenly_lit(batch) if self.relit else batch
            batch -= batch.mean((1, 2), keepdims=True)
            batch /= np.maximum(batch.std((1, 2), keepdims=True), _CONTRAST_FLOOR)
            padded = np.pad(batch, ((0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)), "symmetric")
            pairs.pack(subbands(padded, bank, sampled), _MARGIN // 2, 2, 2, _CONSTANT, rows[part])


def distances(rows: Array, chosen: Array, block: Array) -> Array:
    scores = np.zeros((len(chosen), LANES), np.float32)
    pairs.compare_default(rows, chosen, block, _BANDS, _WEIGHTS, _CONSTANT, scores)
    return np.maximum(1 - scores, 0)


def encoded(rows: Array) -> Array:
    """The short form that `pair_distances` works on."""
    out = np.empty((len(rows), codes.LENGTH), np.float32)
    codes.encode(rows, _CONSTANT, out)
    return out


def pair_distances(first: Array, starts: Array, second: Array, ends: Array) -> Array:
    scores = np.empty(len(starts), np.float32)
    codes.compare(first, starts, second, ends, _CONSTANT, scores)
    return np.maximum(1 - scores, 0)


def sketch(rows: Array) -> Array:
    """The log energy of every window of every band."""
    energies = rows[:, :ROW_LENGTH].reshape(len(rows), _BANDS, -1)[:, :, -_WINDOWS:]
    return np.log(energies).reshape(len(rows), -1)


def _evenly_lit(gray: Array) -> Array:
    detail = np.log(gray + _BLACK)
    detail -= blurred(detail, _LIGHT_SIGMA)
    contrast = np.sqrt(blurred(detail * detail, _LIGHT_SIGMA))
    return _RELIT_CONTRAST * detail / (contrast + _DETAIL_FLOOR)

"""CW-SSIM between thumbnails, as a step for each image and a step for each pair."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from imgcluster.reading.thumbnails import blurred
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.lanes import LANES
from imgcluster.runtime.progress import slices
from imgcluster.similarity import pairs
from imgcluster.similarity.subbands import BAND_LENGTH, N_BANDS, N_VALUES, subbands_of

BATCH = 32  # The subbands of this many images fit in the processor's cache.
# Thumbnails are scaled to unit contrast, so exposure and bit depth drop out. The floor, in gray
# levels, keeps a blank image's noise from being blown up.
_CONTRAST_FLOOR = 4.0
# Light multiplies a scene and changes slowly, so it is the smooth part of the logarithm.
_LIGHT_SIGMA = 2.0
_BLACK = 2.0  # Gray levels added before the logarithm.
_DETAIL_FLOOR = 0.02
_RELIT_CONTRAST = 64.0


class CwSsim(ABC):
    """A variant of the index. Its repr tells it from all others."""

    @property
    @abstractmethod
    def row_length(self) -> int: ...

    @abstractmethod
    def _rows(self, gray: Array) -> Array: ...

    @abstractmethod
    def scores(self, rows: Array, chosen: Array, block: Array) -> Array:
        """Between each chosen row and each image of a block from `pairs.make_block`."""

    def rows(self, gray: Array) -> Array:
        """A float32 row for each of N×SIDE×SIDE thumbnails."""
        out = np.empty((len(gray), self.row_length), np.float32)
        for part in slices(len(gray), BATCH):
            out[part] = self._rows(gray[part])
        return out

    def fill_table(self, table: Array, own: Array, rows: Array) -> None:
        """Replace each NaN in `table[i, j]` by 1 − the index between `own[i]` and `rows[j]`."""
        missing = np.isnan(table)
        # Images that lack the same columns should share a block.
        order = np.argsort(missing.sum(1), kind="stable")
        order = order[missing.any(1)[order]]
        for part in slices(len(order), LANES):
            lines = order[part]
            columns = np.flatnonzero(missing[lines].any(0))
            scores = self.scores(rows, columns, pairs.make_block(own[lines]))
            found = np.maximum(1 - scores.T[: len(lines)], 0)
            cells = np.ix_(lines, columns)
            table[cells] = np.where(missing[cells], found, table[cells])


@dataclass(frozen=True)
class TwoLevels(CwSsim):
    """The default variant: small windows on two pyramid levels, all of equal weight."""

    wavelet: str
    relit: bool = False
    """Whether shadows and uneven light are taken out first."""

    @property
    def row_length(self) -> int:
        return N_BANDS * BAND_LENGTH

    def subbands(self, gray: Array) -> Array:
        pixels = gray.astype(np.float32, order="C")
        if self.relit:
            pixels = _evenly_lit(pixels)
        pixels -= pixels.mean((1, 2), keepdims=True)
        pixels /= np.maximum(pixels.std((1, 2), keepdims=True), _CONTRAST_FLOOR)
        return subbands_of(pixels, self.wavelet)

    def _rows(self, gray: Array) -> Array:
        return self.subbands(gray).transpose(0, 2, 1).reshape(len(gray), -1)

    def scores(self, rows: Array, chosen: Array, block: Array) -> Array:
        return pairs.mean_scores(rows, chosen, block)


def sketches_of(subbands: Array) -> Array:
    """The log energy of every window of every band. Images that score high have like sketches."""
    return np.log(subbands[:, N_VALUES:]).transpose(0, 2, 1).reshape(len(subbands), -1)


def _evenly_lit(gray: Array) -> Array:
    detail = np.log(gray + _BLACK)
    detail -= blurred(detail, _LIGHT_SIGMA)
    contrast = np.sqrt(blurred(detail * detail, _LIGHT_SIGMA))
    return _RELIT_CONTRAST * detail / (contrast + _DETAIL_FLOOR)

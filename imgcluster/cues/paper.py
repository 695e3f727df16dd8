"""The published CW-SSIM, which is the only cue of the paper preset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imgcluster.reading.thumbnails import SIDE
from imgcluster.runtime.indexing import Array
from imgcluster.similarity.cw_ssim import CwSsim
from imgcluster.similarity.measure import ALL_TURNS, Measure
from imgcluster.similarity.published import PublishedIndex

_LEVEL = 1  # The paper names none, so this is the thumbnail's finest.
_ORIENTATIONS = 8


@dataclass(frozen=True)
class _AsPublished(CwSsim):
    index: PublishedIndex

    @property
    def row_length(self) -> int:
        return self.index.row_length

    def _rows(self, gray: Array) -> Array:
        return self.index.rows(np.ascontiguousarray(gray) / np.float32(255))

    def scores(self, rows: Array, chosen: Array, block: Array) -> Array:
        return self.index.compare(rows, chosen, block)


@dataclass(frozen=True, eq=False)
class PaperMeasure(Measure):
    wavelet: str
    any_orientation: bool

    burst_distance = 0.0
    has_sketches = False

    @property
    def shares(self) -> dict[str, float]:
        return {"structure": 1.0}

    @property
    def words(self) -> dict[str, str]:
        return {"structure": "shape"}

    @property
    def turns(self) -> tuple[int, ...]:
        return ALL_TURNS if self.any_orientation else (0,)

    @cached_property
    def cw_ssim(self) -> CwSsim:
        return _AsPublished(PublishedIndex((SIDE, SIDE), _LEVEL, _ORIENTATIONS, self.wavelet))

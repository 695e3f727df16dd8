"""The structure cue: 1 − CW-SSIM of gray thumbnails, over two pyramid levels."""

from dataclasses import dataclass

from imgcluster.similarity.cue import ThumbnailCue
from imgcluster.similarity.cw_ssim import TwoLevels


@dataclass(frozen=True)
class Structure(ThumbnailCue):
    name = "structure"
    words = "shape"
    trust = 1.0

    def cw_ssim(self, wavelet: str, relit: bool) -> TwoLevels:
        return TwoLevels(wavelet, relit)


CUE = Structure

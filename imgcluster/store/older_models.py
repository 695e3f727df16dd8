"""All the code that only older stored models need, to place new images as they always did."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np
from PIL import Image

from imgcluster.cues.faces import FaceMeasure
from imgcluster.cues.network import Network
from imgcluster.cues.paper import PaperMeasure
from imgcluster.networks.graphs import session_of
from imgcluster.networks.preprocessing import Preprocessing, config_beside, scaling_of
from imgcluster.networks.runner import Runner
from imgcluster.reading import framing
from imgcluster.reading.batches import Extractor
from imgcluster.reading.decode import Decoded, digest_of
from imgcluster.reading.thumbnails import COLOR_SIDE, color_part, pixels_of, turned
from imgcluster.runtime.indexing import Array
from imgcluster.similarity import euclidean
from imgcluster.similarity.blend import Blend
from imgcluster.similarity.cw_ssim import TwoLevels
from imgcluster.similarity.extractors import CueExtractor

# The distance added for each unit of root-mean-square CIELAB chroma difference.
_CHROMA_WEIGHT = 0.01
_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Format1Measure(PaperMeasure):
    """Format 1's default: CW-SSIM on two levels, plus the layout of any colour."""

    color: bool

    burst_distance = Blend.burst_distance
    has_sketches = True

    @property
    def cw_ssim(self) -> TwoLevels:
        return TwoLevels(self.wavelet)

    def vectors(self, items: Array, turn: int = 0) -> list[Array]:
        if not self.color:
            return []
        from skimage.color import rgb2lab

        chroma = rgb2lab(turned(color_part(items["thumbnail"]), turn))[..., 1:]
        return [euclidean.padded(chroma.reshape(len(items), -1) * _CHROMA_WEIGHT / COLOR_SIDE)]

    def sketches(self, items: Array, turn: int, of_cw_ssim: Array | None) -> Array:
        assert of_cw_ssim is not None
        return np.hstack([*(x / _CHROMA_WEIGHT for x in self.vectors(items, turn)), of_cw_ssim])


@dataclass(frozen=True, eq=False)
class Format2Faces(FaceMeasure):
    """Format 2 placed each new face by its distance alone."""

    tells_people_apart = False


@dataclass(frozen=True, eq=False)
class Format2Blend(Blend):
    def extractor(self, network: str | None) -> Extractor:
        stored = (term.cue for term in self.vector_terms)
        cues = (Format2Network(**x.state()) if isinstance(x, Network) else x for x in stored)
        return Format2Extractor(tuple(cue.reopened(network) for cue in cues), self.any_orientation)


@dataclass(frozen=True)
class Format2Extractor(CueExtractor):
    """Format 2 cut out plain rectangles too, and framed nothing on an unevenly lit ground."""

    def _whole_and_framed(self, decoded: Decoded) -> tuple[Image.Image, Image.Image]:
        picture = decoded.picture
        whole = picture.crop(framing.inside_bars(pixels_of(picture.convert("L"))[..., 0]))
        return whole, framing.framed_on_even_ground(whole)


@dataclass(frozen=True)
class Format2Network(Network):
    """Format 2 hashed only the first file and the normalisation, and obeyed nothing else."""

    def _is(self, other: Network) -> bool:
        if other.identity == self.identity:
            return True
        if not other.path or other.length != self.length:
            return False
        try:
            scaling = scaling_of(config_beside(other.path))
        except KeyError:
            return False
        hashed = digest_of(other.path) + json.dumps(scaling, sort_keys=True).encode()
        if hashlib.sha256(hashed).hexdigest() != self.identity:
            return False
        then = Runner(session_of(other.path), Preprocessing(**scaling), every_output=False)
        trial = Image.radial_gradient("L")
        return bool(np.allclose(then.vector(trial, 1), other.vector(trial, False), atol=_ROUNDING))

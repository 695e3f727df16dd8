"""What SigLIP sees in a picture. It is compared with words, and is no part of the blend."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imgcluster.networks import siglip, towers
from imgcluster.reading.batches import Extractor
from imgcluster.reading.decode import Decoded
from imgcluster.runtime.indexing import Array


@dataclass(frozen=True)
class SiglipExtractor(Extractor):
    gray: bool

    stage = "Matching words"
    side = 2 * siglip.SIDE  # Print stays as sharp as if it were shrunk in one step.

    @property
    def costly(self) -> bool:
        return True

    @property
    def dtype(self) -> np.dtype:
        return np.dtype([("vector", np.float16, siglip.WIDTH)])

    def weights(self) -> bytes:
        return towers.image_graph()

    def open(self, weights: memoryview) -> None:
        towers.image_runner(weights)

    def prepare(self, decoded: Decoded) -> Array:
        picture = decoded.picture.convert("L") if self.gray else decoded.picture
        return towers.image_runner().vector(picture, 1)

    def records(self, prepared: list[Any]) -> Array:
        return np.array(prepared, np.float16).view(self.dtype).ravel()

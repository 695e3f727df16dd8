"""The faces cue: who a face is. It stands alone, and is never blended with another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imgcluster.networks import face_models
from imgcluster.networks.extras import require
from imgcluster.networks.face_finding import LENGTH, Face, find_faces
from imgcluster.reading.batches import Extractor
from imgcluster.reading.dataset import NO_FACE
from imgcluster.reading.decode import Decoded
from imgcluster.reading.thumbnails import THUMBNAIL_BYTES, jpeg_preview, thumbnail_of
from imgcluster.runtime.indexing import Array, ByImage
from imgcluster.similarity import euclidean
from imgcluster.similarity.measure import Measure, as_items


@dataclass(frozen=True)
class FaceExtractor(Extractor):
    """A record for each face, the main one first. The thumbnail is the whole photo's."""

    side = 2400
    holds_gil = True
    nothing_found = NO_FACE

    @property
    def costly(self) -> bool:
        return True

    @property
    def dtype(self) -> np.dtype:
        whole = [("thumbnail", np.uint8, THUMBNAIL_BYTES)]
        face = [("face", np.float32, LENGTH), ("box", np.int32, 4), ("good", np.bool_)]
        return np.dtype([("whole", whole), *face])

    def weights(self) -> bytes:
        return face_models.weights()

    def open(self, weights: memoryview) -> None:
        face_models.models(weights)

    def prepare(self, decoded: Decoded) -> tuple[Array, list[Face]]:
        return thumbnail_of(decoded.picture), find_faces(decoded)

    def records(self, prepared: list[Any]) -> list[Array]:
        return [
            np.array([((thumbnail,), x.descriptor, x.box, x.good) for x in faces], self.dtype)
            for thumbnail, faces in prepared
        ]

    def part_previews(self, prepared: Any) -> list[bytes]:
        return [jpeg_preview(face.chip) for face in prepared[1]]


@dataclass(frozen=True, eq=False)
class FaceMeasure(Measure):
    """The Euclidean distance between face descriptors."""

    burst_distance = 0.15
    # The network was trained to part people at 0.6, a pair at a time. Among many faces, some
    # other person is often a little nearer than that.
    same_distance = 0.5
    tells_people_apart = True

    def extractor(self, network: str | None) -> Extractor:
        require("faces")
        return FaceExtractor()

    @property
    def shares(self) -> dict[str, float]:
        return {"faces": 1.0}

    @property
    def words(self) -> dict[str, str]:
        return {"faces": "faces"}

    def items(self, records: ByImage, embeddings: ByImage) -> ByImage:
        return as_items(records["whole"]["thumbnail"], records["face"])

    def vectors(self, items: Array, turn: int = 0) -> list[Array]:
        return [euclidean.padded(items["vector"])]

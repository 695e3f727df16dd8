"""Faces: found by dlib's HOG detector, aligned on five landmarks, described by 128 numbers."""

import math
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from imgcluster.indexing import Array
from imgcluster.reading.batches import Recipe
from imgcluster.reading.decode import Decoded
from imgcluster.reading.thumbnails import THUMBNAIL_BYTES, jpeg_preview, thumbnail_of
from imgcluster.similarity.networks.extras import Weights

LENGTH = 128
WEIGHTS = (
    Weights(
        "faces",
        "face_recognition_models",
        "shape_predictor_5_face_landmarks.dat",
        "c4b1e9804792707d3a405c2c16a80a20269e6675021f64a41d30fffafbc41888",
    ),
    Weights(
        "faces",
        "face_recognition_models",
        "dlib_face_recognition_resnet_model_v1.dat",
        "55533b28a95800a551ba546ba62fe69625c7e95a7061c338adffead08719da30",
    ),
)

# The detector sees faces from about 75 pixels up. Photos are enlarged for it, within a budget.
_MOST_ZOOM = 2.0
_SEARCHED_PIXELS = 20_000_000
# It also needs some room around a face. Where it finds none, the photo is tried as a tight crop:
# at this size, with a margin, and with a lower bar for a face that fills it.
_CROP_SIDE = 120
_CROP_MARGIN = 60
_CROP_BAR = -0.4
_CROP_FILL = 0.6
_SMALL = 100  # A photo under this size can hardly be anything else.
_FOCUS = 0.25  # The main face is large and central: a deviation, in photo widths.

_per_thread = threading.local()


class Face(NamedTuple):
    box: tuple[int, ...]
    """Left, top, right and bottom, in pixels of the upright photo."""
    descriptor: Array
    chip: Image.Image


@dataclass(frozen=True)
class Faces(Recipe):
    """A record for each face, the main one first. The thumbnail is the whole photo's."""

    side = 2400
    holds_gil = True
    nothing_found = "no face was found"

    @property
    def costly(self) -> bool:
        return True

    @property
    def dtype(self) -> np.dtype:
        whole = [("thumbnail", np.uint8, THUMBNAIL_BYTES)]
        return np.dtype([("whole", whole), ("face", np.float32, LENGTH), ("box", np.int32, 4)])

    def prepare(self, decoded: Decoded) -> tuple[Array, list[Face]]:
        return thumbnail_of(decoded.picture), find_faces(decoded)

    def records(self, prepared: list[Any]) -> list[Array]:
        return [
            np.array([((thumbnail,), face.descriptor, face.box) for face in faces], self.dtype)
            for thumbnail, faces in prepared
        ]

    def part_previews(self, prepared: Any) -> list[bytes]:
        return [jpeg_preview(face.chip) for face in prepared[1]]


def find_faces(decoded: Decoded) -> list[Face]:
    import dlib

    photo, (landmarks, network) = decoded.picture.convert("RGB"), models()
    zoom, margin = min(_MOST_ZOOM, math.sqrt(_SEARCHED_PIXELS / (photo.width * photo.height))), 0
    pixels = _zoomed(photo, zoom, margin)
    boxes = _detect(pixels, 0) if max(photo.size) >= _SMALL else []
    if not boxes:
        zoom, margin = _CROP_SIDE / max(photo.size), _CROP_MARGIN
        pixels = _zoomed(photo, zoom, margin)
        least = _CROP_FILL * zoom * min(photo.size)
        boxes = [box for box in _detect(pixels, _CROP_BAR) if box.width() >= least][:1]
    faces, scale = [], decoded.size[0] / photo.width / zoom
    for box in boxes:
        chip = dlib.get_face_chip(pixels, landmarks(pixels, box))
        corners = (np.array([box.left(), box.top(), box.right(), box.bottom()]) - margin) * scale
        inside = corners.round().clip(0, decoded.size * 2).astype(int).tolist()
        descriptor = np.array(network.compute_face_descriptor(chip))
        faces.append(Face(tuple(inside), descriptor, Image.fromarray(chip)))
    return sorted(faces, key=lambda face: -_prominence(face.box, decoded.size))


@cache
def models() -> tuple[Any, Any]:
    """The landmark finder and the network. dlib opens the files itself, once checked."""
    for weights in WEIGHTS:
        weights.read()
    import dlib

    landmarks, network = (str(weights.path) for weights in WEIGHTS)
    return dlib.shape_predictor(landmarks), dlib.face_recognition_model_v1(network)


def _zoomed(photo: Image.Image, zoom: float, margin: int) -> Array:
    size = max(1, round(photo.width * zoom)), max(1, round(photo.height * zoom))
    pixels = np.asarray(photo.resize(size, Image.Resampling.BILINEAR))
    return np.pad(pixels, ((margin, margin), (margin, margin), (0, 0)), "edge")


def _detect(pixels: Array, bar: float) -> list[Any]:
    """Boxes, the surest first. A detector cannot be shared between threads."""
    import dlib

    if not hasattr(_per_thread, "detector"):
        _per_thread.detector = dlib.get_frontal_face_detector()
    return list(_per_thread.detector.run(pixels, 0, bar)[0])


def _prominence(box: tuple[int, ...], size: tuple[int, int]) -> float:
    off = np.add(box[:2], box[2:]) / 2 / size - 0.5
    return (box[2] - box[0]) * math.exp(-0.5 * (off @ off) / _FOCUS**2)

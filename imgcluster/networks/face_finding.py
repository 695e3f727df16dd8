"""Faces: found by dlib's HOG detector, aligned on five landmarks, described by 128 numbers."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from imgcluster.networks.face_models import models
from imgcluster.networks.face_quality import is_clear
from imgcluster.reading.decode import Decoded
from imgcluster.runtime.indexing import Array

LENGTH = 128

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
# With no face as sure as this, the photo may lie on its side or its head. It is turned, and
# searched within a smaller budget. A turn is taken if its surest face scores this much more.
_SURE = 0.7
_TURNS = (1, 3, 2)
_QUICK_PIXELS = 2_000_000
_BETTER = 0.4
_FOCUS = 0.25  # The main face is large and central: a deviation, in photo widths.

_per_thread = threading.local()


class Face(NamedTuple):
    box: tuple[int, ...]
    """Left, top, right and bottom, in pixels of the upright photo."""
    descriptor: Array
    chip: Image.Image
    clear: bool


class _Search(NamedTuple):
    """What the detector found in a photo that was turned, zoomed and given a margin."""

    pixels: Array
    turns: int
    zoom: float
    margin: int
    boxes: list[Any]
    scores: list[float]

    @property
    def best(self) -> float:
        return max(self.scores, default=_CROP_BAR)


def find_faces(decoded: Decoded) -> list[Face]:
    import dlib

    photo, (landmarks, network) = decoded.picture.convert("RGB"), models()
    search, faces = _upright_search(photo), []
    # A masked face on its head passes for a face, so a turn must be sure to count in full.
    upright = not search.turns or search.best >= _SURE
    scale = decoded.size[0] / photo.width / search.zoom
    for box, score in zip(search.boxes, search.scores, strict=True):
        chip = dlib.get_face_chip(search.pixels, landmarks(search.pixels, box))
        corners = np.array([box.left(), box.top(), box.right(), box.bottom()]) - search.margin
        corners = _turned_back(corners * scale, search.turns, decoded.size)
        pixels = chip.transpose(2, 0, 1)[None].astype(np.float32)
        face = Face(
            box=tuple(corners.round().clip(0, decoded.size * 2).astype(int).tolist()),
            descriptor=network.run(None, {"pixels": pixels})[0][0],
            chip=Image.fromarray(chip),
            clear=upright and is_clear(chip, box.width() / search.zoom, score),
        )
        faces.append(face)
    return sorted(faces, key=lambda face: -_prominence(face.box, decoded.size))


def _upright_search(photo: Image.Image) -> _Search:
    """The photo as it lies, unless it shows its faces clearly better once it is turned."""
    as_it_lies = best = _searched(photo, 0, _SEARCHED_PIXELS)
    for turns in _TURNS if as_it_lies.best < _SURE else ():
        other = _searched(photo, turns, _QUICK_PIXELS)
        if other.best > max(best.best, as_it_lies.best + _BETTER):
            best = other
        if best.best >= 2 * _SURE:
            break
    was_quick = best.turns and _MOST_ZOOM**2 * photo.width * photo.height > _QUICK_PIXELS
    return _searched(photo, best.turns, _SEARCHED_PIXELS) if was_quick else best


def _searched(photo: Image.Image, turns: int, budget: int) -> _Search:
    zoom = min(_MOST_ZOOM, math.sqrt(budget / (photo.width * photo.height)))
    if max(photo.size) >= _SMALL:
        pixels = _zoomed(photo, turns, zoom, 0)
        boxes, scores = _detect(pixels, 0)
        if boxes:
            return _Search(pixels, turns, zoom, 0, boxes, scores)
    zoom = _CROP_SIDE / max(photo.size)
    pixels, least = _zoomed(photo, turns, zoom, _CROP_MARGIN), _CROP_FILL * zoom * min(photo.size)
    boxes, scores = _detect(pixels, _CROP_BAR)
    kept = [at for at, box in enumerate(boxes) if box.width() >= least][:1]
    boxes, scores = [boxes[at] for at in kept], [scores[at] for at in kept]
    return _Search(pixels, turns, zoom, _CROP_MARGIN, boxes, scores)


def _turned_back(corners: Array, turns: int, size: tuple[int, int]) -> Array:
    """A box in the photo of this size, from one in the photo after anticlockwise quarter turns."""
    for turn in range(turns, 0, -1):
        left, top, right, bottom = corners
        height = size[1 - turn % 2]
        corners = np.array([height - bottom, left, height - top, right])
    return corners


def _zoomed(photo: Image.Image, turns: int, zoom: float, margin: int) -> Array:
    size = max(1, round(photo.width * zoom)), max(1, round(photo.height * zoom))
    pixels = np.rot90(np.asarray(photo.resize(size, Image.Resampling.BILINEAR)), turns)
    margins = (margin, margin), (margin, margin), (0, 0)
    return np.ascontiguousarray(np.pad(pixels, margins, "edge"))


def _detect(pixels: Array, bar: float) -> tuple[list[Any], list[float]]:
    """Boxes and scores, the surest first. A detector cannot be shared between threads."""
    import dlib

    if not hasattr(_per_thread, "detector"):
        _per_thread.detector = dlib.get_frontal_face_detector()
    boxes, scores, _ = _per_thread.detector.run(pixels, 0, bar)
    return list(boxes), list(scores)


def _prominence(box: tuple[int, ...], size: tuple[int, int]) -> float:
    off = np.add(box[:2], box[2:]) / 2 / size - 0.5
    return (box[2] - box[0]) * math.exp(-0.5 * (off @ off) / _FOCUS**2)

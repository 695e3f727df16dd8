"""Faces: found by dlib's HOG detector, aligned on five landmarks, described by 128 numbers."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from imgcluster.networks.face_detector import TURNS, Hit, detect, detect_in_any_turn
from imgcluster.networks.face_models import models
from imgcluster.networks.face_quality import is_good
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
# The same holds for a single head, at each place where the first search noticed a turned one.
_SURE = 0.7
_QUICK_PIXELS = 2_000_000
_BETTER = 0.4
# Boxes that share this much of the larger are on one head. A face on its head can pass for an
# upright one half a box away, with its brow for a chin.
_SHARED = 0.25
_FOCUS = 0.25  # The main face is large and central: a deviation, in photo widths.


class Face(NamedTuple):
    box: tuple[int, ...]
    """Left, top, right and bottom, in pixels of the upright photo."""
    descriptor: Array
    chip: Image.Image
    good: bool


class _Sighting(NamedTuple):
    """A face in a picture that was made from the photo."""

    pixels: Array
    box: Any
    """In `pixels`, as a `dlib.rectangle`."""
    score: float
    turns: int
    """Those of the photo that set the face upright."""
    zoom: float
    corners: Array
    """As `Face.box`, before rounding."""


class _Search(NamedTuple):
    turns: int
    faces: list[_Sighting]
    hints: list[_Sighting]
    """What may be faces in other turns."""

    @property
    def best(self) -> float:
        return max((face.score for face in self.faces), default=_CROP_BAR)


def find_faces(decoded: Decoded) -> list[Face]:
    photo = Decoded(decoded.picture.convert("RGB"), decoded.size)
    as_it_lies = _searched(photo, 0, _SEARCHED_PIXELS, detect_in_any_turn)
    search = _upright_search(photo, as_it_lies)
    hints = as_it_lies.hints + (as_it_lies.faces if search.turns else [])
    # A masked face on its head passes for a face, so a turn must be sure to count in full.
    sure = not search.turns or search.best >= _SURE
    faces = [
        _described(seen, seen.score >= _SURE or (sure and seen.turns == search.turns), photo.size)
        for seen in _with_turned_heads(photo, search.faces, hints)
    ]
    with_the_photo = {_box_of(seen, photo.size) for seen in search.faces}
    doubtful = {face.box for face in faces if not face.good} - with_the_photo
    return sorted(faces, key=lambda x: (x.box in doubtful, -_prominence(x.box, photo.size)))


def _described(seen: _Sighting, trusted: bool, size: tuple[int, int]) -> Face:
    import dlib

    landmarks, network = models()
    chip = dlib.get_face_chip(seen.pixels, landmarks(seen.pixels, seen.box))
    pixels = chip.transpose(2, 0, 1)[None].astype(np.float32)
    return Face(
        box=_box_of(seen, size),
        descriptor=network.run(None, {"pixels": pixels})[0][0],
        chip=Image.fromarray(chip),
        good=trusted and is_good(chip, seen.box.width() / seen.zoom, seen.score),
    )


def _box_of(seen: _Sighting, size: tuple[int, int]) -> tuple[int, ...]:
    return tuple(seen.corners.round().clip(0, size * 2).astype(int).tolist())


def _upright_search(photo: Decoded, as_it_lies: _Search) -> _Search:
    """The photo as it lies, unless it shows its faces clearly better once it is turned."""
    best = as_it_lies
    for turns in TURNS if as_it_lies.best < _SURE else ():
        other = _searched(photo, turns, _QUICK_PIXELS)
        if other.best > max(best.best, as_it_lies.best + _BETTER):
            best = other
        if best.best >= 2 * _SURE:
            break
    was_quick = best.turns and _MOST_ZOOM**2 * math.prod(photo.picture.size) > _QUICK_PIXELS
    return _searched(photo, best.turns, _SEARCHED_PIXELS) if was_quick else best


def _with_turned_heads(
    photo: Decoded, faces: list[_Sighting], hints: list[_Sighting]
) -> list[_Sighting]:
    for hint in hints:
        there = [face for face in faces if _same_place(hint, face) or _lies_on(hint, face)]
        if all(face.score < _SURE and face.turns != hint.turns for face in there):
            for seen in _looked_closer(photo, hint):
                faces = _with_one_more(faces, seen)
            if not hint.turns:  # It comes from the detector itself.
                faces = _with_one_more(faces, hint)
    return faces


def _with_one_more(faces: list[_Sighting], seen: _Sighting) -> list[_Sighting]:
    """It must be clearly better than what is in its place, and then replaces that."""
    rivals = [face for face in faces if _same_place(face, seen) or _lies_on(face, seen)]
    if seen.score <= max((face.score for face in rivals), default=0) + _BETTER:
        return faces
    # Names refer to a box, so a head keeps the one that it had in the wrong turn.
    corners = next((face.corners for face in rivals if _same_place(face, seen)), seen.corners)
    others = [face for face in faces if all(face is not rival for rival in rivals)]
    return [*others, seen._replace(corners=corners)]


def _lies_on(one: _Sighting, other: _Sighting) -> bool:
    """Whether its centre is in the other's box. An eye on its head can pass for a small face."""
    centre = one.corners.reshape(2, 2).mean(0)
    return bool((other.corners[:2] < centre).all() and (centre < other.corners[2:]).all())


def _same_place(one: _Sighting, other: _Sighting) -> bool:
    corners = np.array([one.corners, other.corners])
    starts, ends = corners[:, :2], corners[:, 2:]
    shared = (ends.min(0) - starts.max(0)).clip(0).prod()
    return bool(shared > _SHARED * (ends - starts).prod(1).max())


def _looked_closer(photo: Decoded, hint: _Sighting) -> list[_Sighting]:
    """The face, if any, that the detector finds once the hint's surroundings are turned."""
    scale = photo.size[0] / photo.picture.width
    zoom = hint.zoom * _CROP_SIDE / hint.box.width()
    around = hint.corners / scale + np.array([-1, -1, 1, 1]) * _CROP_MARGIN / zoom
    around = around.round().clip(0, photo.picture.size * 2).astype(int)
    part = photo.picture.crop(tuple(around.tolist()))
    pixels = _zoomed(part, hint.turns, zoom, 0)
    search = _search_of(Decoded(part, part.size), pixels, hint.turns, zoom, 0, detect(pixels, 0))
    origin = np.tile(around[:2], 2)
    faces = [face._replace(corners=(face.corners + origin) * scale) for face in search.faces]
    return [face for face in faces if _same_place(face, hint)][:1]


def _searched(
    photo: Decoded, turns: int, budget: int, detector: Callable[[Array, float], list[Hit]] = detect
) -> _Search:
    picture, hints = photo.picture, []
    zoom = min(_MOST_ZOOM, math.sqrt(budget / (picture.width * picture.height)))
    if max(picture.size) >= _SMALL:
        pixels = _zoomed(picture, turns, zoom, 0)
        search = _search_of(photo, pixels, turns, zoom, 0, detector(pixels, 0))
        if search.faces:
            return search
        hints = search.hints
    zoom = _CROP_SIDE / max(picture.size)
    pixels = _zoomed(picture, turns, zoom, _CROP_MARGIN)
    least = _CROP_FILL * zoom * min(picture.size)
    hits = [hit for hit in detect(pixels, _CROP_BAR) if hit.box.width() >= least][:1]
    return _search_of(photo, pixels, turns, zoom, _CROP_MARGIN, hits)._replace(hints=hints)


def _search_of(
    photo: Decoded, pixels: Array, turns: int, zoom: float, margin: int, hits: list[Hit]
) -> _Search:
    """`pixels` are the photo after it was turned, zoomed and given a margin."""
    search, scale = _Search(turns, [], []), photo.size[0] / photo.picture.width / zoom
    for box, score, further in hits:
        corners = np.array([box.left(), box.top(), box.right(), box.bottom()]) - margin
        corners = _turned_back(corners * scale, turns, photo.size)
        seen = _Sighting(pixels, box, score, turns + further, zoom, corners)
        (search.hints if further else search.faces).append(seen)
    return search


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


def _prominence(box: tuple[int, ...], size: tuple[int, int]) -> float:
    off = np.add(box[:2], box[2:]) / 2 / size - 0.5
    return (box[2] - box[0]) * math.exp(-0.5 * (off @ off) / _FOCUS**2)

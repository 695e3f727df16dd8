"""The part of each picture that is compared, where a set's pictures have the rest in common."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from PIL import Image

from imgcluster.reading.thumbnails import PREVIEW_SIDE, SIDE, pixels_of
from imgcluster.runtime.indexing import Array

Box = tuple[int, int, int, int]
"""Left, top, right and bottom, in units of which SIDE make a side."""

_WHOLE = (0, 0, SIDE, SIDE)


class Mark(NamedTuple):
    """The place of a logo or a scale bar. It keeps its distance from a corner in any shape of
    picture, so its box is measured inwards from there, in units of the longer side.
    """

    at_right: bool
    at_bottom: bool
    box: Box

    def slices(self, size: tuple[int, int], shape: tuple[int, ...]) -> tuple[slice, slice]:
        """Its rows and columns, in pixels of this shape that show a picture of this size."""

        def span(axis: int, from_far_end: bool) -> slice:
            length = shape[1 - axis]
            unit = length * max(size) / size[axis] / SIDE
            start = min(math.floor(self.box[axis] * unit), length)
            stop = min(math.ceil(self.box[axis + 2] * unit), length)
            return slice(length - stop, length - start) if from_far_end else slice(start, stop)

        return span(1, self.at_bottom), span(0, self.at_right)


class Region(NamedTuple):
    """What lies inside a box, less any marks."""

    box: Box = _WHOLE
    marks: tuple[Mark, ...] = ()

    @classmethod
    def from_lists(cls, box: list[Any], marks: list[Any]) -> Self:
        """As JSON gives it back."""
        return cls(tuple(box), tuple(Mark(right, low, tuple(own)) for right, low, own in marks))

    @property
    def is_cropped(self) -> bool:
        return self.box != _WHOLE

    @property
    def zoom(self) -> float:
        left, top, right, bottom = self.box
        return SIDE / max(right - left, bottom - top)

    def of(self, picture: Image.Image, size: tuple[int, int]) -> Image.Image:
        """`size` is that of the picture's source."""
        if self.marks:
            picture = _painted_over(_at_one_size(picture), self.marks, size)
        if not self.is_cropped:
            return picture
        edges = np.multiply(self.box, picture.size * 2) / SIDE
        box = (*np.floor(edges[:2]).tolist(), *np.ceil(edges[2:]).tolist())
        return _at_one_size(picture.crop(box))


EVERYTHING = Region()


def _at_one_size(picture: Image.Image) -> Image.Image:
    """Else the paint would cover more of a small picture, and a small crop have other texture."""
    scale = PREVIEW_SIDE / max(picture.size)
    return picture.resize((math.ceil(scale * picture.width), math.ceil(scale * picture.height)))


def _painted_over(
    picture: Image.Image, marks: tuple[Mark, ...], size: tuple[int, int]
) -> Image.Image:
    """Pictures without the mark lose its place too, so that nothing tells them from the others."""
    pixels = pixels_of(picture).copy()
    for mark in marks:
        _fill(pixels, *mark.slices(size, pixels.shape))
    return Image.frombytes(picture.mode, picture.size, pixels.tobytes())


def _fill(pixels: Array, rows: slice, columns: slice) -> None:
    """Each pixel from those just outside the box in its row and column, the nearer the more."""
    inside = pixels[rows, columns]
    down, across = np.indices((*inside.shape[:2], 1), np.float32, sparse=True)[:2]
    sides = [
        (pixels[max(rows.start - 1, 0) : rows.start, columns], down),
        (pixels[rows.stop : rows.stop + 1, columns], down[::-1]),
        (pixels[rows, max(columns.start - 1, 0) : columns.start], across),
        (pixels[rows, columns.stop : columns.stop + 1], across[:, ::-1]),
    ]
    if weighed := [(line, 1 / (1 + distances)) for line, distances in sides if line.size]:
        total = sum(line * weights for line, weights in weighed)
        inside[:] = np.rint(total / sum(weights for _, weights in weighed))

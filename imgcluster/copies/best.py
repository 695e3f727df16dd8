"""Which of two copies of a picture to keep: the one with more real detail, or its camera's own."""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft

from imgcluster.reading.frames import Origin

_SAME_SIZE = 1.05  # Cutting bars off leaves a few lines more or fewer.
_PATCH = 512
_JPEG_GRID, _OFF_GRID = 16, 3
# Real detail has about as much energy just above the smaller copy's finest frequency as just below.
# An enlargement has under this share of it; and against a camera's own file, under that share.
_BELOW, _ABOVE = (0.4, 0.8), (1.15, 2.0)
_NO_DETAIL, _LITTLE_DETAIL = 0.025, 0.1
# A copy was made from another if making it again leaves under this share of their difference.
_REMADE = 0.4
_FILTERS = tuple(Image.Resampling[name] for name in ("NEAREST", "BILINEAR", "BICUBIC", "LANCZOS"))


class Version(NamedTuple):
    gray: Image.Image
    """At full size, without any bars."""
    had_bars: bool
    origin: Origin

    @property
    def pixels(self) -> int:
        return self.gray.width * self.gray.height


def beats(new: Version, old: Version) -> bool:
    if new.pixels > _SAME_SIZE**2 * old.pixels:
        return not _is_enlarged(new, old)
    if old.pixels > _SAME_SIZE**2 * new.pixels:
        return _is_enlarged(old, new)

    def merits(own: Version, other: Version) -> tuple[int, ...]:
        source = not _is_saved_from(own, other)
        return not own.had_bars, source, own.origin.from_camera, own.pixels, own.origin.n_bytes

    return merits(new, old) > merits(old, new)


def _is_enlarged(large: Version, small: Version) -> bool:
    big, little = large.gray, small.gray
    enlarging = min(_error(little.resize(big.size, way), big) for way in _FILTERS)
    shrinking = min(_error(big.resize(little.size, way), little) for way in _FILTERS[1:])
    if enlarging < _REMADE * shrinking:
        return True
    lost_camera = small.origin.from_camera and not large.origin.from_camera
    bar = _LITTLE_DETAIL if lost_camera else _NO_DETAIL
    return _detail_above(big, (small.pixels / large.pixels) ** 0.5) < bar


def _detail_above(gray: Image.Image, limit: float) -> float:
    """The energy just above a frequency over that just below it. 1 is the picture's finest."""
    pixels = np.asarray(_patch(gray), np.float32)
    down, across = (np.arange(side) / side for side in pixels.shape)
    frequencies, energies = np.maximum(down[:, None], across) / limit, fft.dctn(pixels) ** 2
    start = min(_ABOVE[0], (1 + 1 / limit) / 2)
    above = energies[(frequencies >= start) & (frequencies < _ABOVE[1])].sum()
    below = energies[(frequencies >= _BELOW[0]) & (frequencies < _BELOW[1])].sum()
    return float(above / below) if below else 1.0


def _is_saved_from(copy: Version, source: Version) -> bool:
    """Whether `copy` is `source` saved again, by the rounding that JPEG does."""
    if copy.gray.size != source.gray.size or copy.origin.jpeg_table == source.origin.jpeg_table:
        return False
    own, other = _patch(copy.gray), _patch(source.gray)
    difference = _error(own, other)
    if copy.origin.jpeg_table and _error(_as_jpeg(other, copy), own) < _REMADE * difference:
        return True
    if not source.origin.jpeg_table:
        return False
    # Had the source been made from the copy, its own rounding would lie between the two.
    off_grid = Image.fromarray(np.roll(np.asarray(own), _OFF_GRID, (0, 1)))
    return difference < _REMADE * _error(_as_jpeg(off_grid, source), off_grid)


def _as_jpeg(gray: Image.Image, like: Version) -> Image.Image:
    gray.save(file := io.BytesIO(), "JPEG", qtables=[like.origin.jpeg_table])
    return Image.open(file)


def _patch(gray: Image.Image) -> Image.Image:
    """From the middle, on JPEG's grid."""
    left, top = (max(0, side - _PATCH) // 2 // _JPEG_GRID * _JPEG_GRID for side in gray.size)
    return gray.crop((left, top, min(left + _PATCH, gray.width), min(top + _PATCH, gray.height)))


def _error(a: Image.Image, b: Image.Image) -> float:
    difference = np.asarray(_patch(a), np.float32) - np.asarray(_patch(b))
    return float(np.sqrt(np.mean(difference**2)))

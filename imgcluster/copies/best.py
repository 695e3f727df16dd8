"""Which of two copies of a picture to keep: the one with more real detail, or its camera's own."""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image

from imgcluster.reading.frames import Origin

_SAME_SIZE = 1.05  # Cutting bars off leaves a few lines more or fewer.
_PATCH = 512
_JPEG_GRID, _OFF_GRID = 16, 3
# Enlarging the smaller copy misses the larger one's real detail. So it leaves more of an error than
# shrinking the larger does: over 1.2 times as much, and for an enlargement under 1.1. The bar moves
# by a factor in favour of a camera's own file.
_REAL_DETAIL = 1.15
_CAMERA_FAVOR = 1.5
# A copy was made from another if making it again leaves under this share of their difference.
_REMADE = 0.4
_FILTERS = tuple(Image.Resampling[name] for name in "NEAREST BOX BILINEAR BICUBIC LANCZOS".split())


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
    enlarging = min(_resizing_error(small.gray, large.gray, way) for way in _FILTERS)
    shrinking = min(_resizing_error(large.gray, small.gray, way) for way in _FILTERS[1:])
    favor = _CAMERA_FAVOR ** (small.origin.from_camera - large.origin.from_camera)
    return enlarging <= _REAL_DETAIL * favor * shrinking


def _resizing_error(source: Image.Image, target: Image.Image, way: Image.Resampling) -> float:
    patch = target.crop(box := _patch_box(target))
    left, top, right, bottom = np.multiply(box, source.size * 2) / (target.size * 2)
    return _error(source.resize(patch.size, way, (left, top, right, bottom)), patch)


def _is_saved_from(copy: Version, source: Version) -> bool:
    """Whether `copy` is `source` saved again, by the rounding that JPEG does."""
    own_table, source_table = copy.origin.jpeg_table, source.origin.jpeg_table
    if copy.gray.size != source.gray.size or own_table == source_table:
        return False
    own, other = (each.gray.crop(_patch_box(each.gray)) for each in (copy, source))
    difference = _error(own, other)
    remakes_copy = own_table and _error(_as_jpeg(other, copy), own) < _REMADE * difference
    if not source_table:
        return bool(remakes_copy)
    if own_table and sum(own_table) > sum(source_table):
        # Rounding a finer copy again gives back its source, so this must work one way only.
        return bool(remakes_copy) and _error(_as_jpeg(own, source), other) >= _REMADE * difference
    # Had the source been made from the copy, its own rounding would lie between the two.
    off_grid = Image.fromarray(np.roll(np.asarray(own), _OFF_GRID, (0, 1)))
    return bool(remakes_copy) or difference < _REMADE * _error(_as_jpeg(off_grid, source), off_grid)


def _as_jpeg(gray: Image.Image, like: Version) -> Image.Image:
    gray.save(file := io.BytesIO(), "JPEG", qtables=[like.origin.jpeg_table])
    return Image.open(file)


def _patch_box(gray: Image.Image) -> tuple[int, int, int, int]:
    """In the middle, on JPEG's grid."""
    left, top = (max(0, side - _PATCH) // 2 // _JPEG_GRID * _JPEG_GRID for side in gray.size)
    return left, top, min(left + _PATCH, gray.width), min(top + _PATCH, gray.height)


def _error(a: Image.Image, b: Image.Image) -> float:
    return float(np.sqrt(np.mean((np.asarray(a, np.float32) - np.asarray(b)) ** 2)))

"""Whether two pictures that look the same differ in anything that a person could read.

One other digit on a form makes another document. So the pictures are compared at the smaller one's
full size, and each small tile must agree.
"""

from itertools import product
from math import ceil, floor

import numpy as np
from PIL import Image, ImageChops, ImageFilter

from imgcluster.copies.sameness import box_blurred, local_range
from imgcluster.runtime.indexing import Array

_TILE = 16
_WINDOW = 3
# Averaged over a window, compression and resampling leave this many gray levels, this many times
# a typical tile's largest error, and this share of the local contrast.
_LEAST_NOISE, _MOST_NOISE = 6.0, 20.0
_TYPICAL_ERRORS = 2.0
_EDGE_SHARE = 0.1
_COLOR_BLOCK = 4  # Compression keeps colour at a coarser grain than brightness.
# Cutting bars off can move a picture by a pixel. The likeliest shifts come first.
_SHIFTS = sorted(product(np.arange(-1.5, 2, 0.5).tolist(), repeat=2), key=np.linalg.norm)
_MARGIN = 4


def at_one_size(a: Image.Image, b: Image.Image) -> tuple[Image.Image, Image.Image]:
    """Both in one mode, and at the smaller one's size."""
    size = min(a.width, b.width), min(a.height, b.height)
    mode = "RGB" if "RGB" in (a.mode, b.mode) else "L"
    a, b = (each.resize(size, Image.Resampling.LANCZOS).convert(mode) for each in (a, b))
    return a, b


def same_in_detail(a: Image.Image, b: Image.Image) -> bool:
    """For pictures of one size and mode."""
    if a.tobytes() == b.tobytes():
        return True
    (own, *own_colors), (other, *other_colors) = (x.convert("YCbCr").split() for x in (a, b))
    colors = zip(own_colors, other_colors, strict=True)
    return _tiles_agree(own, other) and all(
        _tiles_agree(x.reduce(_COLOR_BLOCK), y.reduce(_COLOR_BLOCK)) for x, y in colors
    )


def _tiles_agree(a: Image.Image, b: Image.Image) -> bool:
    blur = ImageFilter.BoxBlur(_WINDOW // 2)
    errors = np.asarray(ImageChops.difference(a.filter(blur), b.filter(blur)))
    for axis in (0, 1):
        errors = np.maximum.reduceat(errors, np.arange(0, errors.shape[axis], _TILE), axis)
    noise = min(_LEAST_NOISE + _TYPICAL_ERRORS * float(np.median(errors)), _MOST_NOISE)
    suspects = np.argwhere(errors > noise)
    worst_first = suspects[np.argsort(errors[tuple(suspects.T)], kind="stable")[::-1]]
    x, y = (np.pad(np.asarray(each), _MARGIN, "edge") for each in (a, b))
    for top, left in (_TILE * worst_first).tolist():
        around = np.s_[top : top + _TILE + 2 * _MARGIN, left : left + _TILE + 2 * _MARGIN]
        own, other = x[around].astype(np.float32), y[around].astype(np.float32)
        # Half a pixel's shift blurs the one that is moved, which can turn an 8 into a 9.
        if not (_tile_agrees(own, other, noise) and _tile_agrees(other, own, noise)):
            return False
    return True


def _tile_agrees(a: Array, b: Array, noise: float) -> bool:
    inner = np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    allowed = (noise + _EDGE_SHARE * np.maximum(local_range(a), local_range(b)))[inner]
    a, b = box_blurred(a, _WINDOW), box_blurred(b, _WINDOW)
    return any((np.abs(_moved(a, *step) - b)[inner] <= allowed).all() for step in _SHIFTS)


def _moved(tile: Array, down: float, across: float) -> Array:
    """By whole or half pixels. What wraps around lands in the margin."""
    steps = set(product((floor(down), ceil(down)), (floor(across), ceil(across))))
    return np.mean([np.roll(tile, step, (0, 1)) for step in steps], 0)

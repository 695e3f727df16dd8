"""Whether two pictures have the same tone and colour.

Resizing and compression move single pixels far, but leave the mean of an area as it was. An edit
moves all pixels of one shade, of one colour or of one place the same way, if only by little.
"""

import numpy as np
from PIL import Image

from imgcluster.runtime.indexing import Array

_BLOCK = 16  # The most pixels across which JPEG spreads a colour.
_LEAST_BLOCKS = 8  # Along a side.
_BAND = 16  # Blocks within this many levels have one shade, or one colour.
_PLACES = 4  # Along a side.
# Blur and a shift carry this share of the step to a neighbouring block across their border.
_LEAK = 0.2
_CONTRAST = 0.015  # Blur and compression change the spread of the blocks by up to 1%.
_TO_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]])


def same_tone(a: Image.Image, b: Image.Image, rounding: Array) -> bool:
    """For pictures of one size. `rounding` is how far the files may move a flat Y, Cb and Cr."""
    block = min(_BLOCK, max(1, min(a.size) // _LEAST_BLOCKS))
    x, y = (_block_means(each, block) for each in (a, b))
    spread, other_spread = x.std((0, 1)), y.std((0, 1))
    # Rounding goes either way, so only a little of it shows in a spread.
    if (np.abs(spread - other_spread) > _CONTRAST * spread + rounding / 4).any():
        return False
    middle, errors = (x + y) / 2, (x - y).reshape(-1, 3)
    steps = _steps(middle).reshape(-1, 3)
    rows, columns = (
        at * _PLACES // n for at, n in zip(np.indices(x.shape[:2]), x.shape, strict=False)
    )
    bands = np.moveaxis((middle - middle.min((0, 1))) // _BAND, 2, 0).astype(int)
    for labels in (np.zeros_like(rows), rows * _PLACES + columns, *bands):
        counts = np.maximum(np.bincount(labels.ravel()), 1)
        for channel in range(3):
            bias = np.bincount(labels.ravel(), errors[:, channel]) / counts
            # Leaks go either way, so they average out as independent errors do.
            leak = _LEAK * np.sqrt(np.bincount(labels.ravel(), steps[:, channel] ** 2)) / counts
            if (np.abs(bias) > rounding[channel] + leak).any():
                return False
    return True


def _block_means(picture: Image.Image, block: int) -> Array:
    """As Y, Cb and Cr, and not rounded."""
    box = 0, 0, picture.width // block * block, picture.height // block * block
    means = [np.asarray(band.convert("F").reduce(block, box)) for band in picture.split()]
    return np.dstack(means * (3 // len(means))) @ _TO_YCBCR.T


def _steps(means: Array) -> Array:
    """The largest difference of each block from one of its four neighbours."""
    padded = np.pad(means, ((1, 1), (1, 1), (0, 0)), "edge")
    around = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    return np.abs(np.stack(around) - means).max(0)

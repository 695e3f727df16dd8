"""Whether two pictures are versions of one: the same but for tone, colour and exposure.

An edit changes each pixel by its colour alone, wherever it lies. So one smooth map of colours is
fitted to the pair, and must then turn one picture into the other everywhere.
"""

import numpy as np
from PIL import Image

from imgcluster.copies.detail import at_one_size, same_in_detail
from imgcluster.copies.sameness import (
    FLAT,
    fitted_line,
    luma,
    made_visible,
    overviews,
    same_overview,
    unclipped,
)
from imgcluster.reading.thumbnails import pixels_of
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices

_MOST_GAIN = 2.5  # Nearly three stops, in sRGB. A negative has a gain below zero.
_LEVELS = np.arange(256, dtype=np.float32)
_BENDS = np.maximum(_LEVELS[:, None] - _LEVELS[32::32], 0)  # A curve bends at every 32nd level.
# The ridge penalty, in squared gray levels. A small mark cannot bend the map to explain itself.
_STIFFNESS = 1.0
_FITTED_PIXELS = 2048
_STRIP_ROWS = 256


def may_be_versions(a: Image.Image, b: Image.Image) -> bool:
    """By their overviews alone, so small pictures will do."""
    x, y = overviews(a, b)
    return any(same_overview(*pair) or _tone_map(*pair) is not None for pair in ((x, y), (y, x)))


def are_versions(a: Image.Image, b: Image.Image) -> bool:
    """An edit may clip or drop what its source has, so either may be the one to be explained."""
    a, b = at_one_size(*made_visible(a, b))
    for source, target in ((a, b), (b, a)):
        x, y = overviews(source, target)
        if same_overview(x, y) and same_in_detail(source, target):
            return True
        if (tables := _tone_map(x, y)) is not None:
            pixels = pixels_of(source)
            strips = [_mapped(pixels[rows], tables) for rows in slices(len(pixels), _STRIP_ROWS)]
            if same_in_detail(Image.frombytes(a.mode, a.size, np.vstack(strips).data), target):
                return True
    return False


def _tone_map(source: Array, target: Array) -> Array | None:
    """The tables by which `_mapped` turns one overview into the other, if there are any."""
    n, x, y = source.shape[2], luma(source), luma(target)
    # Some map would turn any card into any other.
    if min(x.std(), y.std()) < FLAT or not 1 / _MOST_GAIN <= fitted_line(x, y)[0] <= _MOST_GAIN:
        return None
    step = x.size // _FITTED_PIXELS | 1  # Odd, so that it does not follow a column.
    inputs, outputs = _with_luma(source.reshape(-1, n)[::step]), target.reshape(-1, n)[::step]
    tables = np.stack([_fitted_tables(inputs, at, outputs[:, at]) for at in range(n)])
    return tables if same_overview(_mapped(source, tables), target) else None


def _fitted_tables(inputs: Array, channel: int, output: Array) -> Array:
    """One channel as a mix of all, plus a curve of itself and a curve of the brightness."""
    own, n = inputs[:, channel], inputs.shape[1]
    gain, _ = fitted_line(own.astype(np.float32), output.astype(np.float32))
    terms = np.hstack([inputs, _BENDS[own], _BENDS[inputs[:, -1]]], dtype=np.float64)
    rest, usable = output - gain * own, unclipped(output)
    weights, offset = _ridge(terms[usable], rest[usable])
    # A clipped pixel says only that the map must reach that far. It counts where that fails.
    short = (terms @ weights + offset - rest) * (output - _LEVELS.mean()) < 0
    if (short & ~usable).any():
        weights, offset = _ridge(terms[usable | short], rest[usable | short])
    own_curve, luma_curve = np.split(weights[n:], 2)
    tables = weights[:n, None] * _LEVELS
    tables[channel] += gain * _LEVELS + _BENDS @ own_curve + offset
    tables[-1] += _BENDS @ luma_curve
    return tables.astype(np.float32)


def _ridge(terms: Array, values: Array) -> tuple[Array, float]:
    """The weights and the offset."""
    centered = terms - (means := terms.mean(0))
    penalty = _STIFFNESS * len(terms) * np.eye(len(means))
    weights = np.linalg.solve(centered.T @ centered + penalty, centered.T @ values)
    return weights, values.mean() - means @ weights


def _mapped(pixels: Array, tables: Array) -> Array:
    """Each channel is the sum of a table's entry for each channel, and of one for brightness."""
    inputs = np.moveaxis(_with_luma(pixels), -1, 0).astype(np.intp, order="C")
    sums = [sum(map(np.take, own, inputs)) for own in tables]
    return np.rint(np.stack(sums, -1)).clip(0, 255).astype(np.uint8)


def _with_luma(pixels: Array) -> Array:
    return np.concatenate([pixels, np.rint(luma(pixels)).astype(np.uint8)[..., None]], -1)

"""Where two thumbnails that lie alike show different things."""

import numpy as np

from imgcluster.reading.thumbnails import SIDE, blurred
from imgcluster.runtime.indexing import Array

FINE_SIGMAS = (1.1, 2.2)
# Noise, resampling and a burnt-in clock leave less than this in 99 of 100 pairs of shots. A thing
# that comes or goes leaves several times as much.
STRONG_CHANGE = 0.15
FAINT_CHANGE = STRONG_CHANGE / 8
_PLACE_SIGMA = 1.5
_FLAT = 0.1  # A squared slope, in gray levels a pixel, that is only noise.
_AT = np.arange(SIDE)
_FROM_BORDER = np.minimum.outer(*[np.minimum(_AT, _AT[::-1])] * 2)


def band_of(grays: Array, sigmas: tuple[float, float] = FINE_SIGMAS) -> Array:
    """The difference of two Gaussian blurs. Light is slower than that, and noise is faster."""
    pixels = grays.astype(np.float32)
    return blurred(pixels, sigmas[0]) - blurred(pixels, sigmas[1])


def local_changes(first: Array, second: Array, margins: Array | int = 0) -> Array:
    """For pairs of bands: the squared difference around each pixel, inside a margin.

    It is taken over the squared slope there plus the usual one, since a slight shift changes a
    picture most at its edges.
    """
    inside = (np.reshape(margins, (-1, 1, 1)) <= _FROM_BORDER).astype(np.float32)

    def mean(values: Array) -> Array:
        return (values * inside).sum((1, 2), keepdims=True) / inside.sum((1, 2), keepdims=True)

    gains = np.sqrt((mean(first**2) + _FLAT) / (mean(second**2) + _FLAT))
    down, across = np.gradient(first, axis=(1, 2))
    slopes = down**2 + across**2
    usual = blurred(slopes * inside, _PLACE_SIGMA) + mean(slopes) + _FLAT
    return blurred((first - gains * second) ** 2 * inside, _PLACE_SIGMA) / usual


def differ_in_one_place(first: Array, second: Array, margins: Array | int = 0) -> Array:
    """For pairs of bands. Two views or crops of one thing differ a little everywhere, and fail."""
    changes = local_changes(first, second, margins)
    greatest = changes.max((1, 2), keepdims=True, initial=0)
    is_strong = greatest.ravel() > STRONG_CHANGE
    return is_strong & _holds_most(changes < greatest * FAINT_CHANGE / STRONG_CHANGE, first, second)


def lie_alike(first: Array, second: Array) -> Array:
    """For pairs of bands: whether they are the same in most places."""
    return _holds_most(local_changes(first, second) < 2 * FAINT_CHANGE, first, second)


def _holds_most(places: Array, first: Array, second: Array) -> Array:
    """Whether these places hold most of the edges, of which a plain ground has none."""
    edges = np.abs(first) + np.abs(second)
    return 2 * (edges * places).sum((1, 2)) > edges.sum((1, 2))

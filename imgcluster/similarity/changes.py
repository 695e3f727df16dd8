"""Where two thumbnails that lie alike show different things."""

import numpy as np

from imgcluster.reading.thumbnails import blurred
from imgcluster.runtime.indexing import Array

FINE_SIGMAS = (1.1, 2.2)
# Noise and a small burnt-in clock leave less than this. A thing that comes and goes, a seventh
# of the picture wide, leaves about three times as much.
STRONG_CHANGE = 0.15
FAINT_CHANGE = STRONG_CHANGE / 8
_SAME = 2 * FAINT_CHANGE
CAPTION = 4  # So many rows at the top and the bottom may hold a clock.
_JITTER = 0.25  # In pixels of the whole thumbnail. A car is never parked in just the same place.
_PLACE_SIGMA = 1.5
_FLAT = 0.1  # A squared slope, in gray levels a pixel, that is only noise.


def band_of(grays: Array, sigmas: tuple[float, float] = FINE_SIGMAS) -> Array:
    """The difference of two Gaussian blurs. Light is slower than that, and noise is faster."""
    pixels = grays.astype(np.float32)
    return blurred(pixels, sigmas[0]) - blurred(pixels, sigmas[1])


def band_without(grays: Array, place: Array) -> Array:
    """The place is blanked before the blurs, which would else spread it."""
    return band_of(np.where(place, grays[:, ~place].mean(1)[:, None, None], grays))


def local_changes(first: Array, second: Array, shift: float = 0) -> Array:
    """For pairs of bands: the squared difference around each pixel.

    It is taken over the squared slope there plus the usual one, since a slight shift changes a
    picture most at its edges. What a `shift` of so many pixels could explain does not count.
    """

    def mean(values: Array) -> Array:
        return values.mean((1, 2), keepdims=True)

    # The exposure shows in the edges that both have, so a new thing must not count in it.
    sizes = np.abs(first) + _FLAT, np.abs(second) + _FLAT
    weights = np.minimum(*sizes) ** 2
    gains = np.exp(mean(weights * np.log(sizes[0] / sizes[1])) / mean(weights))
    down, across = np.gradient(first, axis=(1, 2))
    slopes = down**2 + across**2
    usual = blurred(slopes, _PLACE_SIGMA) + mean(slopes) + _FLAT
    differences = (np.abs(first - gains * second) - shift * np.sqrt(slopes)).clip(0)
    return blurred(differences**2, _PLACE_SIGMA) / usual


def differ_in_one_place(first: Array, second: Array, zoom: float) -> Array:
    """For pairs of bands. Two views or crops of one thing differ a little everywhere, and fail.

    A change that is not strong must stand out all the more from the rest, and be no clock's.
    `zoom` is that of the pictures' region.
    """
    changes = local_changes(first, second, _JITTER * zoom)
    greatest = changes.max((1, 2), initial=0)
    is_inner = changes[:, CAPTION:-CAPTION].max((1, 2), initial=0) == greatest
    counts = greatest > np.where(is_inner, FAINT_CHANGE, STRONG_CHANGE)
    quiet = np.minimum(FAINT_CHANGE * (greatest / STRONG_CHANGE) ** 2, _SAME)
    first, second, quiet = first[counts], second[counts], quiet[counts, None, None]
    counts[counts] = _holds_most(local_changes(first, second) < quiet, first, second)
    return counts


def lie_alike(first: Array, second: Array) -> Array:
    """For pairs of bands: whether they are the same in most places."""
    return _holds_most(local_changes(first, second) < _SAME, first, second)


def _holds_most(places: Array, first: Array, second: Array) -> Array:
    """Whether these places hold most of the edges, of which a plain ground has none."""
    edges = np.abs(first) + np.abs(second)
    return 2 * (edges * places).sum((1, 2)) > edges.sum((1, 2))

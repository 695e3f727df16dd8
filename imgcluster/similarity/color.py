"""The colour cue: how much of each colour a picture holds, wherever it is."""

import numpy as np

from imgcluster.indexing import Array
from imgcluster.reading.thumbnails import SIDE
from imgcluster.runtime.jit import compiled, inlined

# Bins of brightness, of red against green, and of yellow against blue. Brightness changes with
# the light, so it gets few. A pixel is shared between its nearest bins.
_BRIGHTNESS_BINS = 3
_CHROMA_BINS = 9
LENGTH = _BRIGHTNESS_BINS * _CHROMA_BINS**2

_DARK = 60.0  # Added to R + G + B, so that the noise of a dark pixel is no strong colour.
_CHROMA_SCALE = 0.2  # Most colours are pale, so the bins are narrowest near gray.
_FOCUS = 0.25  # The subject tends to be central: the deviation of the weights, in picture widths.

_BELL = np.exp(-0.5 * ((np.arange(SIDE) + 0.5 - SIDE / 2) / (_FOCUS * SIDE)) ** 2)
_WEIGHTS = np.outer(_BELL, _BELL).ravel() / _BELL.sum() ** 2
UNIT = 255  # The length of every vector.


def describe(rgb: Array) -> Array:
    """For N×SIDE×SIDE×3 pixels: roots of histograms, between which distance is Hellinger's."""
    pixels = rgb.reshape(len(rgb), -1, 3)
    chroma = np.empty((2, *pixels.shape[:2]), np.float32)
    _oppose(pixels, chroma)
    histograms = np.zeros((len(pixels), _BRIGHTNESS_BINS, _CHROMA_BINS, _CHROMA_BINS))
    _count(pixels, np.tanh(chroma, out=chroma), _WEIGHTS, histograms)
    return np.rint(UNIT * np.sqrt(histograms.reshape(len(pixels), -1)))


@compiled
def _oppose(pixels: Array, chroma: Array) -> None:
    """Red against green, and yellow against blue."""
    for image in range(len(pixels)):
        for at in range(pixels.shape[1]):
            red, green = np.float32(pixels[image, at, 0]), np.float32(pixels[image, at, 1])
            blue = np.float32(pixels[image, at, 2])
            scale = 1 / ((red + green + blue + _DARK) * _CHROMA_SCALE)
            chroma[0, image, at] = (red - green) * scale
            chroma[1, image, at] = (red + green - 2 * blue) * scale * 3**-0.5


@inlined
def _split(place: float, bins: int) -> tuple[int, float]:
    """The lower of the two bins around a place from 0 to 1, and the upper one's share."""
    lower = min(int(place * (bins - 1)), bins - 2)
    return lower, place * (bins - 1) - lower


@compiled
def _count(pixels: Array, chroma: Array, weights: Array, histograms: Array) -> None:
    for image in range(len(histograms)):
        for at in range(len(weights)):
            brightest = max(pixels[image, at, 0], pixels[image, at, 1], pixels[image, at, 2])
            i, up_i = _split(brightest * (1 / 255), _BRIGHTNESS_BINS)
            j, up_j = _split((1 + chroma[0, image, at]) / 2, _CHROMA_BINS)
            k, up_k = _split((1 + chroma[1, image, at]) / 2, _CHROMA_BINS)
            for a in range(2):
                for b in range(2):
                    share = weights[at] * (up_i if a else 1 - up_i) * (up_j if b else 1 - up_j)
                    histograms[image, i + a, j + b, k] += share * (1 - up_k)
                    histograms[image, i + a, j + b, k + 1] += share * up_k

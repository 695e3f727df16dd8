"""The colour cue: how much of each colour a picture holds, wherever it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imgcluster.reading.thumbnails import SIDE
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled
from imgcluster.similarity.cue import VectorCue

# Bins of brightness, of red against green, and of yellow against blue. Brightness changes with
# the light, so it gets few. A pixel is shared between its nearest bins.
_BRIGHTNESS_BINS = 3
_CHROMA_BINS = 9

_DARK = 60.0  # Added to R + G + B, so that the noise of a dark pixel is no strong colour.
_CHROMA_SCALE = 0.2  # Most colours are pale, so the bins are narrowest near gray.
_FOCUS = 0.25  # The subject tends to be central: the deviation of the weights, in picture widths.

_BELL = np.exp(-0.5 * ((np.arange(SIDE) + 0.5 - SIDE / 2) / (_FOCUS * SIDE)) ** 2)
_WEIGHTS = np.outer(_BELL, _BELL).ravel() / _BELL.sum() ** 2
_GRAY_PLACES = np.linspace(0, _BRIGHTNESS_BINS - 1, 256)[:, None]
_GRAY_SHARES = np.maximum(1 - abs(_GRAY_PLACES - np.arange(_BRIGHTNESS_BINS)), 0)
_DIFFERENT = 0.4  # Different things are further apart than this, in colour as in shape.
UNIT = 255  # The length of every vector.


@dataclass(frozen=True)
class Color(VectorCue):
    name = "color"
    words = "colour"
    trust = 0.8
    needs_color = True
    burst_weight = 0.1 / UNIT  # CW-SSIM is blind to colour, so a little of this parts a burst too.

    @property
    def record(self) -> np.dtype:
        return np.dtype((np.uint8, _BRIGHTNESS_BINS * _CHROMA_BINS**2))

    def describe(self, prepared: list[Any], any_orientation: bool) -> Array:
        """Roots of histograms, between which the Euclidean distance is Hellinger's."""
        histograms = np.zeros((len(prepared), _BRIGHTNESS_BINS, _CHROMA_BINS, _CHROMA_BINS))
        is_gray = np.array([small.shape[2] == 1 for small in prepared])
        for at in np.flatnonzero(is_gray).tolist():  # Only its brightness need be counted.
            levels = np.bincount(prepared[at].ravel(), _WEIGHTS, len(_GRAY_SHARES))
            histograms[at, :, _CHROMA_BINS // 2, _CHROMA_BINS // 2] = levels @ _GRAY_SHARES
        if len(colored := np.flatnonzero(~is_gray)):
            pixels = np.array([prepared[at] for at in colored]).reshape(len(colored), -1, 3)
            chroma = np.empty((2, *pixels.shape[:2]), np.float32)
            _oppose(pixels, chroma)
            _count(pixels, np.tanh(chroma, out=chroma), _WEIGHTS, colored, histograms)
        return np.rint(UNIT * np.sqrt(histograms.reshape(len(prepared), -1)))

    def fitted_axes(self, values: Array) -> Array:
        """All bins share one unit, so they are compared as they are."""
        return np.empty((values.shape[1], 0), np.float32)

    def least_agreement(self, own: float, by_structure: float) -> float:
        """Where images differ more in colour than in shape, it is colour that tells them apart."""
        variety = min(1.0, own / UNIT / _DIFFERENT) ** 2  # Exposure alone gives a little.
        lead = max(1.0, variety * _DIFFERENT / by_structure)
        return super().least_agreement(own, by_structure) * lead**2


CUE = Color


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


@compiled
def _split(place: float, last_bin: float) -> tuple[int, float]:
    """The lower of the two bins around a place from 0 to 1, and the upper one's share."""
    lower = int(place * last_bin)
    lower -= lower == last_bin
    return lower, place * last_bin - lower


@compiled
def _count(pixels: Array, chroma: Array, weights: Array, rows: Array, histograms: Array) -> None:
    for image in range(len(pixels)):
        for at in range(len(weights)):
            brightest = max(pixels[image, at, 0], pixels[image, at, 1], pixels[image, at, 2])
            i, up_i = _split(brightest * (1 / 255), _BRIGHTNESS_BINS - 1.0)
            j, up_j = _split((1 + chroma[0, image, at]) / 2, _CHROMA_BINS - 1.0)
            k, up_k = _split((1 + chroma[1, image, at]) / 2, _CHROMA_BINS - 1.0)
            for a in range(2):
                for b in range(2):
                    share = weights[at] * (up_i if a else 1 - up_i) * (up_j if b else 1 - up_j)
                    histograms[rows[image], i + a, j + b, k] += share * (1 - up_k)
                    histograms[rows[image], i + a, j + b, k + 1] += share * up_k

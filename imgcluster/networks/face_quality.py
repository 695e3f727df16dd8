"""Whether a face shows enough to say who it is.

Tiny, blurred and covered faces are nearer to each other than to their own people.
"""

import numpy as np

from imgcluster.runtime.indexing import Array

_LEAST_PIXELS = 32
_LEAST_SCORE = 0.2  # The detector's. Masks and profiles get less.
# Regions of an aligned face of 150×150 pixels.
_FACE, _BROW = np.s_[35:125, 35:115], np.s_[20:60, 50:100]
_EYES, _CHEEKS, _MOUTH = np.s_[38:62, 35:115], np.s_[68:85, 35:115], np.s_[85:125, 50:100]
_SIGMAS = (1, 2, 5)
# Each of these is a ratio within the face, so neither its light nor its skin matters.
_LEAST_SHARPNESS = 0.22  # Fine detail over coarse.
_LEAST_MOUTH_DETAIL = 0.2  # Against the eyes'.
_LEAST_EYE_BRIGHTNESS = 0.3  # Against the cheeks'.
_MOST_MOUTH_TINT = 0.08  # Against the brow's, in shares of red, green and blue.
_DARK = 5.0
_TINY = 1e-6


def is_good(chip: Array, width: float, score: float) -> bool:
    """`chip` is the aligned face, and `width` its size in the photo."""
    from scipy.ndimage import gaussian_filter

    if width < _LEAST_PIXELS or score < _LEAST_SCORE:
        return False
    gray = chip.mean(2, dtype=np.float32)
    sharp, soft, softest = (gaussian_filter(gray, sigma) for sigma in _SIGMAS)
    fine, coarse = sharp - soft, soft - softest
    blurred = fine[_FACE].std() < _LEAST_SHARPNESS * coarse[_FACE].std() + _TINY
    blank = np.median(abs(fine[_MOUTH])) < _LEAST_MOUTH_DETAIL * np.median(abs(fine[_EYES]))
    tinted = np.abs(_tint(chip[_MOUTH]) - _tint(chip[_BROW])).max() > _MOST_MOUTH_TINT
    shaded = np.median(gray[_EYES]) < _LEAST_EYE_BRIGHTNESS * np.median(gray[_CHEEKS])
    return not (blurred or blank or tinted or shaded)


def _tint(pixels: Array) -> Array:
    color = pixels.mean((0, 1)) + _DARK
    return color / color.sum()

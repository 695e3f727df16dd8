"""The subbands that the default CW-SSIM compares: two pyramid levels of a thumbnail.

There are as many bands as lanes, so a vector holds one value of every band. An image's subbands are
BAND_LENGTH such vectors: the GRID×GRID coefficients (real, imaginary, real, …), and then each
window's energy plus K/2. A window is 2×2 cells of 2×2 coefficients, and moves a cell at a time.
"""

from functools import cache

import numpy as np

from imgcluster.reading.thumbnails import SIDE
from imgcluster.runtime import lanes
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.lanes import LANES
from imgcluster.similarity.wavelets import filters_of

_LEVELS = (1, 2)
_ORIENTATIONS = 8
N_BANDS = len(_LEVELS) * _ORIENTATIONS
GRID = SIDE // 2  # Bands are sampled at every other pixel.
CELLS = GRID // 2
WIDE = CELLS - 1  # Windows along a side.
N_VALUES = 2 * GRID * GRID
BAND_LENGTH = N_VALUES + WIDE * WIDE
# CW-SSIM's K for a window's sum is a few percent of a typical window's energy.
HALF_K = np.float32(0.02 / 2)
# The FFT joins opposite borders; a mirrored margin keeps that false edge out of the picture.
_MARGIN = 4
_PADDED = SIDE + 2 * _MARGIN
_FOLDED = _PADDED // 2  # Sampling every other pixel folds the frequencies onto half as many.


def subbands_of(gray: Array, wavelet: str) -> Array:
    """From N×SIDE×SIDE float32 pixels to N×BAND_LENGTH×N_BANDS."""
    from scipy import fft

    padded = np.pad(gray, ((0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)), "symmetric")
    filters, shift, waves = _constants(wavelet)
    spectra = (fft.fft2(padded, norm="forward") * shift).view(np.float32)
    out = lanes.empty(len(gray), BAND_LENGTH, LANES)
    folded, halfway = lanes.empty(2 * _FOLDED**2, LANES), lanes.empty(2 * _FOLDED * GRID, LANES)
    _transform(spectra, filters, waves, folded, halfway, out)
    return out


@cache
def _constants(wavelet: str) -> tuple[Array, Array, Array]:
    """The filters, a band in each lane; a shift by half a pixel; and the inverse DFT's waves."""
    filters = lanes.empty(_PADDED, _PADDED, LANES)
    filters[:] = np.moveaxis(filters_of(wavelet, (_PADDED, _PADDED), _LEVELS, _ORIENTATIONS), 0, 2)
    # Sampling between pixels keeps the grid the same when an image is mirrored.
    shift = np.exp(1j * np.pi * np.fft.fftfreq(_PADDED))
    places = np.arange(GRID) + _MARGIN // 2
    waves = np.exp(2j * np.pi * np.outer(places, np.arange(_FOLDED)) / _FOLDED)
    return filters, np.outer(shift, shift).astype("c8"), waves.astype("c8").view(np.float32)


@compiled
def _transform(
    spectra: Array, filters: Array, waves: Array, folded: Array, halfway: Array, out: Array
) -> None:
    for image in range(len(spectra)):
        spectrum, bands = spectra[image], out[image]
        for place in range(_FOLDED**2):
            real, imaginary = lanes.zeros(), lanes.zeros()
            for alias in range(4):
                y, x = (
                    place // _FOLDED + alias // 2 * _FOLDED,
                    place % _FOLDED + alias % 2 * _FOLDED,
                )
                at = y * _PADDED + x
                gain = lanes.load(filters, at)
                real = lanes.multiply_add(gain, lanes.broadcast(spectrum, 2 * at), real)
                imaginary = lanes.multiply_add(
                    gain, lanes.broadcast(spectrum, 2 * at + 1), imaginary
                )
            lanes.store(folded, 2 * place, real)
            lanes.store(folded, 2 * place + 1, imaginary)
        _inverse_dft(folded, waves, halfway)
        _inverse_dft(halfway, waves, bands)
        store_energies(bands, lanes.full(1), bands, np.int64(N_VALUES))


@compiled
def _inverse_dft(source: Array, waves: Array, target: Array) -> None:
    """Along each line of `source`, and transposed, so that a second call does the other axis."""
    n_lines = len(source) // (2 * _FOLDED)
    for line in range(n_lines):
        for place in range(GRID):
            real, imaginary = lanes.zeros(), lanes.zeros()
            sine_of_real, sine_of_imaginary = lanes.zeros(), lanes.zeros()
            for frequency in range(_FOLDED):
                at, wave = 2 * (line * _FOLDED + frequency), 2 * (place * _FOLDED + frequency)
                own_re, own_im = lanes.load(source, at), lanes.load(source, at + 1)
                cosine, sine = lanes.broadcast(waves, wave), lanes.broadcast(waves, wave + 1)
                real = lanes.multiply_add(own_re, cosine, real)
                imaginary = lanes.multiply_add(own_im, cosine, imaginary)
                sine_of_real = lanes.multiply_add(own_re, sine, sine_of_real)
                sine_of_imaginary = lanes.multiply_add(own_im, sine, sine_of_imaginary)
            at = 2 * (place * n_lines + line)
            lanes.store(target, at, lanes.subtract(real, sine_of_imaginary))
            lanes.store(target, at + 1, lanes.add(imaginary, sine_of_real))


@compiled
def store_energies(values: Array, scale: lanes.Vector, target: Array, start: int) -> None:
    """Write `scale` times each window's energy, plus K/2, to the vectors from `start` on."""
    for window in range(WIDE * WIDE):
        corner, energy = 4 * (window // WIDE * GRID + window % WIDE), lanes.zeros()
        for y in range(4):
            for x in range(8):  # Four coefficients, of two numbers each.
                value = lanes.load(values, corner + 2 * GRID * y + x)
                energy = lanes.multiply_add(value, value, energy)
        lanes.store(target, start + window, lanes.multiply_add(energy, scale, lanes.full(HALF_K)))

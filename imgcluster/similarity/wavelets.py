"""Oriented complex subbands. A transform is a family of filters in the frequency domain."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

_LEAST_GAIN = 1e-5  # A filter is cut off below this.


def _frequencies(size: int) -> np.ndarray:
    """In FFT order, as fractions of the Nyquist frequency."""
    return 2 * np.fft.fftfreq(size)


def _steerable(rows: np.ndarray, columns: np.ndarray, level: int, count: int) -> np.ndarray:
    """The complex steerable pyramid's filters (Portilla and Simoncelli, 2000)."""
    radius = np.maximum(np.hypot(rows[:, None], columns), 1e-12)
    octaves = np.log2(radius) + level
    radial = np.where(np.abs(octaves) < 1, np.cos(np.pi / 2 * octaves), 0)
    offsets = np.arctan2(rows[:, None], columns) - np.pi / count * np.arange(count)[:, None, None]
    gain = 2**count / math.sqrt(count * math.comb(2 * count - 2, count - 1))
    cosine = np.cos(offsets)
    return gain * radial * np.where(cosine > 0, cosine ** (count - 1), 0)


def _morlet(rows: np.ndarray, columns: np.ndarray, level: int, count: int) -> np.ndarray:
    """PyWavelets' complex Morlet wavelet along each orientation, times its envelope across it."""
    import pywt

    # 0.6 cycles under a unit envelope span about as many octaves as a pyramid band.
    cycles = 0.6
    wavelet, position = pywt.ContinuousWavelet(f"cmor1.0-{cycles}").wavefun(10)
    grid = np.linspace(-8, 8, 1025)
    waves = np.exp(-2j * np.pi * np.outer(grid, position))
    carrier, envelope = np.abs(waves @ wavelet), np.abs(waves @ np.abs(wavelet))

    def response(spectrum: np.ndarray, at: np.ndarray) -> np.ndarray:
        return np.interp(at * cycles * 2**level, grid, spectrum / spectrum.max(), 0, 0)

    angles = np.pi / count * np.arange(count)[:, None, None]
    along = columns * np.cos(angles) + rows[:, None] * np.sin(angles)
    across = rows[:, None] * np.cos(angles) - columns * np.sin(angles)
    # Subtracting the envelope removes the response to flat areas. The filter narrows across its
    # direction as orientations are added, so that neighbouring ones overlap by the same share.
    zero_mean = response(carrier, along) - response(carrier, np.zeros(1)) * response(
        envelope, along
    )
    return 1.5 * zero_mean * response(envelope, across * count / 4)


_FAMILIES = {"steerable": _steerable, "morlet": _morlet}


def level_shape(shape: tuple[int, ...], level: int) -> tuple[int, int]:
    """The size of a pyramid level's bands; level 1 has the image's own size."""
    step = 2 ** (level - 1)
    return -(-shape[0] // step), -(-shape[1] // step)


def filters_of(
    transform: str, shape: tuple[int, int], levels: tuple[int, ...], orientations: int
) -> np.ndarray:
    """A real filter for each band, over the frequencies of an image of this shape."""
    rows, columns = _frequencies(shape[0]), _frequencies(shape[1])
    family = _FAMILIES[transform]
    filters = np.concatenate([family(rows, columns, level, orientations) for level in levels])
    return np.where(np.abs(filters) > _LEAST_GAIN, filters, 0)


@lru_cache(maxsize=32)
def filter_bank(
    transform: str,
    shape: tuple[int, int],
    levels: tuple[int, ...],
    orientations: int,
    sampled: tuple[int, int],
) -> Any:
    """A sparse matrix that takes an image's spectrum to the spectra of its bands.

    Each band is sampled on a grid of size `sampled`. Sampling folds frequencies onto each other, so
    only small inverse FFTs remain.
    """
    from scipy import sparse

    filters = filters_of(transform, shape, levels, orientations)
    band, y, x = np.nonzero(filters)
    folded_y = np.rint(_frequencies(shape[0])[y] * shape[0] / 2).astype(int) % sampled[0]
    folded_x = np.rint(_frequencies(shape[1])[x] * shape[1] / 2).astype(int) % sampled[1]
    places = ((band * sampled[0] + folded_y) * sampled[1] + folded_x, y * shape[1] + x)
    size = (len(filters) * math.prod(sampled), math.prod(shape))
    return sparse.csr_array((filters[band, y, x].astype(np.complex64), places), shape=size)


def spectra_of(images: np.ndarray) -> np.ndarray:
    """A column for each of N×H×W float32 images."""
    from scipy import fft

    spectra = fft.fft2(images.transpose(1, 2, 0), axes=(0, 1), norm="forward")
    return spectra.reshape(-1, len(images))


def sampled_bands(spectra: np.ndarray, bank: Any, sampled: tuple[int, int]) -> np.ndarray:
    """The bands of N spectra, as complex64 of shape bands×height×width×N."""
    from scipy import fft

    folded = (bank @ spectra).reshape(-1, *sampled, spectra.shape[1])
    return fft.ifft2(folded, axes=(1, 2), norm="forward", overwrite_x=True)

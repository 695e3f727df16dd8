"""What a cue declares. Each is one file in `cues/`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from PIL import Image

from imgcluster.runtime.indexing import Array
from imgcluster.similarity.cw_ssim import TwoLevels
from imgcluster.similarity.tables import FLAT

# Whitening stops at directions with this share of the widest one's deviation: mostly noise.
_WHITENING_FLOOR = 0.05
_LEAST_DEVIATION = 0.05  # As a share of the mean one.
_MOST_AXES = 128


@dataclass(frozen=True)
class Cue(ABC):
    """One way in which two images can be alike. Its repr is part of the cache's keys."""

    name: ClassVar[str]
    """As options, summaries and stored models have it."""
    words: ClassVar[str]
    """For the sentence "The groups rest on …"."""
    trust: ClassVar[float | None]
    """How much its agreement with the leading cue counts. With None, it need not agree."""
    needs_color: ClassVar[bool] = False


@dataclass(frozen=True)
class ThumbnailCue(Cue):
    """Its record is the thumbnail that every image has, and its distance is 1 − CW-SSIM."""

    @abstractmethod
    def cw_ssim(self, wavelet: str, relit: bool) -> TwoLevels: ...


@dataclass(frozen=True)
class VectorCue(Cue):
    """Its record is a vector, and its distance is Euclidean after a projection."""

    is_costly: ClassVar[bool] = False
    """If so, it sees each picture only once, as a whole, and never framed around its object."""
    burst_weight: ClassVar[float] = 0.0
    """What its distance is multiplied by when bursts are sought. Noise must hardly change it."""

    @property
    @abstractmethod
    def record(self) -> np.dtype:
        """The type and the length of its vector."""

    def weights(self) -> bytes:
        """As those of an `Extractor`. No more than one cue of a blend has any."""
        return b""

    def open(self, weights: memoryview) -> None:
        """As that of an `Extractor`."""
        return

    def prepare(self, picture: Image.Image, small: Array, any_orientation: bool) -> Any:
        """The little that `describe` needs of a picture. `small` is from `small_pixels`."""
        return small

    @abstractmethod
    def describe(self, prepared: list[Any], any_orientation: bool) -> Array:
        """A vector for each picture. None may depend on the others in its batch."""

    def without_direction(self, values: Array) -> Array:
        """What is compared of the vectors when objects lie at any angle."""
        return values

    def fitted_axes(self, values: Array) -> Array:
        """The projection for a sample of vectors; with no columns, they stay as they are.

        By default they are standardised, and then whitened halfway.
        """
        width = values.shape[1]
        deviations = values.std(0)
        deviations += _LEAST_DEVIATION * deviations.mean() + FLAT
        standard = (values - values.mean(0)) / deviations
        _, strengths, axes = np.linalg.svd(
            standard, full_matrices=len(values) < width <= _MOST_AXES
        )
        strengths, axes = strengths[:_MOST_AXES], axes[:_MOST_AXES]
        strengths = np.pad(strengths, (0, len(axes) - len(strengths))) / max(strengths[0], FLAT)
        return axes.T / deviations[:, None] / np.sqrt(strengths + _WHITENING_FLOOR)

    def finished(self, projected: Array) -> Array:
        """A last step after the projection."""
        return projected

    def least_agreement(self, own: float, by_structure: float) -> float:
        """It counts as agreeing at least this far, given its mean distance and that of CW-SSIM."""
        return 0.1  # Disagreeing with noise is no fault.

    def state(self) -> dict[str, Any] | None:
        """What a stored model must hold to make this cue again, as keywords for its class."""
        return None

    def reopened(self, network: str | None) -> Self:
        """A stored model's cue, ready to describe new pictures. `network` is that option."""
        return self

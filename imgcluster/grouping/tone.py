"""Another camera's white balance and contrast, as a batch of new images shows them, taken off."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from PIL import Image

from imgcluster.reading.batches import read_all
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.decode import Decoded
from imgcluster.reading.thumbnails import color_part
from imgcluster.runtime.indexing import Array
from imgcluster.similarity.blend import Blend
from imgcluster.similarity.extractors import CueExtractor

LEAST_IMAGES = 4  # Fewer cannot show whether it is the camera that differs, or the things.
SAMPLE_SIZE = 32
NEARER = 0.85  # A correction must bring the median image at least this much nearer.
_MOST_GAIN = 2
_FAINT = 3  # In gray levels.


class Tone(NamedTuple):
    """A straight line for each of red, green and blue."""

    gains: tuple[float, ...]
    offsets: tuple[float, ...]

    @classmethod
    def between(cls, new: Array, old: Array) -> list[Self]:
        """What gives the `new` thumbnails the means of their `old` matches; and the deviations too.

        Either is left out if it changes nothing, or more than a camera would.
        """
        source, target = (color_part(each).reshape(-1, 3) for each in (new, old))
        balance = (target.mean(0) + _FAINT) / (source.mean(0) + _FAINT)
        contrast = (target.std(0) + _FAINT) / (source.std(0) + _FAINT)
        lines = (balance, np.zeros(3)), (contrast, target.mean(0) - contrast * source.mean(0))
        return [
            cls(tuple(gains.tolist()), tuple(offsets.tolist()))
            for gains, offsets in lines
            if np.abs(source * gains + offsets - source).mean(0).max() >= _FAINT
            if np.abs(np.log([balance, gains])).max() <= np.log(_MOST_GAIN)
        ]

    def applied(self, picture: Image.Image) -> Image.Image:
        curves = np.outer(self.gains, np.arange(256)) + np.c_[list(self.offsets)]
        return picture.convert("RGB").point(
            curves.round().clip(0, 255).astype(int).ravel().tolist()
        )


@dataclass(frozen=True)
class _Toned(CueExtractor):
    tone: Tone | None = None

    def prepare(self, decoded: Decoded) -> Any:
        assert self.tone
        return super().prepare(decoded._replace(picture=self.tone.applied(decoded.picture)))


def blind_to_color(blend: Blend) -> Blend | None:
    """For matches that a tone cannot mislead. It is None unless colour is one of several cues."""
    terms = [x._replace(scale=0.0) if x.cue.needs_color else x for x in blend.vector_terms]
    if len(blend.shares) < 2 or not any(term.cue.needs_color for term in terms):
        return None
    return replace(blend, vector_terms=tuple(terms))


def records_in(tone: Tone, data: Dataset, images: Array, n_jobs: int | None) -> Array:
    """These images, read again. One that has gone since keeps the record that it had."""
    assert isinstance(data.extractor, CueExtractor)
    extractor = _Toned(**vars(data.extractor), tone=tone)
    originals, records = [data.original(image) for image in images.tolist()], data.records[images]
    for at, reading in enumerate(read_all(originals, extractor, n_jobs)):
        if reading.record:
            records[at] = np.frombuffer(reading.record, extractor.dtype)[0]
    return records

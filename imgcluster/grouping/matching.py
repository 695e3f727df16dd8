"""The nearest fitted images of new ones."""

import math
from typing import NamedTuple

import numpy as np

from imgcluster.grouping import tone
from imgcluster.grouping.findings import Findings
from imgcluster.neighbors.search import Search
from imgcluster.options import N_NEIGHBORS, Resources
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.thumbnails import gray_part
from imgcluster.runtime.indexing import Array, ByImage, look_up
from imgcluster.similarity.blend import Blend
from imgcluster.similarity.extractors import CueExtractor
from imgcluster.similarity.measure import Measure, as_items
from imgcluster.similarity.scene import differ_outside

_OLD_SAMPLE = 1024


class Matches(NamedTuple):
    items: ByImage
    """The new images as they were compared."""
    images: ByImage
    """The nearest fitted ones, the nearest first."""
    distances: ByImage
    n_toned: int = 0
    """How many were compared after a correction of their tone."""


class Matcher:
    def __init__(self, fitted: Findings, resources: Resources) -> None:
        self._fitted, self._model, self._resources = fitted, fitted.require_model(), resources
        placed = fitted.labels >= 0
        usable = placed & (self._model.reach >= 0)
        self._members = np.random.default_rng(0).permutation(
            np.flatnonzero(usable if usable.any() else placed)
        )
        self._count = min(N_NEIGHBORS if fitted.teaches or fitted.words else 1, len(self._members))

    def matches(self, data: Dataset) -> Matches:
        """Each image is compared as it is, or in the fitted images' tone if it is nearer so."""
        measure = self._model.measure
        found = self._among(self._members, measure.items(data.records[:], data.embeddings), measure)
        if not (correction := self._correction(data, found)):
            return found
        toned = self._toned(correction, data, np.arange(len(data.paths)), self._members)
        nearer = toned.distances[:, 0] < found.distances[:, 0]
        for own, other in zip(found[:3], toned[:3], strict=True):
            own[nearer] = other[nearer]
        return found._replace(n_toned=int(nearer.sum()))

    def changed_elsewhere(self, data: Dataset, found: Matches) -> ByImage:
        """The new images that differ from their nearest outside the part that was compared."""
        changed, extractor = np.zeros(len(data.paths), bool), data.extractor
        if not (isinstance(extractor, CueExtractor) and extractor.region.is_cropped):
            return changed
        assert data.again
        readings = data.again(whole := CueExtractor(()))
        for at, reading in enumerate(readings):
            if reading.record:
                own = np.frombuffer(reading.record, whole.dtype)["whole"]["thumbnail"]
                match = self._model.whole_thumbnails[found.images[at, :1]]
                changed[at] = differ_outside(extractor.region, gray_part(match), gray_part(own))[0]
        return changed

    def fellows(self, found: Matches, count: int) -> ByImage:
        """Each new image's nearest among the new and the fitted ones. A fitted one is -1."""
        mode, new = self._fitted.settings.search, np.arange(len(found.items))
        own = Search(self._model.measure, found.items, mode, self._resources).nearest(
            new, new, count
        )
        images = np.c_[np.full(found.images.shape, -1), own.indices]
        order = np.argsort(np.c_[found.distances, own.distances], 1, kind="stable")
        return np.take_along_axis(images, order[:, :count], 1)

    def _correction(self, data: Dataset, found: Matches) -> tone.Tone | None:
        """It is judged on the images that fit nowhere, or else on all."""
        measure, distances = self._model.measure, found.distances[:, 0]
        blind = self._model.learns and isinstance(measure, Blend) and tone.blind_to_color(measure)
        if not blind or len(distances) < tone.LEAST_IMAGES:
            return None
        by_distance = np.argsort(distances, kind="stable")  # And not by the order of the input.
        strays = by_distance[(distances > self._model.reach[found.images[:, 0]])[by_distance]]
        samples = [_sample(x) for x in (strays, by_distance) if len(x) >= tone.LEAST_IMAGES]
        judged, best, least = samples[0], None, tone.NEARER * np.median(distances[samples[0]])
        old = np.union1d(self._members[:_OLD_SAMPLE], found.images[np.concatenate(samples), 0])
        for some in samples:
            alike = self._among(old, found.items[some], blind, "exact").images[:, 0]
            thumbnails = found.items["thumbnail"][some], self._fitted.thumbnails[alike]
            for correction in tone.Tone.between(*thumbnails):
                after = np.median(self._toned(correction, data, judged, old).distances[:, 0])
                if after < least:
                    best, least = correction, after
        return best

    def _toned(self, correction: tone.Tone, data: Dataset, images: Array, old: Array) -> Matches:
        records = tone.records_in(correction, data, images, self._resources.n_jobs)
        measure = self._model.measure
        return self._among(old, measure.items(records, data.embeddings[images]), measure)

    def _among(self, old: Array, new: Array, measure: Measure, mode: str = "") -> Matches:
        items = np.concatenate(
            [as_items(self._fitted.thumbnails[old], self._model.vectors[old]), new]
        )
        search = Search(measure, items, mode or self._fitted.settings.search, self._resources)
        found = search.nearest(np.arange(len(old), len(items)), np.arange(len(old)), self._count)
        return Matches(new, look_up(old, found.indices), found.distances)


def _sample(images: Array) -> Array:
    return images[:: math.ceil(len(images) / tone.SAMPLE_SIZE)]

"""What a set's pictures have in the same place, and so what is left to compare."""

import numpy as np

from imgcluster.copies.catalog import Catalog
from imgcluster.reading.region import EVERYTHING, Region
from imgcluster.reading.thumbnails import gray_part
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices
from imgcluster.similarity.marks import marks_in
from imgcluster.similarity.scene import changing_region, scene_of

_LEAST_IMAGES = 6
_SAMPLE_SIZE = 96
_CHUNK = 1024


def region_of(catalog: Catalog) -> Region:
    """Where the pictures of one scene differ; or else all of a picture, less any marks."""
    data, images = catalog.data, catalog.to_items.up[catalog.grouped]
    if len(images) < 2 or catalog.counts.sum() < _LEAST_IMAGES:
        return EVERYTHING

    def grays(some: Array) -> Array:
        return gray_part(data.records[some]["whole"]["thumbnail"])

    sample = images[:_SAMPLE_SIZE]
    of_sample = grays(sample)
    if (scene := scene_of(of_sample)) is not None:
        batches = (grays(images[part]) for part in slices(len(images), _CHUNK))
        return changing_region(scene, of_sample, batches)
    sizes = np.c_[data.sources["width"][sample], data.sources["height"][sample]]
    return Region(marks=marks_in(of_sample, sizes))

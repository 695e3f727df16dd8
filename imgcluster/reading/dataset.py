"""A set of images in the form that the pipeline takes."""

import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from imgcluster.errors import InputError
from imgcluster.indexing import ByImage
from imgcluster.reading.batches import Reading, Recipe, read_all
from imgcluster.reading.embeddings import EmbeddingFile, embed
from imgcluster.reading.framing import without_bars
from imgcluster.reading.images import SOURCE, is_path, picture
from imgcluster.reading.scan import Scan

# Decoding at a reduced size moves edges by up to a pixel, which must not show in a detail.
_DECODED_SIDE = 640
_DETAIL_SIDE = 320
_BAR_PENALTY = 0.95  # Of two pictures of about one size, the one without bars is the better.

Reader = Callable[[list[str], Recipe, int | None], Iterable[Reading]]


class Dataset(NamedTuple):
    paths: list[str]
    skipped: dict[str, str]
    records: ByImage
    embeddings: ByImage
    """Of unit length, or of width 0 if there are none."""
    sources: ByImage
    originals: Any
    """What each image was read from."""
    others: dict[str, int]
    """How many files of each suffix were not images."""

    def detail(self, index: int) -> tuple[Image.Image, float] | None:
        """The image again, without any bars, and how many of its own pixels that leaves."""
        try:
            whole, (width, height) = picture(self.originals[index], _DECODED_SIDE)
        except InputError:  # It has changed since it was read.
            return None
        inner = without_bars(whole)
        share = inner.width * inner.height / (whole.width * whole.height)
        share *= 1 if inner is whole else _BAR_PENALTY
        size = min(inner.width, _DETAIL_SIDE), min(inner.height, _DETAIL_SIDE)
        return inner.resize(size, Image.Resampling.BICUBIC), round(width * height * share)


def from_files(
    found: Scan, recipe: Recipe, embeddings: Any, n_jobs: int | None, read: Reader = read_all
) -> Dataset:
    """Read files, and set aside those that cannot be used."""
    files = found.files
    table = EmbeddingFile(os.fsdecode(embeddings), files) if is_path(embeddings) else None
    paths, skipped, records, sources = [], {}, bytearray(), bytearray()
    for path, reading in zip(files, read(files, recipe, n_jobs), strict=True):
        if reading.problem:
            skipped[path] = reading.problem
        elif table and path not in table.rows:
            skipped[path] = "it has no row in the embeddings file"
        else:
            paths.append(path)
            records += reading.record
            sources += reading.source
    if not paths:
        path, cause = next(iter(skipped.items()))
        raise InputError(f"No images could be read from {len(files)} file(s). {path}: {cause}.")
    vectors = embed(table.vectors(paths) if table else embeddings, paths)
    return Dataset(
        paths,
        skipped,
        np.frombuffer(records, recipe.dtype),
        vectors,
        np.frombuffer(sources, SOURCE),
        paths,
        found.others,
    )


def from_images(images: Any, recipe: Recipe, embeddings: Any, n_jobs: int | None) -> Dataset:
    """Read a caller's images. Results must line up with them, so none may be left out."""
    names = [
        os.path.abspath(os.fsdecode(image)) if is_path(image) else f"image {index}"
        for index, image in enumerate(images)
    ]
    records, sources = bytearray(), bytearray()
    for name, reading in zip(names, read_all(images, recipe, n_jobs), strict=True):
        if reading.problem:
            raise InputError(f"Cannot use {name}: {reading.problem}.")
        records += reading.record
        sources += reading.source
    return Dataset(
        names,
        {},
        np.frombuffer(records, recipe.dtype),
        embed(embeddings, images),
        np.frombuffer(sources, SOURCE),
        images,
        {},
    )

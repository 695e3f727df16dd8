"""A set of images in the form that the pipeline takes."""

import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from imgcluster.errors import InputError
from imgcluster.indexing import ByImage
from imgcluster.reading.batches import Reading, Recipe, read_all
from imgcluster.reading.embeddings import EmbeddingFile, embed
from imgcluster.reading.images import is_path

Reader = Callable[[list[str], Recipe, int | None], Iterable[Reading]]


class Dataset(NamedTuple):
    paths: list[str]
    skipped: dict[str, str]
    records: ByImage
    embeddings: ByImage
    """Of unit length, or of width 0 if there are none."""


def from_files(
    files: list[str], recipe: Recipe, embeddings: Any, n_jobs: int | None, read: Reader = read_all
) -> Dataset:
    """Read files, and set aside those that cannot be used."""
    table = EmbeddingFile(os.fsdecode(embeddings), files) if is_path(embeddings) else None
    paths, skipped, records = [], {}, bytearray()
    for path, reading in zip(files, read(files, recipe, n_jobs), strict=True):
        if reading.problem:
            skipped[path] = reading.problem
        elif table and path not in table.rows:
            skipped[path] = "it has no row in the embeddings file"
        else:
            paths.append(path)
            records += reading.record
    if not paths:
        path, cause = next(iter(skipped.items()))
        raise InputError(f"No images could be read from {len(files)} file(s). {path}: {cause}.")
    vectors = embed(table.vectors(paths) if table else embeddings, paths)
    return Dataset(paths, skipped, np.frombuffer(records, recipe.dtype), vectors)


def from_images(images: Any, recipe: Recipe, embeddings: Any, n_jobs: int | None) -> Dataset:
    """Read a caller's images. Results must line up with them, so none may be left out."""
    names = [
        os.path.abspath(os.fsdecode(image)) if is_path(image) else f"image {index}"
        for index, image in enumerate(images)
    ]
    records = bytearray()
    for name, reading in zip(names, read_all(images, recipe, n_jobs), strict=True):
        if reading.problem:
            raise InputError(f"Cannot use {name}: {reading.problem}.")
        records += reading.record
    return Dataset(names, {}, np.frombuffer(records, recipe.dtype), embed(embeddings, images))

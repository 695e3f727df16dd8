"""A set of images in the form that the pipeline takes."""

import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from imgcluster.errors import InputError
from imgcluster.options import Resources
from imgcluster.reading.embeddings import EmbeddingFile, embed
from imgcluster.reading.images import is_path
from imgcluster.reading.thumbnails import Reading, read_all, stack


class Dataset(NamedTuple):
    paths: list[str]
    skipped: dict[str, str]
    thumbnails: np.ndarray
    embeddings: np.ndarray
    """Of unit length, or of width 0 if there are none."""


def from_files(
    files: list[str],
    embeddings: Any,
    resources: Resources,
    read: Callable[[list[str], int | None], Iterable[Reading]] = read_all,
) -> Dataset:
    """Read files, and set aside those that cannot be used."""
    table = EmbeddingFile(os.fsdecode(embeddings), files) if is_path(embeddings) else None
    readings = read(files, resources.n_jobs)
    thumbnails, skipped = {}, {}
    for path, reading in zip(files, readings, strict=True):
        if reading.problem:
            skipped[path] = reading.problem
        elif table and path not in table.rows:
            skipped[path] = "it has no row in the embeddings file"
        else:
            thumbnails[path] = reading.thumbnail
    if not thumbnails:
        path, cause = next(iter(skipped.items()))
        raise InputError(f"No images could be read from {len(files)} file(s). {path}: {cause}.")
    paths = list(thumbnails)
    vectors = embed(table.vectors(paths) if table else embeddings, paths)
    return Dataset(paths, skipped, stack(list(thumbnails.values())), vectors)


def from_images(images: Any, embeddings: Any, resources: Resources) -> Dataset:
    """Read a caller's images. Results must line up with them, so none may be left out."""
    names = [
        os.path.abspath(os.fsdecode(image)) if is_path(image) else f"image {index}"
        for index, image in enumerate(images)
    ]
    thumbnails = []
    for name, reading in zip(names, read_all(images, resources.n_jobs), strict=True):
        if reading.problem:
            raise InputError(f"Cannot use {name}: {reading.problem}.")
        thumbnails.append(reading.thumbnail)
    return Dataset(names, {}, stack(thumbnails), embed(embeddings, images))

"""Vectors that a user supplies in place of CW-SSIM."""

import os
from typing import Any

import numpy as np

from imgcluster.errors import InputError
from imgcluster.reading.images import is_path, picture
from imgcluster.reading.names import PathMatcher
from imgcluster.runtime.progress import tracked_slices

_SIDE = 512  # Files are opened at no less than this for an embedding function.
_BATCH = 64
_HOW = "Write it with np.savez(file, paths=[str(p) for p in paths], embeddings=vectors)."


class EmbeddingFile:
    """The rows of an .npz file, matched to image files by their paths."""

    def __init__(self, file: str, images: list[str]) -> None:
        if not os.path.isfile(file):
            raise InputError(f"The embeddings file {file} does not exist. Check the path.")
        try:
            with np.load(file, allow_pickle=False) as arrays:
                names, self._vectors = (
                    [os.fsdecode(p) for p in arrays["paths"]],
                    arrays["embeddings"],
                )
        except Exception as error:  # NumPy raises many kinds of error on other files.
            raise InputError(
                f"{file} must be an .npz with `paths` as text and `embeddings`, and no pickled "
                f"objects. {_HOW}"
            ) from error
        if self._vectors.ndim != 2 or len(self._vectors) != len(names):
            raise InputError(
                f"{file} has {len(names)} paths but embeddings of shape {self._vectors.shape}. "
                "It needs one row for each path."
            )
        matcher = PathMatcher(images, os.path.dirname(file))
        self.rows = {
            images[at]: row
            for row, name in enumerate(names)
            if (at := matcher.find(name, file)) is not None
        }
        if not self.rows:
            raise InputError(
                f"No path in {file} names one of the images, such as {images[0]}. Give full "
                "paths, or paths that these end with."
            )

    def vectors(self, paths: list[str]) -> np.ndarray:
        return self._vectors[[self.rows[path] for path in paths]]


def embed(source: Any, images: Any) -> np.ndarray:
    """A float32 row of unit length for each image, from an array or a function."""
    if source is None:
        return np.empty((len(images), 0), np.float32)
    if not callable(source):
        return _unit_rows(source, len(images))
    parts = []
    for part in tracked_slices(len(images), _BATCH, "Embedding"):
        batch = images[part]
        if any(map(is_path, batch)):
            batch = [
                picture(x, _SIDE, False).picture.convert("RGB") if is_path(x) else x for x in batch
            ]
        parts.append(_unit_rows(source(batch), len(batch)))
    return np.vstack(parts)


def _unit_rows(vectors: Any, n: int) -> np.ndarray:
    vectors = np.asarray(vectors)
    if (
        vectors.dtype.kind not in "buif"
        or vectors.ndim != 2
        or len(vectors) != n
        or not vectors.size
    ):
        raise InputError(
            f"Embeddings must be numbers with a row for each image, so of shape ({n}, D), not "
            f"{vectors.dtype} of shape {vectors.shape}."
        )
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64))
    if not np.isfinite(lengths).all():
        raise InputError("The embeddings hold NaN or infinite values. Drop those images.")
    out = np.empty(vectors.shape, np.float32)
    return np.divide(vectors, np.maximum(lengths, 1e-300)[:, None], out=out, casting="unsafe")

"""Images to items: identical ones count once."""

import hashlib

import numpy as np

from imgcluster.errors import InputError
from imgcluster.indexing import ByItem, Reduction
from imgcluster.runtime.progress import slices
from imgcluster.runtime.rows import Rows

_CHUNK = 2048


def distinct(values: Rows, n_clusters: int | None) -> tuple[Reduction, ByItem]:
    """The map from images to the distinct ones, in the order of their hashes; and those hashes.

    Every later step sees this order, so neither names nor the input's order can change a result,
    and the first items are a random sample.
    """
    hashes = np.empty(len(values), "S16")
    for part in slices(len(values), _CHUNK):
        rows = values[part].view(np.uint8).reshape(part.stop - part.start, -1)
        hashes[part] = [hashlib.sha256(row.data).digest() for row in rows]
    to_items = Reduction.by_key(hashes)
    n = len(to_items.up)
    if (n_clusters or 0) > n:
        raise InputError(
            f"Cannot make {n_clusters} clusters from {n} distinct image{'s' * (n > 1)}. "
            f"Ask for at most {n}, or leave the number out."
        )
    return to_items, hashes[to_items.up]

"""Images to items: identical ones count once."""

import hashlib

import numpy as np

from imgcluster.errors import InputError
from imgcluster.indexing import ByImage, ByItem, Reduction


def distinct(values: ByImage, n_clusters: int | None) -> tuple[Reduction, ByItem]:
    """The map from images to the distinct ones, in the order of their hashes; and those hashes.

    Every later step sees this order, so neither names nor the input's order can change a result,
    and the first items are a random sample.
    """
    rows = values.view(np.uint8).reshape(len(values), -1)
    hashes = np.array([hashlib.sha256(row.data).digest() for row in rows], "S16")
    to_items = Reduction.by_key(hashes)
    n = len(to_items.up)
    if (n_clusters or 0) > n:
        raise InputError(
            f"Cannot make {n_clusters} clusters from {n} distinct image{'s' * (n > 1)}. "
            f"Ask for at most {n}, or leave the number out."
        )
    return to_items, hashes[to_items.up]

"""Images to items: identical ones count once."""

import hashlib

import numpy as np

from imgcluster.errors import InputError
from imgcluster.indexing import ByImage, ByItem, Reduction


def distinct(records: ByImage, n_clusters: int | None) -> tuple[ByItem, Reduction]:
    """The distinct records in the order of their hashes, and the map from images to them.

    Every later step sees this order, so neither names nor the input's order can change a result.
    """
    digests = [hashlib.blake2b(record, digest_size=16).digest() for record in records]
    to_items = Reduction.by_key(np.array(digests, "S16"))
    n = len(to_items.up)
    if (n_clusters or 0) > n:
        raise InputError(
            f"Cannot make {n_clusters} clusters from {n} distinct image{'s' * (n > 1)}. "
            f"Ask for at most {n}, or leave the number out."
        )
    return records[to_items.up], to_items

"""The three index spaces, and the maps between them.

An *image* is a row of the input. An *item* is one distinct image: identical ones share it. A
*point* is an item that takes part in the graph: a burst has one, and an outlier has none. An
array's annotation says which of them it has a row for.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, AnyStr, NamedTuple, Self, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray
ByImage: TypeAlias = np.ndarray
ByItem: TypeAlias = np.ndarray
ByPoint: TypeAlias = np.ndarray


def look_up(values: Array, indices: Array, missing: Any = -1) -> Array:
    """`values[indices]`, with `missing` wherever an index is -1."""
    padding = np.full((1, *values.shape[1:]), missing, values.dtype)
    return np.concatenate([values, padding])[indices]


def places_of(kept: Array) -> Array:
    """Each entry's position among those that the mask keeps, or -1."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def members_of(labels: Array) -> list[Array]:
    """The sorted positions of each label 0, 1, …; negative labels belong to none."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(labels.max() + 1)))[1:]


def positions_in(texts: list[AnyStr]) -> Callable[[AnyStr], list[int]]:
    """Finds all positions of a text. A dict of a million lists takes far longer to build."""
    hashes = np.fromiter(map(hash, texts), np.int64, len(texts))
    order = hashes.argsort()
    hashes = hashes[order]

    @cache
    def positions_of(text: AnyStr) -> list[int]:
        start, end = hashes.searchsorted(hash(text)), hashes.searchsorted(hash(text), "right")
        return sorted(at for at in order[start:end].tolist() if texts[at] == text)

    return positions_of


class Reduction(NamedTuple):
    """A map from a larger index space onto a smaller one, such as images onto items."""

    down: Array
    """For each index of the larger space, its index in the smaller one, or -1."""
    up: Array
    """For each index of the smaller space, the one in the larger space that stands for it."""

    @classmethod
    def by_key(cls, keys: Array) -> Self:
        """Onto the distinct keys, in their sorted order."""
        _, up, down = np.unique(keys, return_index=True, return_inverse=True)
        return cls(down, up)

    @property
    def counts(self) -> Array:
        return np.bincount(self.down[self.down >= 0], minlength=len(self.up))

    def expand(self, values: Array, missing: Any = -1) -> Array:
        """Values with a row for each index of the smaller space, repeated for the larger."""
        return look_up(values, self.down, missing)


def sorted_set(*parts: Array) -> Array:
    """The distinct values of these arrays, in order. For numbers, `np.unique` is far slower."""
    values = np.sort(np.concatenate(parts, axis=None))
    return values[np.diff(values, prepend=values[:1] - 1) > 0]

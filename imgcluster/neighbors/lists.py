"""Bounded lists of the nearest items seen so far."""

from typing import NamedTuple, Self

import numpy as np

from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled


class Lists(NamedTuple):
    """A row for each item, nearest first, padded with -1 and inf.

    Equal distances are ordered by index, so the order in which offers arrive changes nothing.
    """

    indices: Array
    distances: Array

    @classmethod
    def empty(cls, n: int, count: int) -> Self:
        return cls(np.full((n, count), -1, np.int32), np.full((n, count), np.inf, np.float32))

    def offer_table(self, slots: Array, others: Array, table: Array) -> None:
        """Offer item `others[j]` to row `slots[i]` at the distance `table[i, j]`."""
        indices = np.broadcast_to(others.astype(np.int32), table.shape)
        self.absorb(slots, Lists(indices, table))

    def offer_pairs(self, slots: Array, others: Array, distances: Array) -> None:
        """Offer item `others[i]` to row `slots[i]` at `distances[i]`."""
        self.absorb(slots, Lists(others.astype(np.int32)[:, None], distances[:, None]))

    def absorb(self, slots: Array, offers: "Lists") -> None:
        """Offer each row of `offers` to the row that `slots` names."""
        # One memory layout means one compiled version.
        _absorb(
            *self, slots.astype(np.int64), *(np.require(part, None, ["C", "W"]) for part in offers)
        )


@compiled
def _before(distance: float, index: int, other_distance: float, other_index: int) -> bool:
    return distance < other_distance or (distance == other_distance and index < other_index)


@compiled
def _absorb(indices: Array, distances: Array, slots: Array, offered: Array, table: Array) -> None:
    last = indices.shape[1] - 1
    for row in range(len(slots)):
        held, lengths = indices[slots[row]], distances[slots[row]]
        for column in range(table.shape[1]):
            index, distance = offered[row, column], table[row, column]
            if not _before(distance, index, lengths[last], held[last]):
                continue
            place = 0  # Of the same item's earlier offer, or else the last place.
            while place < last and held[place] != index:
                place += 1
            if distance > lengths[place]:
                continue
            while place and _before(distance, index, lengths[place - 1], held[place - 1]):
                held[place], lengths[place] = held[place - 1], lengths[place - 1]
                place -= 1
            held[place], lengths[place] = index, distance

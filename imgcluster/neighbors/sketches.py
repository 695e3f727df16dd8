"""Sketches in few dimensions, and an order that keeps like ones together."""

import numpy as np

from imgcluster.runtime.indexing import Array

_DIMENSIONS = 64
_POWER_ITERATIONS = 3
_SHORTEST_RUN = 128


def principal_axes(sample: Array) -> Array:
    """The matrix that projects sketches like `sample` on their main directions.

    Random directions are pulled towards those, which costs in proportion to the sketches' width.
    """
    centred, width = sample - sample.mean(0), sample.shape[1]
    if width <= _DIMENSIONS:
        return np.eye(width, dtype=np.float32)
    axes = np.random.default_rng(0).normal(size=(width, 2 * _DIMENSIONS)).astype(np.float32)
    for _ in range(_POWER_ITERATIONS):
        axes = np.linalg.qr(centred.T @ (centred @ axes))[0]
    projected = centred @ axes
    return np.ascontiguousarray(axes @ np.linalg.eigh(projected.T @ projected)[1][:, -_DIMENSIONS:])


def projected(sketches: Array, axes: Array) -> Array:
    """Unlike BLAS, einsum rounds alike on workers with any number of threads."""
    return np.einsum("ij,jk->ik", sketches, axes)


def locality_order(sketches: Array) -> Array:
    """An order in which each run of items is compact, so that a task's candidates overlap."""
    order = np.arange(len(sketches))
    pending = [order]
    while pending:
        members = pending.pop()
        if len(members) <= _SHORTEST_RUN:
            continue
        centred = sketches[members] - sketches[members].mean(0)
        position = centred @ centred[np.einsum("ij,ij->i", centred, centred).argmax()]
        for _ in range(_POWER_ITERATIONS):  # Towards the direction of widest spread.
            axis = position @ centred
            position = centred @ (axis / (np.abs(axis).max() + 1e-30))
        members[:] = members[np.argsort(position, kind="stable")]
        middle = np.clip((position < 0).sum(), len(members) // 4, 3 * len(members) // 4)
        pending += np.split(members, [middle])
    return order

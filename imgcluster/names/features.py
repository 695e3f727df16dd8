"""What the learner knows of each picture: its place in the graph, and how it looks in each cue.

Each of those is a kernel, held as a block of columns whose dot products approach it. So nothing has
a row and a column for every picture. No name changes any of it.
"""

import hashlib
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from imgcluster.graph.weights import given_weights, walk_step, weights_of
from imgcluster.grouping.findings import Findings
from imgcluster.names.kernels import CueKernels, fill_with_places, of_unit_length
from imgcluster.names.ridge import Ridge, gram_of
from imgcluster.runtime.indexing import Array, Reduction, look_up, sorted_set
from imgcluster.runtime.progress import slices, tracked_slices
from imgcluster.similarity.measure import as_items
from imgcluster.similarity.tables import FLAT

GRAPH_RANK = 192
LANDMARKS = 512

_LEARNED = 0.55  # The share of the kernels' weights that many examples decide.
_FEW_PARTNERS = 3
_EXAMPLES_WEIGHED = 384
_SMOOTHING = 1.0
_CHUNK = 2048


class Described(NamedTuple):
    """Some pictures, as the learner takes them."""

    values: Array
    """Their features."""
    walk: sparse.csr_array
    """The chance that one step from each leads to each fitted picture."""


class Features:
    """A row for each picture of a result. Its copies and repeated shots share that row."""

    def __init__(self, result: Findings) -> None:
        model = result.require_model()
        self._measure, self.to_rows = model.measure, _rows_of(result)
        images, self.are_faces = self.to_rows.up, result.settings.faces

        def items(part: slice) -> Array:
            return as_items(result.thumbnails[images[part]], model.vectors[images[part]])

        sample = self._measure.descriptors(items(slice(LANDMARKS)))
        self._cues = [CueKernels.fitted(vectors) for vectors in sample]
        widths = [GRAPH_RANK, *(x.places.shape[1] for x in self._cues)]
        self.looks = slice(sum(widths), None)
        """The columns of the cues' distances. Before them are those of the graphs."""
        widths += [x.axes.shape[1] for x in self._cues]
        self._blocks = [slice(*ends) for ends in pairwise([0, *np.cumsum(widths).tolist()])]

        values = np.empty((len(images), sum(widths)), np.float32)
        for part in tracked_slices(len(images), _CHUNK, "Describing images"):
            values[part, GRAPH_RANK:] = self._of_cues(items(part))
        links = look_up(self.to_rows.down, model.links[images])
        weights = weights_of(links, model.link_distances[images])
        fill_with_places(weights, values[:, :GRAPH_RANK])
        self.linked = np.diff(weights.indptr) > 0
        self.fitted = Described(values, walk_step(weights).astype(np.float32))

    def __len__(self) -> int:
        return len(self.to_rows.up)

    def weights(self, rows: Array, labels: Array) -> Array:
        """For each column: more in the kernels that say best which of these rows share a label.

        That is centred kernel alignment (Cortes, Mohri and Rostamizadeh, 2012). It starts from a
        share for each cue that is halfway between an even one and that in the blend.
        """
        shares = np.array(list(self._measure.shares.values()))
        shares = (shares + 1 / len(shares)) / 2
        weights = np.r_[1, shares / 2, shares] / 2.5
        values, labels = self.fitted.values[rows[:_EXAMPLES_WEIGHED]], labels[:_EXAMPLES_WEIGHED]
        if 1 < len(np.unique(labels)) < len(labels):
            same, pairs = 1.0 * (labels[:, None] == labels), np.tri(len(labels), k=-1, dtype=bool)
            same += same.mean() - same.mean(0) - same.mean(1)[:, None]
            kernels = [(values[:, block] @ values[:, block].T)[pairs] for block in self._blocks]
            if (learned := _best_mix(np.array(kernels, np.float64), same[pairs])).sum() > FLAT:
                weights += _LEARNED * _evidence(labels) * (learned / learned.sum() - weights)
        return np.repeat(weights, [block.stop - block.start for block in self._blocks])

    @property
    def usual_weights(self) -> Array:
        """Those that hold while no name says which kernels matter."""
        return self.weights(*np.empty((2, 0), np.intp))

    @cached_property
    def gram(self) -> Array:
        return gram_of(self.fitted.values, np.arange(len(self)))

    @cached_property
    def smoother(self) -> tuple[Ridge, Array]:
        """A regression on the cues of all pictures, which count evenly; and its leverages."""
        values, rows = self.fitted.values[:, self.looks], np.arange(len(self))
        ridge = Ridge(values, rows, np.full(values.shape[1], _SMOOTHING * len(self._cues)))
        return ridge, ridge.leverages(rows)

    def of_new(self, items: Array, neighbors: Array, distances: Array) -> Described:
        """For other items, from their nearest fitted images. They lie amid those in the graph."""
        walk = given_weights(look_up(self.to_rows.down, neighbors), distances, len(self))
        values = np.empty((len(items), self.fitted.values.shape[1]), np.float32)
        for part in slices(len(items), _CHUNK):
            near = sorted_set(walk[part].indices)
            places = walk[part][:, near] @ self.fitted.values[near, :GRAPH_RANK]
            values[part] = np.hstack([of_unit_length(places), self._of_cues(items[part])])
        return Described(values, walk.astype(np.float32))

    def _of_cues(self, items: Array) -> Array:
        described = zip(self._cues, self._measure.descriptors(items), strict=True)
        places, looks = zip(*(cue.features(vectors) for cue, vectors in described), strict=True)
        return np.hstack(places + looks)


def _best_mix(kernels: Array, target: Array) -> Array:
    """Non-negative least squares. SciPy 1.14's `nnls` raises where the rows are dependent."""
    from scipy.optimize import lsq_linear

    factor = np.linalg.cholesky(kernels @ kernels.T + FLAT * np.eye(len(kernels)))
    reduced = np.linalg.solve(factor, kernels @ target)
    return lsq_linear(factor.T, reduced, (0, np.inf), "bvls").x.clip(0)


def _evidence(labels: Array) -> float:
    """From 0 to 1. The pairs of one name alone say nothing of what parts the other names."""
    partners = np.minimum(np.unique(labels, return_counts=True)[1] - 1, 2)
    return float(np.mean(partners > 0) * partners.sum() / (partners.sum() + _FEW_PARTNERS))


def _rows_of(result: Findings) -> Reduction:
    """In the order of a hash of what they show, so that the first ones are a random sample, and
    the order of the input changes nothing.
    """
    model = result.require_model()
    series = Reduction.by_key(model.series)
    leaders = model.series[series.up]
    shown = [model.vectors] + [result.thumbnails] * (not result.uses_embeddings)
    hashes = [
        hashlib.sha256(b"".join(part[image].tobytes() for part in shown)).digest()
        for image in leaders.tolist()
    ]
    order = np.argsort(np.array(hashes), kind="stable")
    return Reduction(np.argsort(order)[series.down], leaders[order])

"""How far a name that was given to one shot holds for other shots of its scene."""

from functools import cached_property

import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.names.known import UNNAMED
from imgcluster.options import N_NEIGHBORS
from imgcluster.runtime.indexing import Array, ByImage
from imgcluster.runtime.progress import slices
from imgcluster.similarity.measure import as_items

_MOST_EXAMPLES = 32  # Of one name, in one series.
_CHUNK = 512
_TINY = 1e-12


class SeriesNames:
    def __init__(self, result: Findings) -> None:
        self._result, self._model = result, result.require_model()
        self._series = self._model.series

    def of_leaders(self, name_ids: ByImage) -> ByImage:
        """A series takes its leader's name, or else that of another of its shots."""
        shared = np.full(len(name_ids), UNNAMED)
        np.maximum.at(shared, self._series, name_ids)
        return np.where(name_ids >= 0, name_ids, shared)

    def of_shots(self, name_ids: ByImage) -> tuple[ByImage, ByImage]:
        """The name that each image has from its series, and how sure that is.

        Where the shots of one series were given several names, each goes by the nearest.
        """
        of_series = self.of_leaders(name_ids)[self._series]
        names = np.where(name_ids >= 0, name_ids, of_series)
        confidence, is_open = np.ones(len(names), np.float32), name_ids == UNNAMED
        for leader in np.unique(self._series[(name_ids >= 0) & (name_ids != of_series)]):
            is_member = self._series == leader
            shots = np.flatnonzero(is_member & is_open)
            used = np.unique(name_ids[is_member & (name_ids >= 0)])
            examples = [np.flatnonzero(is_member & (name_ids == name)) for name in used]
            distances = np.column_stack([self._to_nearest(shots, each) for each in examples])
            first, second = np.sort(distances, 1)[:, :2].T
            names[shots] = used[distances.argmin(1)]
            confidence[shots] = (second - first) / (second + _TINY)
        return names, confidence

    def _items(self, images: Array) -> Array:
        return as_items(self._result.thumbnails[images], self._model.vectors[images])

    def _to_nearest(self, shots: Array, examples: Array) -> Array:
        examples = examples[np.argsort(self._result.sources["digest"][examples])][:_MOST_EXAMPLES]
        distances = np.empty(len(shots), np.float32)
        for part in slices(len(shots), _CHUNK):
            wanted = np.ones((len(shots[part]), len(examples)), bool)
            table = self._model.measure.between(
                self._items(shots[part]), self._items(examples), wanted
            )
            distances[part] = table.min(1)
        return distances

    def in_another_state(self, name_ids: ByImage, guessed: ByImage) -> ByImage:
        """The images whose guess is the name of their scene in another state.

        Beside the set's other pictures, an empty drive and a full one are all but the same.
        """
        own, other = self._states
        names = self.of_leaders(name_ids)
        is_taken_over = (names[own] < 0) & (names[other] >= 0) & (guessed[own] == names[other])
        return np.isin(self._series, own[is_taken_over])

    @cached_property
    def _states(self) -> tuple[Array, Array]:
        """Pairs of leaders, both ways round, that show one scene although their shots never mix."""
        series, model, n = self._series, self._model, len(self._series)
        is_long = np.bincount(series, minlength=n) > N_NEIGHBORS
        if not (is_long.any() and model.measure.is_fitted):
            return np.empty(0, np.intp), np.empty(0, np.intp)
        starts, columns = np.nonzero(model.links >= 0)
        pairs = np.c_[series[starts], series[model.links[starts, columns]]]
        pairs = np.r_[pairs, pairs[:, ::-1]]
        pairs = np.unique(pairs[is_long[pairs[:, 0]]], axis=0)

        shots, columns = np.nonzero((model.neighbors >= 0) & is_long[series, None])
        mixing = series[shots] * n + series[model.neighbors[shots, columns]]
        mix = np.isin(pairs @ (n, 1), mixing) | np.isin(pairs @ (1, n), mixing)
        pairs = pairs[~mix]
        images, places = np.unique(pairs.ravel(), return_inverse=True)
        alike = model.measure.lie_alike(self._items(images), places[::2], places[1::2])
        own, other = np.r_[pairs[alike], pairs[alike, ::-1]].T
        return own, other

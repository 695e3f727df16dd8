"""Ridge regression to many targets at once, with its leave-one-out fits in closed form."""

from functools import cached_property

import numpy as np
from scipy import sparse

from imgcluster.runtime.indexing import Array, sorted_set
from imgcluster.runtime.progress import slices

_CHUNK = 2048


class Ridge:
    """A regression on some sorted `rows` of `values`, with a ridge for each column.

    It inverts a matrix of the rows or of the columns, whichever are fewer. So its time grows only
    linearly with many rows. All of it is NumPy's, since SciPy's BLAS threads would fight those.
    """

    def __init__(self, values: Array, rows: Array, ridges: Array) -> None:
        self.values, self.rows, self._ridges = values, rows, ridges
        self._scaled = values[rows] / ridges if len(rows) < len(ridges) else None
        if self._scaled is None:
            self._inverse = np.linalg.inv(self._precision)
        else:
            self._inverse = np.linalg.inv(np.eye(len(rows)) + self._scaled @ values[rows].T)

    @cached_property
    def _precision(self) -> Array:
        return gram_of(self.values, self.rows) + np.diag(self._ridges)

    def solved(self, columns: Array) -> Array:
        """The inverse of the precision times these."""
        if self._scaled is None:
            return (self._inverse @ columns).astype(np.float32)
        explained = self._scaled.T @ (self._inverse @ (self._scaled @ columns))  # By Woodbury.
        return (columns / self._ridges[:, None] - explained).astype(np.float32)

    def part(self, part: slice) -> Array:
        """The values of some of the `rows`, without a copy if those are all."""
        return self.values[part if len(self.rows) == len(self.values) else self.rows[part]]

    def coefficients(self, targets: sparse.csr_array, shares: Array | None = None) -> Array:
        """For `targets`, which have a row for each of the `rows`; or for those less `shares`."""
        sums = np.zeros((targets.shape[1], self.values.shape[1]))
        for part in slices(len(self.rows), _CHUNK):
            present = sorted_set((some := targets[part]).indices)
            sums[present] += some[:, present].toarray().astype(np.float32).T @ self.part(part)
        if shares is not None:  # A row's targets add up to 1, so the sums add up to the rows' own.
            sums -= np.outer(shares, sums.sum(0))
        return self.solved(sums.T)

    def fitted_to(self, targets: Array) -> Array:
        """The coefficients for dense targets."""
        sums = np.zeros((self.values.shape[1], targets.shape[1]))
        for part in slices(len(self.rows), _CHUNK):
            sums += self.part(part).T @ targets[part]
        return self.solved(sums)

    def leverages(self, rows: Array) -> Array:
        """How much of its own target the fit at each of these rows holds."""
        chunks = (self.values[rows[part]] for part in slices(len(rows), _CHUNK))
        return np.concatenate([np.einsum("ij,ji->i", x, self.solved(x.T)) for x in chunks])

    def change_for(self, rows: Array, errors: Array, weight: float) -> Array:
        """What one target's coefficients gain from further rows, which it misses by `errors`.

        With a `weight` of -1, they are rows of its own that are taken out.
        """
        some, errors = self.values[rows], weight * errors
        if len(rows) > some.shape[1]:
            return np.linalg.solve(self._precision + weight * some.T @ some, some.T @ errors)
        solved = self.solved(some.T)
        return solved @ np.linalg.solve(np.eye(len(rows)) + weight * some @ solved, errors)


class LeftOut:
    """The fit of a regression to the shares of some labels, at each row as if it were left out.

    `targets` has those shares for each of the regression's rows.
    """

    def __init__(self, ridge: Ridge, leverages: Array, targets: sparse.csr_array) -> None:
        self._ridge, self._leverages, self._targets = ridge, leverages, targets
        self.shares = targets.mean(0).astype(np.float32)
        self._coefficients = ridge.coefficients(targets, self.shares)

    def of(self, labels: slice) -> Array:
        fitted = (self._ridge.values @ self._coefficients[:, labels])[self._ridge.rows]
        targets = self._targets[:, labels].toarray() - self.shares[labels]
        return left_out(fitted, targets, self._leverages[:, None]) + self.shares[labels]

    def of_own(self, labels: Array) -> Array:
        """For one label of each of the first rows."""
        n, fitted = len(labels), np.empty(len(labels), np.float32)
        for part in slices(n, _CHUNK):
            coefficients = self._coefficients.T[labels[part]]
            fitted[part] = np.einsum("ij,ij->i", self._ridge.part(part), coefficients)
        targets = self._targets[np.arange(n), labels] - self.shares[labels]
        return left_out(fitted, targets, self._leverages[:n]) + self.shares[labels]

    def together(self, among: Array, label: int) -> Array:
        """How far some rows exceed one label's share of the others, when all are left out at once.

        With the share of all rows, a far group would score well merely for being unlike the others.
        """
        rows, targets = self._ridge.rows[among], self._targets[among][:, [label]].toarray()[:, 0]
        n, values = len(self._ridge.rows), self._ridge.values[rows]
        share = (n * self.shares[label] - targets.sum()) / max(1, n - len(rows))
        coefficients = self._coefficients[:, label] + (self.shares[label] - share) * self._of_ones
        errors = targets - share - values @ coefficients
        return values @ (coefficients + self._ridge.change_for(rows, errors, -1))

    @cached_property
    def _of_ones(self) -> Array:
        return self._ridge.coefficients(one_hot(np.zeros_like(self._ridge.rows), 1))[:, 0]

    def of_new(self, values: Array, labels: slice) -> Array:
        return values @ self._coefficients[:, labels] + self.shares[labels]


def left_out(fitted: Array, targets: Array | np.float32, leverages: Array) -> Array:
    """What a regression would have said of its own rows, had each been left out in turn."""
    return (fitted - leverages * targets) / (1 - leverages)


def one_hot(labels: Array, width: int) -> sparse.csr_array:
    """A row for each label. That of a negative one is empty."""
    rows = np.flatnonzero(labels >= 0)
    return sparse.csr_array(
        (np.ones(len(rows), np.float32), (rows, labels[rows])), (len(labels), width)
    )


def gram_of(values: Array, rows: Array) -> Array:
    """The dot products between the columns, over these rows."""
    gram = np.zeros((values.shape[1],) * 2)
    for part in slices(len(rows), _CHUNK):
        some = values[rows[part]]
        gram += some.T @ some
    return gram

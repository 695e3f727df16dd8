"""Ridge regression to many targets at once, with its leave-one-out fits in closed form."""

import numpy as np
from scipy import linalg, sparse

from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices

_CHUNK = 2048


class Ridge:
    """A regression on some `rows` of `values`, with a ridge for each column.

    It is solved for the columns, so its time grows only linearly with the rows.
    """

    def __init__(self, values: Array, rows: Array, ridges: Array) -> None:
        self.values, self.rows = values, rows
        self._precision = gram_of(values, rows) + np.diag(ridges)
        self._lower = linalg.cholesky(self._precision, lower=True, check_finite=False)

    def solved(self, columns: Array) -> Array:
        return linalg.cho_solve((self._lower, True), columns, check_finite=False).astype(np.float32)

    def coefficients(self, targets: sparse.csr_array, centered: bool = False) -> Array:
        """For `targets`, which have a row for each of the `rows`; or for those less their means."""
        sums = np.zeros((targets.shape[1], self.values.shape[1]))
        for part in slices(len(self.rows), _CHUNK):
            some = targets[part].tocoo()
            present, columns = np.unique(some.col, return_inverse=True)
            few = sparse.csr_array((some.data, (columns, some.row)), (len(present), some.shape[0]))
            sums[present] += few @ self.values[self.rows[part]]
        if centered:  # Each row's targets add up to 1, so the sums add up to that of the rows.
            sums -= np.outer(targets.mean(0), sums.sum(0))
        return self.solved(sums.T)

    def leverages(self, rows: Array) -> Array:
        """How much of its own target the fit at each of these rows holds."""
        found = [np.empty(0, np.float32)]
        for part in slices(len(rows), _CHUNK):
            some = self.values[rows[part]].T
            some = linalg.solve_triangular(self._lower, some, lower=True, check_finite=False)
            found.append((some * some).sum(0).astype(np.float32))
        return np.concatenate(found)

    def change_for(self, rows: Array, errors: Array, sign: int = 1) -> Array:
        """What one target's coefficients gain from further rows, which it misses by `errors`.

        With a `sign` of -1, they are rows of its own that are taken out.
        """
        some, errors = self.values[rows], sign * errors
        if len(rows) > some.shape[1]:
            return np.linalg.solve(self._precision + sign * some.T @ some, some.T @ errors)
        solved = self.solved(some.T)  # For a few rows, Woodbury's identity is the quicker way.
        return solved @ np.linalg.solve(np.eye(len(rows)) + sign * some @ solved, errors)


class LeftOut:
    """The fit of a regression to the shares of some labels, at each row as if it were left out.

    `targets` has those shares for each of the regression's rows.
    """

    def __init__(self, ridge: Ridge, leverages: Array, targets: sparse.csr_array) -> None:
        self._ridge, self._leverages, self._targets = ridge, leverages, targets
        self.shares = targets.mean(0).astype(np.float32)
        self._coefficients = ridge.coefficients(targets, centered=True)

    def of(self, labels: slice) -> Array:
        fitted = (self._ridge.values @ self._coefficients[:, labels])[self._ridge.rows]
        targets = self._targets[:, labels].toarray() - self.shares[labels]
        return left_out(fitted, targets, self._leverages[:, None]) + self.shares[labels]

    def of_own(self, labels: Array) -> Array:
        """For one label of each row."""
        fitted, rows = np.empty(len(labels), np.float32), self._ridge.rows
        for part in slices(len(rows), _CHUNK):
            coefficients = self._coefficients.T[labels[part]]
            fitted[part] = np.einsum("ij,ij->i", self._ridge.values[rows[part]], coefficients)
        targets = self._targets[np.arange(len(rows)), labels] - self.shares[labels]
        return left_out(fitted, targets, self._leverages) + self.shares[labels]

    def together(self, among: Array, label: int) -> Array:
        """For one label at some of the rows, when all of those are left out at once."""
        rows, coefficients = self._ridge.rows[among], self._coefficients[:, label]
        values, share = self._ridge.values[rows], self.shares[label]
        errors = self._targets[among][:, [label]].toarray()[:, 0] - share - values @ coefficients
        return values @ (coefficients + self._ridge.change_for(rows, errors, -1)) + share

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

"""Arrays with a row for each image, which move to a temporary file once they pass a budget."""

import tempfile
import threading
import weakref
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np


class Budget(NamedTuple):
    n_bytes: int
    folder: Path | None = None
    """Where a file goes. By default it is the system's folder for temporary files."""


class FileRows:
    """It takes a slice or an array of row numbers, as a NumPy array does.

    The file is not mapped, since the system would count each page once read as our own memory.
    """

    def __init__(self, n: int, dtype: np.dtype, folder: Path | None) -> None:
        self.dtype, self._n = dtype, n
        self._file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
        self._folder = str(folder or tempfile.gettempdir())
        self._seeking = threading.Lock()
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._n

    def __setitem__(self, part: slice, rows: np.ndarray) -> None:
        """The file grows if the slice lies past its end."""
        left = memoryview(np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data)
        try:
            with self._seeking:
                self._n = max(self._n, part.start + len(rows))
                self._file.seek(part.start * self.dtype.itemsize)
                while left:
                    left = left[self._file.write(left) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._folder) from error

    def __getitem__(self, chosen: slice | np.ndarray) -> np.ndarray:
        size = self.dtype.itemsize
        if isinstance(chosen, slice):
            start, stop, _ = chosen.indices(self._n)
            starts, run = [start], (stop - start) * size
        else:
            starts, run = chosen.tolist(), size
        raw = np.empty((len(starts), run), np.uint8)
        with self._seeking:
            for target, start in zip(raw, starts, strict=True):
                self._file.seek(start * size)
                self._file.readinto(target.data)
        return np.frombuffer(raw.data, self.dtype) if raw.size else np.empty(0, self.dtype)


Rows: TypeAlias = np.ndarray | FileRows


def empty_rows(n: int, dtype: np.dtype, budget: Budget) -> Rows:
    if n * dtype.itemsize <= budget.n_bytes:
        return np.empty(n, dtype)
    return FileRows(n, dtype, budget.folder)


def located(rows: Rows, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An array that holds the chosen rows, and their positions in it. Memory is not copied."""
    if isinstance(rows, FileRows):
        return rows[chosen], np.arange(len(chosen))
    return rows, chosen.astype(np.intp)

"""A row for each item, written once and read many times: in memory, or past a budget on disk."""

import tempfile
import threading
import weakref
from pathlib import Path

import numpy as np

from imgcluster.indexing import Array


class Shelf:
    def __init__(self, n: int, length: int, budget_bytes: int, folder: Path | None) -> None:
        self._length, self._memory = length, None
        if 4 * n * length <= budget_bytes:
            self._memory = np.empty((n, length), np.float32)
            return
        # Not mapped, since the system would count every page once read as this process's memory.
        self._file = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
        self._where, self._seeking = str(folder or tempfile.gettempdir()), threading.Lock()
        weakref.finalize(self, self._file.close)

    def write(self, start: int, rows: Array) -> None:
        if self._memory is not None:
            self._memory[start : start + len(rows)] = rows
            return
        left = memoryview(rows.data).cast("B")
        try:
            with self._seeking:
                self._file.seek(4 * start * self._length)
                while left:
                    left = left[self._file.write(left) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._where) from error

    def read(self, chosen: Array) -> tuple[Array, Array]:
        """Some rows, and where each chosen one is among them."""
        if self._memory is not None:
            return self._memory, chosen.astype(np.intp)
        rows = np.empty((len(chosen), self._length), np.float32)
        with self._seeking:
            for row, item in zip(rows, chosen.tolist(), strict=True):
                self._file.seek(4 * item * self._length)
                self._file.readinto(row.data)
        return rows, np.arange(len(chosen))

"""SigLIP's vectors of pictures and of phrases, kept between runs.

A picture's key is the hash of its bytes, so it may be moved or renamed. This is only a cache: where
it cannot be read or written, the vectors are made again.
"""

import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from imgcluster.runtime.indexing import Array
from imgcluster.store import keys

_DATABASE = "vectors.sqlite"
_TABLE = "CREATE TABLE IF NOT EXISTS vectors (kind, key, checksum, vector, UNIQUE (kind, key))"
_BUSY_SECONDS = 2.0


class VectorCache:
    def __init__(self, folder: Path | None, kind: str) -> None:
        """Without a folder it holds nothing. `kind` tells these vectors from all others."""
        self._path, self._kind = folder and folder / _DATABASE, f"{keys.software()} {kind}"

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self._path or ":memory:", _BUSY_SECONDS)) as base, base:
                base.execute(_TABLE)
                yield base
        except sqlite3.DatabaseError as error:
            if self._path and not isinstance(error, sqlite3.OperationalError):  # It is damaged.
                with suppress(OSError):
                    self._path.unlink()
            raise

    def load(self, wanted: Iterable[bytes]) -> dict[bytes, Array]:
        query, found = "SELECT checksum, vector FROM vectors WHERE kind = ? AND key = ?", {}
        with suppress(sqlite3.Error, TypeError), self._connected() as database:
            for key in wanted:
                for checksum, vector in database.execute(query, (self._kind, key)).fetchall():
                    if zlib.crc32(key + vector) == checksum:
                        found[key] = np.frombuffer(vector, np.float16)
        return found

    def save(self, vectors: dict[bytes, Array]) -> None:
        held = {key: vector.tobytes() for key, vector in vectors.items()}
        rows = [(self._kind, key, zlib.crc32(key + data), data) for key, data in held.items()]
        with suppress(sqlite3.Error), self._connected() as database:
            database.executemany("REPLACE INTO vectors VALUES (?, ?, ?, ?)", rows)

    def keep_only(self, wanted: set[bytes]) -> None:
        """Drops the others of this kind, and all that other software has made."""
        with suppress(sqlite3.Error), self._connected() as database:
            stale = [
                (row,)
                for row, kind, key in database.execute("SELECT rowid, kind, key FROM vectors")
                if not str(kind).startswith(keys.software())
                or (kind == self._kind and key not in wanted)
            ]
            database.executemany("DELETE FROM vectors WHERE rowid = ?", stale)

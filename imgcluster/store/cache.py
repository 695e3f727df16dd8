"""Work that a later run can reuse: each file's record and preview."""

import errno
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from imgcluster.reading.batches import Extractor, Reading, read_all, require_visible
from imgcluster.reading.images import SOURCE, has_bytes_of
from imgcluster.reading.limits import PassingError
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices, track
from imgcluster.store import keys

_DATABASE = "images.sqlite"
_SAVE_SECONDS = 1.0
_BUSY_SECONDS = 1.0
_CACHE_KB = 2**15  # Enough for the upper levels of a large index.
# Each part has its own checksum, and the preview comes last, so neither is read with the other.
# `recipe` is the key of the extractor that made the record.
_COLUMNS = "path BLOB, recipe, stamp, source, problem, checksum, record, preview_checksum, preview"
_STORE = "REPLACE INTO readings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
_RECORDS = "SELECT rowid, checksum, record, source, problem FROM readings WHERE rowid IN"
_PREVIEWS = "SELECT path, preview_checksum, preview FROM readings WHERE recipe = ? AND path IN"
_ROWS_PER_QUERY = 512
_NO_ROW = -1


def _checksum(record: bytes, source: bytes, problem: str) -> int:
    return zlib.crc32(record + source + problem.encode("utf-8", "surrogateescape"))


class Cache:
    """The cache in one folder, whose lock the caller holds. Damaged parts are made again."""

    def __init__(self, folder: Path) -> None:
        self._database = folder / _DATABASE
        self._stamped: tuple[list[str], list[str]] = [], []
        self._n_decoded: list[int] = []
        self.final = True
        """False once a file was skipped for a cause that can pass while the file stays."""

    @property
    def n_decoded(self) -> int:
        """The most files that one pass had to decode."""
        return max(self._n_decoded, default=0)

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self._database)) as database:
            database.execute(
                f"CREATE TABLE IF NOT EXISTS readings ({_COLUMNS}, UNIQUE (path, recipe))"
            )
            database.execute(f"PRAGMA cache_size = -{_CACHE_KB}")
            database.execute("BEGIN")  # Or else each query would lock the file anew.
            try:
                yield database
            finally:
                database.commit()

    def stamps_of(self, files: list[str]) -> list[str]:
        """Each file's key. Asking again for the same list costs nothing."""
        if self._stamped[0] is not files:
            self._stamped = files, [keys.file(path) for path in files]
        return self._stamped[1]

    def read(self, files: list[str], extractor: Extractor, n_jobs: int | None) -> Iterator[Reading]:
        """A Reading for each file. Only new and changed ones are decoded."""
        self._extractor, self._key, done = extractor, keys.reading(extractor), 0
        self._n_decoded.append(0)
        try:
            try:
                for reading in self._read(files, n_jobs):
                    yield reading
                    done += 1
            except sqlite3.DatabaseError as error:
                if _is_out_of_space(error):
                    raise
                for suffix in ("", "-journal"):
                    Path(f"{self._database}{suffix}").unlink(missing_ok=True)
                yield from self._read(files[done:], n_jobs)
        except sqlite3.DatabaseError as error:
            code = errno.ENOSPC if _is_out_of_space(error) else errno.EIO
            raise OSError(code, f"{os.strerror(code)} ({error})", str(self._database)) from error

    def _read(self, files: list[str], n_jobs: int | None) -> Iterator[Reading]:
        stamps, self._stamped = self.stamps_of(files), ([], [])
        with self._connected() as database:
            rows, saved = self._still_valid(database, files, stamps), time.monotonic()
            missing = [files[at] for at in np.flatnonzero(rows == _NO_ROW).tolist()]
            decoded = read_all(missing, self._extractor, n_jobs, previews=True)
            for part in slices(len(files), _ROWS_PER_QUERY):
                stored = _stored(database, rows[part].tolist())
                for at, row in enumerate(rows[part].tolist(), part.start):
                    if row in stored:
                        yield stored[row]
                        continue
                    reading = next(decoded) if row == _NO_ROW else self._decoded(files[at])
                    self._store(database, os.fsencode(files[at]), stamps[at], reading)
                    if time.monotonic() > saved + _SAVE_SECONDS:
                        database.commit()
                        saved = time.monotonic()
                    yield reading
            next(decoded, None)  # Its stage ends.

    def _decoded(self, path: str) -> Reading:
        return next(read_all([path], self._extractor, 1, previews=True))

    def _store(
        self, database: sqlite3.Connection, path: bytes, seen: str, reading: Reading
    ) -> None:
        record, preview, source, problem, failure = reading
        if seen:
            require_visible(path, reading)
        self._n_decoded[-1] += 1
        self.final &= failure is not PassingError
        if not issubclass(failure, PassingError):
            parts = _checksum(record, source, problem), record, zlib.crc32(preview), preview
            database.execute(_STORE, (path, self._key, seen, source, problem, *parts))

    def _still_valid(
        self, database: sqlite3.Connection, files: list[str], stamps: list[str]
    ) -> Array:
        """Each file's row, if it has one. Those of files that have gone or changed are dropped."""
        database.execute("DROP TABLE IF EXISTS images")  # Of release 0.1.
        places = {os.fsencode(path): at for at, path in enumerate(files)}
        rows, stale, touched = np.full(len(files), _NO_ROW), [], []
        for row, path, key, seen in database.execute(
            "SELECT rowid, path, recipe, stamp FROM readings"
        ):
            if path not in places or keys.outdates(self._key, str(key)):
                stale.append((row,))
            elif key == self._key:
                rows[places[path]] = row
                if stamps[places[path]] != seen:
                    touched.append((row, places[path]))
        # A new hard link, a copy to another disk or a `touch` changes the stamp alone.
        for row, at in track(touched, "Checking files", len(touched)):
            source = _stored(database, [row]).get(row, Reading()).source
            if source and has_bytes_of(files[at], np.frombuffer(source, SOURCE)[0]):
                database.execute("UPDATE readings SET stamp = ? WHERE rowid = ?", (stamps[at], row))
            else:
                stale.append((row,))
                rows[at] = _NO_ROW
        database.executemany("DELETE FROM readings WHERE rowid = ?", stale)
        return rows

    def previews(self, paths: list[str]) -> list[bytes]:
        """The JPEG previews of a few files that `read` has just returned. Any thread may ask."""
        names, whole = [os.fsencode(path) for path in paths], {}
        query = f"{_PREVIEWS} ({_marks(names)})"
        with (
            suppress(sqlite3.DatabaseError, TypeError),
            closing(sqlite3.connect(self._database)) as database,
        ):
            for name, checksum, preview in database.execute(query, (self._key, *names)):
                if zlib.crc32(preview) == checksum:
                    whole[name] = preview
        return [whole.get(name) or self._decoded(os.fsdecode(name)).preview for name in names]


def _marks(values: list[Any]) -> str:
    return ",".join("?" * len(values))


def _stored(database: sqlite3.Connection, rows: list[int]) -> dict[int, Reading]:
    """Those of these rows that are not damaged, without their previews."""
    whole = {}
    for row, checksum, record, source, problem in database.execute(
        f"{_RECORDS} ({_marks(rows)})", rows
    ):
        with suppress(TypeError, AttributeError):
            if _checksum(record, source, problem) == checksum:
                whole[row] = Reading(record, b"", source, problem)
    return whole


def _is_out_of_space(error: sqlite3.DatabaseError) -> bool:
    codes = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE)
    return getattr(error, "sqlite_errorcode", None) in codes


class CacheReader:
    """A folder's cache for those who do not hold its lock. What it lacks just now is made anew."""

    def __init__(self, folder: Path) -> None:
        self._address = f"{(folder / _DATABASE).absolute().as_uri()}?mode=ro"

    def _rows(self, columns: str, paths: list[str]) -> list[list[Any]]:
        """For each path, a row for each extractor."""
        query = f"SELECT {columns} FROM readings WHERE path = ?"
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(self._address, _BUSY_SECONDS, uri=True)) as database,
        ):
            return [database.execute(query, (os.fsencode(path),)).fetchall() for path in paths]
        return [[] for _ in paths]

    def read(self, files: list[str], extractor: Extractor, n_jobs: int | None) -> Iterator[Reading]:
        key, found = keys.reading(extractor), {}
        columns = "recipe, stamp, checksum, record, source, problem"
        for path, rows in zip(files, self._rows(columns, files), strict=True):
            for *seen, checksum, record, source, problem in rows:
                if (
                    seen == [key, keys.file(path)]
                    and _checksum(record, source, problem) == checksum
                ):
                    found[path] = Reading(record, b"", source, problem)
        decoded = read_all([path for path in files if path not in found], extractor, n_jobs)
        return (found.get(path) or next(decoded) for path in files)

    def previews(self, paths: list[str], sources: list[bytes]) -> Iterator[bytes]:
        """Of the files as these SOURCE records describe them, with any faces that are kept."""
        columns = "source, preview_checksum, preview"
        for source, rows in zip(sources, self._rows(columns, paths), strict=True):
            whole = (x for seen, checksum, x in rows if (seen, checksum) == (source, zlib.crc32(x)))
            yield max(whole, key=len, default=b"")

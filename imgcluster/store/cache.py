"""Work that a later run can reuse: each file's record and preview."""

import errno
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from imgcluster import __version__
from imgcluster.errors import InputError
from imgcluster.reading.batches import Reading, Recipe, read_all
from imgcluster.reading.decode import digest_of
from imgcluster.reading.images import SOURCE
from imgcluster.reading.limits import MissingError, PassingError
from imgcluster.runtime.progress import track

_SAVE_SECONDS = 1.0
_TABLE = "readings (path BLOB, recipe, stamp, checksum, record, preview, source, problem"
_TYPES = (bytes, bytes, bytes, str)


def stamp(path: str) -> str:
    """A text that changes whenever the file does; empty if there is no file."""
    try:
        status = os.stat(path)
    except OSError:
        return ""
    # The change time catches an edit that restored the modification time.
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _checksum(record: bytes, preview: bytes, source: bytes, problem: str) -> int:
    return zlib.crc32(record + preview + source + problem.encode("utf-8", "surrogateescape"))


class Cache:
    """The cache in one folder, whose lock the caller holds. Damaged parts are made again."""

    def __init__(self, folder: Path) -> None:
        self._database = folder / "images.sqlite"
        self.n_decoded = 0

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self._database)) as database:
            database.execute(f"CREATE TABLE IF NOT EXISTS {_TABLE}, UNIQUE (path, recipe))")
            try:
                yield database
            finally:
                database.commit()

    def read(self, files: list[str], recipe: Recipe, n_jobs: int | None) -> list[Reading]:
        """A Reading, without its preview, for each file. Only new and changed ones are decoded."""
        self._recipe = recipe
        try:
            try:
                return self._read(files, n_jobs)
            except sqlite3.DatabaseError as error:
                if _is_out_of_space(error):
                    raise
                for suffix in ("", "-journal"):
                    Path(f"{self._database}{suffix}").unlink(missing_ok=True)
                return self._read(files, n_jobs)
        except sqlite3.DatabaseError as error:
            code = errno.ENOSPC if _is_out_of_space(error) else errno.EIO
            raise OSError(code, f"{os.strerror(code)} ({error})", str(self._database)) from error

    @property
    def _key(self) -> str:
        return f"{__version__} {self._recipe}"

    def _read(self, files: list[str], n_jobs: int | None) -> list[Reading]:
        stamps = {os.fsencode(path): stamp(path) for path in files}
        with self._connected() as database:
            known = self._still_valid(database, stamps)
            missing = [path for path in stamps if path not in known]
            self.n_decoded, saved = len(missing), time.monotonic()
            readings = read_all([*map(os.fsdecode, missing)], self._recipe, n_jobs, previews=True)
            for path, reading in zip(missing, readings, strict=True):
                if reading.failure is MissingError and stamps[path] and os.path.exists(path):
                    raise InputError(
                        f"A worker cannot see {os.fsdecode(path)}. Every worker must be able to "
                        "read the images under the same paths as this machine."
                    )
                known[path] = reading._replace(preview=b"")
                if not issubclass(reading.failure, PassingError):
                    parts = reading.record, reading.preview, reading.source, reading.problem
                    row = (path, self._key, stamps[path], _checksum(*parts), *parts)
                    database.execute("REPLACE INTO readings VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
                if time.monotonic() > saved + _SAVE_SECONDS:
                    database.commit()
                    saved = time.monotonic()
        return [known[path] for path in stamps]

    def _still_valid(
        self, database: sqlite3.Connection, stamps: dict[bytes, str]
    ) -> dict[bytes, Reading]:
        """The readings that can be reused. Those of files that have gone or changed are dropped."""
        database.execute("DROP TABLE IF EXISTS images")  # Of release 0.1.
        known, stale, touched = {}, [], []
        for row, path, key, seen, checksum, *parts in database.execute(
            "SELECT rowid, * FROM readings"
        ):
            whole = tuple(map(type, parts)) == _TYPES and _checksum(*parts) == checksum
            if not whole or path not in stamps or not str(key).startswith(f"{__version__} "):
                stale.append((row,))
            elif key == self._key:
                known[path] = Reading(parts[0], b"", *parts[2:])
                if stamps[path] != seen:
                    touched.append((row, path))
        # A new hard link, a copy to another disk or a `touch` changes the stamp alone.
        for row, path in track(touched, "Checking files", len(touched)):
            if _has_same_bytes(path, known[path].source):
                database.execute(
                    "UPDATE readings SET stamp = ? WHERE rowid = ?", (stamps[path], row)
                )
            else:
                stale.append((row,))
                del known[path]
        database.executemany("DELETE FROM readings WHERE rowid = ?", stale)
        return known

    def previews(self, paths: list[str]) -> Iterator[bytes]:
        """The JPEG previews of files that `read` has just returned."""
        query = "SELECT preview FROM readings WHERE path = ? AND recipe = ?"
        with self._connected() as database:
            for path in paths:
                try:
                    (preview,) = database.execute(query, (os.fsencode(path), self._key)).fetchone()
                except (sqlite3.DatabaseError, TypeError):  # The index is damaged.
                    preview = next(read_all([path], self._recipe, 1, previews=True)).preview
                yield preview


def _has_same_bytes(path: bytes, source: bytes) -> bool:
    with suppress(OSError):
        if source and os.path.isfile(path):
            return (
                digest_of(os.fsdecode(path)).rstrip(b"\0") == np.frombuffer(source, SOURCE)[0][-1]
            )
    return False


def _is_out_of_space(error: sqlite3.DatabaseError) -> bool:
    codes = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE)
    return getattr(error, "sqlite_errorcode", None) in codes

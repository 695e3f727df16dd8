"""Stored files: NumPy arrays and a JSON header in one .npz, with a version and no pickle."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from imgcluster.errors import InputError

FORMAT_VERSION = 2


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    partial = path.with_name(f".imgcluster-{secrets.token_hex(6)}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write(path: Path, kind: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    text = json.dumps({"kind": kind, "format_version": FORMAT_VERSION, **header})
    with atomic_file(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[tuple[dict[str, Any], Any]]:
    """The header and the arrays. Any error in the caller's block is put down to damage."""
    if not path.is_file():
        raise InputError(f"There is no imgcluster {kind} at {path}. Check the path.")
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {header['format_version']}, which is newer than "
                    f"this imgcluster reads ({FORMAT_VERSION}). Upgrade imgcluster."
                )
            if header["kind"] != kind:
                raise KeyError(kind)
            yield header, arrays
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # Damage surfaces as zip, zlib, JSON, key or shape errors.
        raise InputError(
            f"{path} is damaged or is not an imgcluster {kind}. Restore it, or cluster again."
        ) from error

"""Stored files: NumPy arrays and a JSON header in one .npz, with a version and no pickle."""

import errno
import json
import math
import mmap
import os
import secrets
import shutil
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from imgcluster.errors import InputError

FORMAT_VERSION = 4
PARTIAL_PATTERN = ".imgcluster-*.partial"
MAPPED_BYTES = 2**20
_MEMBER_HEADER = struct.Struct("<26xHH")  # In a zip file. It ends with the lengths of two fields.


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk.

    A link stays a link, a pipe or a device is written to, and a file keeps its permissions.
    """
    real = Path(os.path.realpath(path))
    partial = real.with_name(PARTIAL_PATTERN.replace("*", secrets.token_hex(6)))
    try:
        if path.exists() and not path.is_file():
            with open(path, "wb") as file:
                yield file
            return
        with open(partial, "xb") as file:
            with suppress(OSError):  # There is no file yet, or the disk takes no modes.
                shutil.copymode(real, partial)
            yield file
            flush_to_disk(file)
        os.replace(partial, real)
    except OSError as error:
        if error.strerror is None or error.filename not in (None, str(partial)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def flush_to_disk(file: IO[bytes]) -> None:
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:  # Some shares do not offer it.
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP):
            raise


def write(path: Path, kind: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    header = {"kind": kind, "format_version": FORMAT_VERSION, **header}
    with atomic_file(path) as file:
        np.savez(file, header=as_array(header), **arrays)


def as_array(document: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(document).encode(), np.uint8)


def member(path: Path, name: str) -> Any:
    """The document that `as_array` has made one array of, or None if it cannot be had."""
    if path.is_file():
        with suppress(Exception), open(path, "rb") as file, np.load(file) as arrays:
            return json.loads(arrays[name].tobytes())
    return None


@contextmanager
def reading(
    path: Path, kind: str, remedy: str = "Restore it, or cluster again.", mapped: bool = False
) -> Iterator[tuple[dict[str, Any], Any]]:
    """The header and the arrays. Any error in the caller's block is put down to damage.

    With `mapped`, a large array is read only where it is used, and its checksum is not tested.
    Windows cannot replace a file that is mapped, so there all is read.
    """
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
            yield header, _mapped(file, arrays) if mapped and os.name == "posix" else arrays
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # Damage surfaces as zip, zlib, JSON, key or shape errors.
        raise InputError(f"{path} is damaged or is not an imgcluster {kind}. {remedy}") from error


def _mapped(file: IO[bytes], arrays: Any) -> dict[str, np.ndarray]:
    try:
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    except OSError:  # Some shares do not offer it.
        return dict(arrays)
    found = {}
    for member in arrays.zip.infolist():
        name = member.filename.removesuffix(".npy")
        if member.compress_type != zipfile.ZIP_STORED or member.file_size < MAPPED_BYTES:
            found[name] = arrays[name]
            continue
        lengths = _MEMBER_HEADER.unpack_from(memory, member.header_offset)
        file.seek(member.header_offset + _MEMBER_HEADER.size + sum(lengths))
        np.lib.format.read_magic(file)
        shape, by_columns, dtype = np.lib.format.read_array_header_1_0(file)
        flat = np.frombuffer(memory, dtype, math.prod(shape), file.tell())
        found[name] = flat.reshape(shape, order="F" if by_columns else "C")
    return found

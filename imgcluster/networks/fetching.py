"""Getting weights: from this machine if they are here, or else from their maker, once.

A file is checked each time that it is read, so no damaged or half-written one is ever used.
"""

import errno
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from imgcluster.errors import InputError
from imgcluster.networks import downloads, places
from imgcluster.networks.extras import require
from imgcluster.networks.places import VARIABLE
from imgcluster.networks.weights import File, Weights, megabytes

# Python shows a warning on the terminal, unless the program has set up logging of its own.
_say = logging.getLogger("imgcluster").warning


class _WrongBytes(Exception):
    def __str__(self) -> str:
        return "what arrived does not have the pinned SHA-256, so it was cut off or altered"


def read(weights: Weights, file: File) -> bytes:
    """The file's pinned bytes. Raises an InputError that names the cause and the fix."""
    found = places.find(weights, file)
    for path in found.wrong:
        _say(f"Passing over {path}: it is damaged, unreadable or another file than {weights.name}.")
    if found.data:
        return found.data
    _require_source(weights, found.wrong)
    try:
        return _download_to_cache(weights, file, again=bool(found.wrong))
    except Exception as error:  # Each version of each library has its own kinds of error.
        if data := places.find(weights, file).data:  # Another run was quicker.
            return data
        raise _explained(error, weights, file, found.wrong) from error


def install(weights: Weights, file: File) -> None:
    """Bring a file into the user's folder of weights if there is one, and else onto the machine."""
    if not (folder := places.own_folder()):
        read(weights, file)
        return
    found = places.find(weights, file)
    if found.path and found.path.is_relative_to(folder):
        return
    target = _free_place(folder, weights, file)
    if not found.data:
        _require_source(weights, found.wrong)
    try:
        if found.data:
            _require_room(target.parent, file)
            _say(f"Copying {weights.name} ({megabytes(file.n_bytes)}) from {found.path}")
            write_whole(target, found.data)
        else:
            _download(weights, file, target)
    except Exception as error:
        if not places.verified(target, file):  # Another run may have been quicker.
            raise _explained(error, weights, file, found.wrong) from error


def write_whole(target: Path, data: bytes) -> None:
    with _beside(target) as folder:
        (folder / target.name).write_bytes(data)
        os.replace(folder / target.name, target)


def _download_to_cache(weights: Weights, file: File, again: bool) -> bytes:
    """Or into the user's folder, if the cache has no room."""
    cache = places.hub_cache() if weights.repository else places.cache()
    try:
        _require_room(cache, file)
    except OSError:
        if not (folder := places.own_folder()):
            raise
        return _download(weights, file, _free_place(folder, weights, file))
    if not weights.repository:
        return _download(weights, file, cache / weights.name / file.name)
    _announce(weights, file, cache)
    try:
        path = downloads.from_hub(weights, file, cache, again)
    finally:  # Some versions of the hub's library leave these for ever, and some fail on them.
        for left in places.in_hub_cache(cache, weights).glob(f"blobs/{file.sha256}*.incomplete"):
            with suppress(OSError):
                left.unlink()
    if not (data := places.verified(path, file)):
        for each in (path.resolve(), path):  # Other programs use this cache, and check nothing.
            each.unlink(missing_ok=True)
        raise _WrongBytes
    return data


def _download(weights: Weights, file: File, target: Path) -> bytes:
    _require_room(target.parent, file)
    _announce(weights, file, target.parent)
    with _beside(target) as folder:
        if weights.repository:
            path = downloads.from_hub(weights, file, folder, again=True, plain=True)
        else:
            path = downloads.from_address(weights, file, folder)
        if not (data := places.verified(path, file)):
            raise _WrongBytes
        os.replace(path, target)
    return data


def _announce(weights: Weights, file: File, folder: Path) -> None:
    _say(
        f"Downloading {weights.name} by {weights.maker} ({megabytes(file.n_bytes)}), once.\n"
        f"  from {downloads.address_of(weights, file)}\n  to   {folder}"
    )


@contextmanager
def _beside(target: Path) -> Iterator[Path]:
    """A folder of this run's own. Once the file is whole, those of all other runs go too."""
    target.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".partial-{target.name}-"
    with tempfile.TemporaryDirectory("", prefix, target.parent, ignore_cleanup_errors=True) as own:
        yield Path(own)
    for left in target.parent.glob(f"{prefix}*"):
        shutil.rmtree(left, ignore_errors=True)


def _free_place(folder: Path, weights: Weights, file: File) -> Path:
    """Its place in the user's folder, where no other file is ever replaced."""
    target = folder / weights.name / file.name
    if os.path.lexists(target) and not places.verified(target, file):
        raise InputError(
            f"{target} in {VARIABLE} is damaged, unreadable or another file than {weights.name}. "
            "Move it away, and run this again."
        )
    return target


def _require_room(folder: Path, file: File) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from error
    if shutil.disk_usage(folder).free < file.n_bytes:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))


def _require_source(weights: Weights, wrong: list[Path]) -> None:
    if not weights.revision:
        raise InputError(
            f"The weights of {weights.name} are not here, and are never downloaded. Run: pip "
            f"install {'--force-reinstall ' * bool(wrong)}{weights.package}; or put "
            f"{weights.files[0].name} into the folder that {VARIABLE} names."
        )
    if downloads.is_forbidden():
        cause = f"{downloads.OFFLINE} is set, which forbids a download."
        raise _error(
            weights, cause, f"Unset {downloads.OFFLINE}. {_by_another_machine(weights)}", wrong
        )
    if weights.repository:
        require(weights.extra, "huggingface_hub")


def _explained(error: Exception, weights: Weights, file: File, wrong: list[Path]) -> InputError:
    if isinstance(error, InputError):
        return error
    of_disk = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    if isinstance(error, OSError) and error.errno and (error.filename or error.errno in of_disk):
        cause = f"{error.filename or 'its file'} cannot be written ({error.strerror})."
        fix = (
            f"Set {VARIABLE} to a writable folder with {megabytes(weights.n_bytes)} free, and run: "
            f"imgcluster models --download {weights.name}"
        )
        return _error(weights, cause, fix, wrong)
    reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
    cause = f"the download from {downloads.address_of(weights, file)} failed ({reason})."
    first = (
        "Check the connection, any proxy and any HF_ variables, such as HF_TOKEN; and try again."
    )
    return _error(weights, cause, f"{first} {_by_another_machine(weights)}", wrong)


def _by_another_machine(weights: Weights) -> str:
    return (
        f"Or, on a machine that is online, set {VARIABLE} to a folder and run `imgcluster models "
        f"--download {weights.name}`; then bring that folder here, and set {VARIABLE} to it."
    )


def _error(weights: Weights, cause: str, fix: str, wrong: list[Path]) -> InputError:
    sentences = [f"Cannot get {weights.name}: {cause}"]
    if wrong:
        sentences.append(f"The copy at {wrong[0]} is damaged or unreadable.")
    if folder := places.own_folder():
        fault = "lacks it" if os.path.isdir(folder) else "is not a folder"
        sentences.append(f"{VARIABLE} is {folder}, which {fault}.")
    return InputError(" ".join([*sentences, fix]))

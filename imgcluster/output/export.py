"""A folder for each cluster, filled with copies of the images or links to them."""

import errno
import filecmp
import hashlib
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from imgcluster.errors import InputError
from imgcluster.findings import Findings
from imgcluster.output.folder_names import NUMBERED, folder_names
from imgcluster.output.originals import is_unchanged
from imgcluster.reading.scan import MARKER, made_here
from imgcluster.runtime.progress import track
from imgcluster.store.archive import atomic_file

# A file is still to be placed, is there from an earlier export, has gone, or has changed.
NEW, PRESENT, MISSING, CHANGED = "new", "present", "missing", "changed"

_NAME_BYTES = 200  # Leaves room for a suffix under the usual limit of 255.
_LOCK, _PARTIAL = ".imgcluster-lock", ".imgcluster-copy"


class Step(NamedTuple):
    source: Path
    target: Path
    state: str


def plan(result: Findings, sources: list[Path], chosen: list[int], destination: Path) -> list[Step]:
    """Where the chosen images go. A name that is taken gets a suffix made from the image's path."""
    folders = folder_names(result.names)
    places = {(sources[index], folders[result.labels[index]]): index for index in chosen}
    uses = Counter((folder, source.name.casefold()) for source, folder in places)
    steps = []
    for (source, folder), index in track(places.items(), "Planning", len(places)):
        if is_unchanged(result, index, source):
            shared = uses[folder, source.name.casefold()] > 1
            steps.append(_step(source, destination / folder / source.name, int(shared)))
        else:
            steps.append(
                Step(source, destination / folder, CHANGED if source.exists() else MISSING)
            )
    _refuse_second_places(steps, destination)
    return steps


def sidecars(steps: list[Step], images: set[Path]) -> list[Step]:
    """The files named like a placed image but for their suffix: a.xmp and a.jpg.json for a.jpg."""

    @cache
    def by_stem(folder: Path) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for file in sorted(folder.iterdir()):
            if file.suffix and file not in images and file.is_file():
                found[file.stem].append(file)
        return found

    targets = {
        target.with_name(new + file.suffix): file
        for source, target, state in steps
        if state in (NEW, PRESENT)
        for old, new in ((source.stem, target.stem), (source.name, target.name))
        for file in by_stem(source.parent).get(old, ())
    }
    return [_step(file, target, 0) for target, file in targets.items()]


def _step(source: Path, wanted: Path, attempt: int) -> Step:
    while os.path.lexists(target := wanted.with_name(_name(source, wanted, attempt))):
        if _same(source, target):
            return Step(source, target, PRESENT)
        attempt += 1
    return Step(source, target, NEW)


def _same(source: Path, target: Path) -> bool:
    return target.is_file() and (source.samefile(target) or filecmp.cmp(source, target, False))


def _name(source: Path, wanted: Path, attempt: int) -> str:
    if not attempt:
        return wanted.name
    tag = hashlib.blake2b(os.fsencode(source) + b"\0%d" % attempt, digest_size=4).hexdigest()
    stem = wanted.stem
    while len(os.fsencode(stem)) > _NAME_BYTES:
        stem = stem[:-1]
    return f"{stem}-{tag}{wanted.suffix}"


def _refuse_second_places(steps: list[Step], destination: Path) -> None:
    """An image that an earlier export put in one cluster's folder must not land in another."""
    if not destination.is_dir():
        return
    ours, exported = made_here(destination), defaultdict(list)
    for folder in filter(Path.is_dir, destination.iterdir()):
        if ours & {folder.name, "."} or NUMBERED.fullmatch(folder.name):
            for file in folder.iterdir():
                exported[file.name].append(file)
    planned = {step.target for step in steps}
    for source, target, _ in (step for step in steps if step.state == NEW):
        names = [_name(source, source, attempt) for attempt in range(3)]
        for file in (file for name in names for file in exported.get(name, ())):
            if file not in planned and file != source and _same(source, file):
                raise InputError(
                    f"{source.name} is already in {file.parent}, and would now go to "
                    f"{target.parent.name} too. Export another level or result to a new folder."
                )


@contextmanager
def locked(destination: Path) -> Iterator[None]:
    """A second export to the same folder waits here, and then plans only what is left."""
    destination.mkdir(parents=True, exist_ok=True)
    with FileLock(destination / _LOCK):
        yield


def carry_out(steps: list[Step], destination: Path, mode: str) -> None:
    """Each file appears whole or not at all, so that a rerun can finish an interrupted export."""
    folders = {step.target.parent for step in steps if step.state == NEW}
    made = {folder.name for folder in folders if not folder.exists()}
    if all(entry.name == _LOCK for entry in destination.iterdir()):
        made = {"."}
    if made and "." not in made_here(destination):
        with atomic_file(destination / MARKER) as file:
            file.write("".join(f"{n}\n" for n in sorted(made | made_here(destination))).encode())
    for folder in folders:
        folder.mkdir(exist_ok=True)
    try:
        for step in track(steps, "Exporting", len(steps)):
            if step.state == NEW:
                _place(step, mode, destination / _PARTIAL)
    finally:
        (destination / _PARTIAL).unlink(missing_ok=True)


def _place(step: Step, mode: str, partial: Path) -> None:
    try:
        if mode == "symlink":
            step.target.symlink_to(step.source)
        elif mode == "hardlink":
            os.link(step.source.resolve(), step.target)
        else:
            partial.unlink(missing_ok=True)
            shutil.copy2(step.source, partial)
            if os.path.lexists(step.target):  # It appeared after the plan was made.
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
            os.rename(partial, step.target)
    except OSError as error:
        if mode == "hardlink" and error.errno in (errno.EXDEV, errno.EPERM, errno.ENOTSUP):
            raise InputError(
                f"Cannot hard-link {step.source} into {step.target.parent}: {error.strerror}. "
                "Use --mode copy or --mode symlink."
            ) from error
        # The source has just been read whole, so it is the target's disk that fails.
        raise OSError(error.errno, error.strerror, str(step.target)) from error

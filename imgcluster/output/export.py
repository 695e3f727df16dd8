"""A folder for each cluster, filled with copies of the images or links to them."""

import errno
import filecmp
import hashlib
import os
import shutil
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from imgcluster.errors import InputError
from imgcluster.findings import Findings
from imgcluster.reading.scan import MARKER, made_here
from imgcluster.runtime.progress import track
from imgcluster.store.archive import atomic_file

# An image is still to be placed, is there from an earlier export, or has itself gone.
STATES = ("new", "present", "missing")

_NAME_BYTES = 200  # Leaves room for a suffix under the usual limit of 255.


class Step(NamedTuple):
    source: Path
    target: Path
    state: str


def plan(result: Findings, destination: Path) -> list[Step]:
    """Where each image goes. A name that is taken gets a suffix made from the image's path."""
    if destination.exists() and not destination.is_dir():
        raise InputError(f"{destination} is a file. Give a folder to export to.")
    digits = max(3, len(str(result.n_clusters - 1)))
    folders = [f"cluster_{n:0{digits}}" if n >= 0 else "outliers" for n in result.labels.tolist()]
    pairs = list(zip(map(Path, result.paths), folders, strict=True))
    uses = Counter((folder, source.name.casefold()) for source, folder in pairs)
    steps = []
    for source, folder in track(pairs, "Planning", len(pairs)):
        shared = uses[folder, source.name.casefold()] > 1
        target, attempt = destination / folder / _name(source, int(shared)), int(shared)
        state = "new" if source.is_file() else "missing"
        while state == "new" and os.path.lexists(target):
            if target.is_file() and _same(source, target):
                state = "present"
            else:
                attempt += 1
                target = target.with_name(_name(source, attempt))
        steps.append(Step(source, target, state))
    return steps


def _same(source: Path, target: Path) -> bool:
    return source.samefile(target) or filecmp.cmp(source, target, shallow=False)


def _name(source: Path, attempt: int) -> str:
    if not attempt:
        return source.name
    tag = hashlib.blake2b(os.fsencode(source) + b"\0%d" % attempt, digest_size=4).hexdigest()
    stem = source.stem
    while len(os.fsencode(stem)) > _NAME_BYTES:
        stem = stem[:-1]
    return f"{stem}-{tag}{source.suffix}"


def carry_out(steps: list[Step], destination: Path, mode: str) -> None:
    """Each file appears whole or not at all, so that a rerun can finish an interrupted export."""
    folders = {step.target.parent for step in steps if step.state == "new"}
    if destination.exists() and any(destination.iterdir()):
        made = {folder.name for folder in folders if not folder.exists()}
    else:
        made = {"."}
    destination.mkdir(parents=True, exist_ok=True)
    lock = destination / ".imgcluster-lock"
    with FileLock(lock):
        if made and "." not in (marked := made_here(destination)):
            with atomic_file(destination / MARKER) as file:
                file.write("".join(f"{name}\n" for name in sorted(made | marked)).encode())
        partial = destination / ".imgcluster-copy"
        for folder in folders:
            folder.mkdir(exist_ok=True)
        try:
            for step in track(steps, "Exporting", len(steps)):
                if step.state == "new":
                    _place(step, mode, partial)
        finally:
            partial.unlink(missing_ok=True)
    lock.unlink(missing_ok=True)


def _place(step: Step, mode: str, partial: Path) -> None:
    if mode == "symlink":
        step.target.symlink_to(step.source)
    elif mode == "hardlink":
        try:
            os.link(step.source.resolve(), step.target)
        except OSError as error:
            if error.errno not in (errno.EXDEV, errno.EPERM, errno.ENOTSUP):
                raise
            raise InputError(
                f"Cannot hard-link {step.source} into {step.target.parent}: {error.strerror}. "
                "Use --mode copy or --mode symlink."
            ) from error
    else:
        partial.unlink(missing_ok=True)
        shutil.copy2(step.source, partial)
        if os.path.lexists(step.target):  # It appeared after the plan was made.
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(step.target))
        os.rename(partial, step.target)

"""Carry out a plan. Each step is whole or not done, so the next run mends one that was killed."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from filelock import FileLock

from imgcluster.errors import InputError
from imgcluster.export import manifest as manifests
from imgcluster.export.plan import Plan, Step, make_plan
from imgcluster.grouping.findings import Findings
from imgcluster.options import ExportOptions
from imgcluster.output.originals import locate
from imgcluster.reading.scan import MARKER, made_here
from imgcluster.runtime.progress import track
from imgcluster.store.archive import PARTIAL_PATTERN, atomic_file

_LOCK, _PARTIAL = ".imgcluster-lock", ".imgcluster-copy"


def export(
    result: Findings, out: Path, destination: Path, options: ExportOptions, dry_run: bool = False
) -> Plan:
    """Export the result that is stored in `out`, and return what was done."""
    if destination.exists() and not destination.is_dir():
        raise InputError(f"{destination} is a file. Give a folder to export to.")
    destination, sources = Path(os.path.abspath(destination)), locate(result, out)
    with nullcontext() if dry_run else _locked(destination):
        plan = make_plan(result, sources, destination, options)
        if not dry_run:
            _carry_out(plan, destination, options)
    return plan


@contextmanager
def _locked(destination: Path) -> Iterator[None]:
    """A second export to the same folder waits here, and then plans only what is left."""
    destination.mkdir(parents=True, exist_ok=True)
    with FileLock(destination / _LOCK):
        for partial in destination.glob(PARTIAL_PATTERN):
            partial.unlink()
        try:
            yield
        finally:
            (destination / _PARTIAL).unlink(missing_ok=True)


def _carry_out(plan: Plan, destination: Path, options: ExportOptions) -> None:
    new = [step for step in plan.steps if not step.present]
    _mark({step.target.parent for step in new}, destination)
    both = {file: [*placed] for file, placed in plan.earlier.items()}
    for step in new:
        both.setdefault(step.target, []).append(step.placed)
    manifests.save(destination, both, options)

    for file, seen in track(plan.removals.items(), "Removing", len(plan.removals)):
        if (
            manifests.size_and_time(file) == seen
        ):  # It may have been edited since the plan was made.
            file.unlink(missing_ok=True)
    for step in track(new, "Exporting", len(new)):
        step.target.parent.mkdir(exist_ok=True)
        _place(step, options.mode, destination / _PARTIAL)

    for folder in {file.parent for file in both}:
        with suppress(OSError):  # Only an empty one goes.
            folder.rmdir()
    final = {file: placed for file, placed in both.items() if os.path.lexists(file)}
    final |= {step.target: [step.placed] for step in plan.steps if step.target in final}
    manifests.save(destination, final, options)


def _mark(folders: set[Path], destination: Path) -> None:
    """Note the folders that export makes, so that no scan takes them for input."""
    made = {folder.name for folder in folders if not folder.exists()}
    if all(entry.name == _LOCK for entry in destination.iterdir()):
        made = {"."}
    if made and "." not in made_here(destination):
        with atomic_file(destination / MARKER) as file:
            file.write("".join(f"{n}\n" for n in sorted(made | made_here(destination))).encode())


def _place(step: Step, mode: str, partial: Path) -> None:
    source, target = step.placed.source, step.target
    try:
        if step.moved_from:
            _rename(step.moved_from, target)
        elif mode == "symlink":
            target.symlink_to(source)
        elif mode == "hardlink":
            os.link(source.resolve(), target)
        else:
            partial.unlink(missing_ok=True)
            shutil.copy2(source, partial)
            _rename(partial, target)
    except OSError as error:
        if mode == "hardlink" and error.errno in (errno.EXDEV, errno.EPERM, errno.ENOTSUP):
            raise InputError(
                f"Cannot hard-link {source} into {target.parent}: {error.strerror}. "
                "Use --mode copy or --mode symlink."
            ) from error
        # The source has just been read whole, so it is the target's disk that fails.
        raise OSError(error.errno, error.strerror, str(target)) from error


def _rename(file: Path, target: Path) -> None:
    if os.path.lexists(target):  # It appeared after the plan was made.
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
    os.rename(file, target)

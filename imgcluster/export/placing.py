"""Carry out a plan. The record is ahead of every step, so a rerun mends one that was killed."""

import errno
import os
from contextlib import nullcontext
from pathlib import Path

from filelock import FileLock

from imgcluster.errors import InputError
from imgcluster.export import disk, manifest
from imgcluster.export.arranging import Step
from imgcluster.export.manifest import Manifest, Placed
from imgcluster.export.paths import hash_of, size_and_time
from imgcluster.export.plan import Plan, make_plan
from imgcluster.export.sidecars import is_shown
from imgcluster.export.survey import FOREIGN, LAST_COPY
from imgcluster.grouping.findings import Findings
from imgcluster.options import ExportOptions
from imgcluster.reading.scan import MARKER, made_here
from imgcluster.runtime.progress import track
from imgcluster.store.archive import atomic_file

LOCK = ".imgcluster-lock"


def export(
    result: Findings, out: Path, destination: Path, options: ExportOptions, dry_run: bool = False
) -> Plan:
    """Export the result that is stored in `out`, and return what was done."""
    if destination.exists() and not destination.is_dir():
        raise InputError(f"{destination} is a file. Give a folder to export to.")
    destination = Path(os.path.abspath(destination))
    if not dry_run:
        destination.mkdir(parents=True, exist_ok=True)
    # A second export to the same folder waits here, and then plans only what is left.
    with nullcontext() if dry_run else FileLock(destination / LOCK):
        plan = make_plan(result, out, destination, options)
        return plan if dry_run else _carried_out(plan, destination, options)


def _carried_out(plan: Plan, destination: Path, options: ExportOptions) -> Plan:
    """All that is new is on the disk before anything goes."""
    survey, new = plan.survey, [step for step in plan.steps if not step.present]
    for folder in {destination, *survey.used_folders}:
        disk.clear_partials(folder)
    marks = _marks({step.target.parent for step in new}, destination)
    manifest.save(destination, _record(plan, done=False), options)
    if marks != made_here(destination):
        with atomic_file(destination / MARKER) as marker:
            marker.write(os.fsencode("".join(f"{name}\n" for name in sorted(marks))))

    for file, backup in plan.backups.items():
        if hash_of(backup) != survey.hash(file):
            disk.place(file, survey.hash(file), backup, "copy", None)
    disk.flush_folders({backup.parent for backup in plan.backups.values()})
    for step in track(new, "Exporting", len(new)):
        _take(step, plan, options.mode)
    disk.flush_folders({destination, *(step.target.parent for step in new)})

    removals = track(plan.removals, "Removing", len(plan.removals))
    stayed = {file: reason for file in removals if (reason := _remove(file, plan))}
    plan = plan._replace(
        removals=[file for file in plan.removals if file not in stayed], spared=plan.spared | stayed
    )
    for folder in survey.used_folders - {destination}:
        disk.remove_if_empty(folder)
    manifest.save(destination, _record(plan, done=True), options)
    for folder, name in plan.spellings.items():
        disk.respell(folder, name)
    return plan


def _twins(file: Path, plan: Plan) -> list[Path]:
    """Only originals and backups, since those are what this run leaves in place."""
    return [plan.backups[file]] if file in plan.backups else plan.survey.twins_of(file)


def _take(step: Step, plan: Plan, mode: str) -> None:
    target, placed = step.target, step.placed
    if step.moved_from:
        try:
            return disk.move(step.moved_from, target)
        except OSError as error:
            if error.errno not in (errno.EXDEV, errno.EACCES, errno.EPERM):
                raise
            plan.removals.append(step.moved_from)  # It is on another disk, or open in a program.
    twins = _twins(target, plan) if target in plan.survey.reasons else None
    return disk.place(placed.source, placed.digest, target, mode, twins)


def _remove(file: Path, plan: Plan) -> str:
    """Empty, or why the file is still there."""
    try:
        gone = not os.path.lexists(file) or disk.discard(file, _twins(file, plan))
    except OSError as error:
        return f"it cannot be removed: {error.strerror}"
    return "" if gone else LAST_COPY


def _record(plan: Plan, done: bool) -> Manifest:
    """Until all is `done`, a file may be either what it was or what it is to become."""
    survey = plan.survey
    files: dict[Path, list[Placed]] = survey.edited | survey.held
    for file, backup in plan.backups.items():
        files[backup] = [each._replace(taken_from=None) for each in survey.held[file]]
    for target, placed, present, _ in plan.steps:
        if present and (target in survey.inputs or target not in survey.held):
            continue  # It serves, but it is the user's.
        earlier = survey.held.get(target, [])
        others = [each for each in earlier if each.owner != placed.owner]
        files[target] = [*(others if done else earlier), placed]
    if done:
        files = {file: placed for file, placed in files.items() if os.path.lexists(file)}
    foreign = (x for x, reason in survey.reasons.items() if reason == FOREIGN and x not in files)
    return Manifest(files, {x: size_and_time(x) for x in foreign if is_shown(x.name)})


def _marks(folders: set[Path], destination: Path) -> set[str]:
    """The folders that export makes, so that no scan takes them for input."""
    marks = made_here(destination)
    if "." in marks or all(x.name in (LOCK, manifest.FILE_NAME) for x in destination.iterdir()):
        return marks | {"."}
    return marks | {folder.name for folder in folders if not folder.exists()}

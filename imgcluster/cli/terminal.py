"""Progress bars, summaries and error messages."""

import errno
import sys
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import click

from imgcluster.errors import InputError
from imgcluster.findings import Findings
from imgcluster.output.export import CHANGED, MISSING, NEW, PRESENT, Step
from imgcluster.output.table import alternatives, basis, clusters_used
from imgcluster.reading.names import printable
from imgcluster.reading.scan import described
from imgcluster.runtime import progress
from imgcluster.store.folder import ASSETS_PATTERN

_SKIPS_SHOWN = 10
_EXPORT_FAULTS = {MISSING: "no longer found", CHANGED: "changed since it was clustered"}


def say(text: str = "", err: bool = False) -> None:
    """Print one line that may hold any file name, on a terminal of any encoding."""
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding), err=err)


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def show_progress() -> None:
    """Draw a bar for each long stage from now on, if there is a terminal to draw on."""
    if sys.stderr.isatty():
        progress.display.set(_bar)


def _bar(steps: Iterable[Any], stage: str, total: int) -> Iterator[Any]:
    from tqdm import tqdm

    layout = "{desc:<20}{percentage:3.0f}% {bar} {elapsed} gone, {remaining} left"
    with tqdm(steps, stage, total, leave=False, delay=0.2, bar_format=layout) as bar:
        yield from bar


def summarise(result: Findings, out: Path, notes: Iterable[str] = ()) -> None:
    outliers, duplicates = int((result.labels < 0).sum()), len(result.duplicates)
    what = counted(len(result.main_rows), "image")
    what = f"{counted(len(result.paths), 'face')} from {what}" if result.settings.faces else what
    line = f"{what} in {counted(clusters_used(result), 'cluster')}"
    line += ", " if result.model else f" of the {result.n_clusters:,}, "
    line += counted(outliers, "outlier")
    say(line + (f", {counted(duplicates, 'duplicate group')}." if duplicates else "."))
    if others := [str(k) for k in result.levels if k != result.n_clusters]:
        say(f"Other levels: {', '.join(others)} clusters.")
    if text := alternatives(result):
        say(text)
    if result.model:
        say(basis(result))
    if n_names := len(result.known.names):
        n_given = int((result.known.codes >= 0).sum())
        say(f"Used {counted(n_names, 'name')}, given to {counted(n_given, 'image')}.")
    if n_mixed := int(result.mixed.sum()):
        say(f"{counted(n_mixed, 'cluster')} may hold several kinds; the report marks which.")
    for note in notes:
        say(note)
    if result.skipped:
        say(f"Skipped {counted(len(result.skipped), 'file')}:")
    for path, cause in islice(result.skipped.items(), _SKIPS_SHOWN):
        say(f"  {path}: {cause}")
    if len(result.skipped) > _SKIPS_SHOWN:
        say("  The table and the report list the rest.")
    if result.others:
        say(f"Not images, so left out: {described(result.others)}.")
    for warning in filter(None, [*result.notes, result.warning]):
        say(f"Warning: {warning}")
    say(f"Table:  {out / 'clusters.csv'}")
    say(f"Report: {out / 'report.html'}")
    for assets in out.glob(ASSETS_PATTERN):
        say(f"        Its previews are in {assets.name}, which must stay beside it.")


def summarise_export(
    steps: list[Step], sidecars: list[Step], n_spare: int, how: str, dest: str, dry_run: bool
) -> None:
    """Say what was placed, and raise if any image could not be."""
    new = [step for step in steps if step.state == NEW]
    new_sidecars = [step for step in sidecars if step.state == NEW]
    for step in new + new_sidecars if dry_run else ():
        say(f"{step.source} -> {step.target}")
    what = counted(len(new), "image")
    what += f" and {counted(len(new_sidecars), 'sidecar')}" if sidecars else ""
    places = counted(len({step.target.parent for step in new}), "folder")
    line = f"{'Would export' if dry_run else 'Exported'} {what} {how} to {places} in {dest}"
    present = sum(step.state == PRESENT for step in steps)
    say(line + (f"; {present:,} were already there." if present else "."))
    if n_spare:
        say(f"Left out {counted(n_spare, 'duplicate')}.")
    failed = [step for step in steps if step.state in _EXPORT_FAULTS]
    for step in failed:
        say(f"  {step.source}: {_EXPORT_FAULTS[step.state]}", err=True)
    if failed:
        raise InputError(
            f"{counted(len(failed), 'image')} not exported, such as {failed[0].source}. "
            "Put them back, or cluster again."
        )


def explain(error: Exception) -> tuple[str, int]:
    """A one-line message for a failure, and the exit status that goes with it."""
    if isinstance(error, InputError):
        return printable(str(error)), 2
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --memory-mb or --jobs, or cluster fewer images.", 1
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        message = printable(f"{cause}: {error.filename}." if error.filename else f"{cause}.")
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            message += " Any earlier result is whole. Free some disk space and run this again."
        wrong_path = FileNotFoundError | NotADirectoryError | IsADirectoryError | PermissionError
        return message, 2 if isinstance(error, wrong_path) else 1
    return printable(f"{error!r}. Set IMGCLUSTER_DEBUG=1 to see where it came from."), 1

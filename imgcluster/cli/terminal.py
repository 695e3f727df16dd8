"""Progress bars, summaries and error messages."""

import errno
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from imgcluster.errors import InputError
from imgcluster.findings import Findings
from imgcluster.output.table import basis
from imgcluster.reading.names import printable
from imgcluster.runtime import progress

_SKIPS_SHOWN = 10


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
    line = f"{counted(len(result.paths), 'image')} in {counted(result.n_clusters, 'cluster')}, "
    line += counted(outliers, "outlier")
    say(line + (f", {counted(duplicates, 'near-duplicate group')}." if duplicates else "."))
    if others := [str(k) for k in result.levels if k != result.n_clusters]:
        say(f"Other levels: {', '.join(others)} clusters.")
    if result.model:
        say(basis(result))
    if n_mixed := int(result.mixed.sum()):
        say(f"{counted(n_mixed, 'cluster')} may hold several kinds; the report marks which.")
    for note in notes:
        say(note)
    if result.skipped:
        say(f"Skipped {counted(len(result.skipped), 'file')}:")
    for path, cause in list(result.skipped.items())[:_SKIPS_SHOWN]:
        say(f"  {path}: {cause}")
    if len(result.skipped) > _SKIPS_SHOWN:
        say("  The table and the report list the rest.")
    if result.warning:
        say(f"Warning: {result.warning}")
    say(f"Table:  {out / 'clusters.csv'}")
    say(f"Report: {out / 'report.html'}")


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

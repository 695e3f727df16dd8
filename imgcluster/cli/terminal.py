"""Progress bars, summaries and error messages."""

import errno
import sys
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import click
import numpy as np

from imgcluster.errors import InputError
from imgcluster.export.plan import Plan
from imgcluster.export.survey import BELONGS, FOREIGN
from imgcluster.grouping.findings import Findings, would_gain_from_photos
from imgcluster.names.in_folder import not_in_force
from imgcluster.networks.extras import missing
from imgcluster.networks.weights import DINOV2_SMALL, megabytes
from imgcluster.output.rerun import quoted, rerun_words
from imgcluster.output.table import alternatives, basis, clusters_used, copies_elsewhere
from imgcluster.reading.names import printable
from imgcluster.reading.scan import described
from imgcluster.runtime import progress
from imgcluster.runtime.indexing import look_up
from imgcluster.store.folder import ASSETS_PATTERN
from imgcluster.store.formats import FILE_NAME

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
    versions, what = len(result.version_groups), counted(len(result.main_rows), "image")
    what = f"{counted(len(result.paths), 'face')} from {what}" if result.settings.faces else what
    line = f"{what} in {counted(clusters_used(result), 'cluster')}"
    line += ", " if result.model else f" of the {result.n_clusters:,}, "
    line += counted(outliers, "outlier")
    line += f", {counted(duplicates, 'duplicate group')}" if duplicates else ""
    line += f", {counted(versions, 'picture')} in several versions" if versions else ""
    say(f"{line}.")
    if others := [k for k in result.levels if k != result.n_clusters]:
        listed = ", ".join([*map(str, others[:-1]), counted(others[-1], "cluster")])
        say(f"Other levels: {listed}.")
    if text := alternatives(result):
        say(text)
    if result.model:
        say(basis(result))
    if n_copies := len(copies_elsewhere(result)):
        before = "sorted" if result.model else "clustered"
        say(f"{n_copies:,} of the images had been {before} already. The column copy_of says where.")
    if n_names := len(result.known.names):
        n_given = int((result.with_examples.known.name_ids >= 0).sum())
        say(f"Used {counted(n_names, 'name')}, given to {counted(n_given, 'image')}.")
    if result.words:
        say(_by_word(result))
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
    if result.warning and result.model and would_gain_from_photos(result):
        _offer_photos(result, out)
    say(f"Table:  {out / 'clusters.csv'}")
    say(f"Report: {out / 'report.html'}")
    for assets in out.glob(ASSETS_PATTERN):
        say(f"        Its previews are in {assets.name}, which must stay beside it.")


def _by_word(result: Findings) -> str:
    """Each word stands as it was read, so that a slip in the list shows."""
    places = look_up(result.places_among_words(result.level.names), result.labels)
    sizes = np.bincount(places[places >= 0], minlength=len(result.words))
    listed = ", ".join(f"{word!r} {n:,}" for word, n in zip(result.words, sizes, strict=True))
    n_without = (~result.level.have_names(result.labels)).sum()
    return f"Images for each word: {listed}. Without a name: {n_without:,}."


def _offer_photos(result: Findings, out: Path) -> None:
    size, k = megabytes(DINOV2_SMALL.n_bytes), result.settings.n_clusters
    say(f"To group them by what they show, run this. A machine's first run downloads {size}.")
    if packages := missing("photos"):
        say(f"  {quoted([sys.executable, '-m', 'pip', 'install', *packages])}")
    say(f"  {quoted([*rerun_words(result, out), *(['-k', str(k)] if k else []), '--photos'])}")


def warn_of_names(out: str, result: Findings, err: bool = False) -> None:
    """Every command that uses a stored result says which of the user's names it lacks."""
    folder = Path(out).parent if Path(out).name == FILE_NAME else Path(out)
    if folder.is_dir():
        for remark in not_in_force(folder, result, quoted(rerun_words(result, folder))):
            say(f"Warning: {remark}", err)


def summarise_export(plan: Plan, how: str, dest: str, dry_run: bool) -> None:
    new = [step for step in plan.steps if not step.present]
    for file in plan.removals if dry_run else ():
        say(f"remove {file}")
    for file, backup in plan.backups.items() if dry_run else ():
        say(f"{file} -> {backup}")
    for step in new if dry_run else ():
        source = f"move {step.moved_from}" if step.moved_from else step.placed.source
        say(f"{source} -> {step.target}")
    counts = plan.counts
    what = counted(counts["exported"], "image")
    what += f" and {counted(counts['sidecars'], 'sidecar')}" if counts["sidecars"] else ""
    places = counted(len({step.target.parent for step in new}), "folder")
    line = f"{'Would export' if dry_run else 'Exported'} {what} {how} to {places} in {dest}"
    say(line + (f"; {counts['present']:,} were already there." if counts["present"] else "."))
    if counts["moved"] or counts["removed"]:
        moved, removed = ("Would move", "remove") if dry_run else ("Moved", "removed")
        say(f"{moved} {counts['moved']:,} earlier copies, and {removed} {counts['removed']:,}.")
    if plan.n_duplicates:
        say(f"Left out {counted(plan.n_duplicates, 'duplicate')}.")
    for note in plan.notes:
        say(note)
    if plan.spared:
        say(f"Left {counted(len(plan.spared), 'file')} alone:")
    # A folder that is in use for long has many of these, which would bury the others.
    common = [file for file, why in plan.spared.items() if why.startswith((FOREIGN, BELONGS))]
    unlisted = set() if dry_run else set(common[_SKIPS_SHOWN:])
    for file, reason in plan.spared.items():
        if file not in unlisted:
            say(f"  {file}: {reason}")
    if unlisted:
        say(f"  and {len(unlisted):,} more like those, which --dry-run lists")
    for source in plan.failed:
        fault = "changed since it was clustered" if source.exists() else "no longer found"
        say(f"  {source}: {fault}", err=True)


def require_complete(plan: Plan) -> None:
    if plan.failed:
        raise InputError(
            f"{counted(len(plan.failed), 'image')} not exported, such as {plan.failed[0]}. "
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

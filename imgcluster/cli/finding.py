"""The find command. Only what it finds goes to standard output, so that it can feed another."""

import json
import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import click

from imgcluster.cli.terminal import say
from imgcluster.finding import Finder
from imgcluster.grouping.findings import Findings
from imgcluster.output.originals import is_unchanged, locate
from imgcluster.reading.names import as_text


def print_found(
    result: Findings, out: Path, image: str | None, words: str | None, n: int, as_json: bool
) -> None:
    with warnings.catch_warnings(record=True) as said:
        found = Finder(result, out).find(image, words, n)
    paths = [result.paths[at] for at, _ in found]
    if not all(map(os.path.exists, paths)):  # They may have moved together with the result.
        now = locate(result, out)
        paths = [str(now[at]) if now[at].exists() else result.paths[at] for at, _ in found]
    for warning in said:
        say(f"Warning: {warning.message}", err=True)
    both = list(zip(paths, found, strict=True))
    files = [(at, Path(path)) for path, (at, _) in both if os.path.isabs(path)]  # And not arrays.
    if stale := [file for at, file in files if not is_unchanged(result, at, file)]:
        what = f"{len(stale):,} of these have gone or changed, such as {stale[0]}"
        say(f"Warning: {what}. Cluster again to search what is there now.", err=True)
    with suppress(BrokenPipeError):
        if as_json:
            listed = [{"path": as_text(x), "score": round(score, 4)} for x, (_, score) in both]
            click.echo(json.dumps(listed, indent=2))
        for path in () if as_json else paths:
            _print_path(path)


def _print_path(path: str) -> None:
    """Another program gets its very bytes, unless those would make two lines."""
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer") or len(path.splitlines()) > 1:
        say(path)
    else:
        click.echo(os.fsencode(path))

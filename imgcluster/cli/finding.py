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
from imgcluster.output.originals import locate
from imgcluster.reading.names import as_text


def print_found(
    result: Findings, out: Path, image: str | None, words: str | None, n: int, as_json: bool
) -> None:
    with warnings.catch_warnings(record=True) as said:
        found = Finder(result, out).find(image, words, n)
    paths = [result.paths[at] for at, _ in found]
    if not all(map(os.path.exists, paths)):  # They may have moved together with the result.
        files = locate(result, out)
        paths = [str(files[at]) if files[at].exists() else result.paths[at] for at, _ in found]
    for warning in said:
        say(f"Warning: {warning.message}", err=True)
    if gone := [path for path in paths if not os.path.exists(path)]:
        say(f"Warning: {len(gone):,} of these are no longer there, such as {gone[0]}.", err=True)
    with suppress(BrokenPipeError):
        if as_json:
            rows = zip(paths, found, strict=True)
            listed = [
                {"path": as_text(path), "score": round(score, 4)} for path, (_, score) in rows
            ]
            click.echo(json.dumps(listed, indent=2))
        for path in () if as_json else paths:
            _print_path(path)


def _print_path(path: str) -> None:
    """Another program gets its very bytes, unless those would make two lines."""
    if sys.stdout.isatty() or len(path.splitlines()) > 1:
        say(path)
    else:
        click.echo(os.fsencode(path))

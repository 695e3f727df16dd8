"""Which copies and versions of a picture the user has chosen to keep, and which to leave out."""

import json
from collections import defaultdict
from itertools import takewhile
from operator import eq
from pathlib import Path
from typing import NamedTuple

from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings
from imgcluster.names.in_folder import locked
from imgcluster.names.known import hashes_of
from imgcluster.store.archive import atomic_file

FILE_NAME = "kept.json"
FORMAT_VERSION = 1


class _Row(NamedTuple):
    path: str
    hash: str
    keep: bool


def choices(out: Path, result: Findings) -> dict[int, bool]:
    """For each image whose file was chosen, whether to keep it."""
    rows = _load(out)
    return {image: row.keep for row, own in _images_of(rows, result).items() for image in own}


def choose(out: Path, result: Findings, chosen: dict[int, bool | None]) -> None:
    """None takes a choice back. Those of files that are not in the result stay as they are."""
    with locked(out):
        rows, files = _load(out), {result.paths[image] for image in chosen}
        found = _images_of(rows, result)
        rows = [row for row in rows if row not in found or result.paths[found[row][0]] not in files]
        hashes = hashes_of(result.sources[list(chosen)])
        for (image, keep), digest in zip(chosen.items(), hashes, strict=True):
            if keep is not None:
                rows.append(_Row(path=result.paths[image], hash=digest, keep=keep))
        listed = [row._asdict() for row in dict.fromkeys(rows)]
        document = {"format_version": FORMAT_VERSION, "files": listed}
        with atomic_file(out / FILE_NAME) as file:
            file.write(json.dumps(document, indent=1).encode())


def _load(out: Path) -> list[_Row]:
    if not (file := out / FILE_NAME).exists():
        return []
    try:
        document = json.loads(file.read_bytes())
        if document["format_version"] <= FORMAT_VERSION:
            files = document["files"]
            return [_Row(str(x["path"]), str(x["hash"]), x["keep"] is not False) for x in files]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{file} is damaged. Restore it, or delete it to forget which copies you chose to keep."
        ) from None
    raise InputError(f"{file} was made by a newer imgcluster. Upgrade imgcluster.")


def _images_of(rows: list[_Row], result: Findings) -> dict[_Row, list[int]]:
    """A row means a file with its bytes: at its path, or else the one whose path is most like it.

    Where two fit equally, it means neither.
    """
    if not rows:
        return {}
    wanted, claimed = {row.hash for row in rows}, {(row.path, row.hash) for row in rows}
    files: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for image, digest in enumerate(hashes_of(result.sources)):
        if digest in wanted:
            files[digest][result.paths[image]].append(image)
    found = {row: files[row.hash][row.path] for row in rows if row.path in files[row.hash]}
    moved = defaultdict(list)
    for row in rows:
        if row not in found:
            moved[row.hash].append(row)
    for digest, own in moved.items():
        free = [path for path in files[digest] if (path, digest) not in claimed]
        for row in own:
            path = _most_like(row.path, free)
            if path and _most_like(path, [other.path for other in own]) == row.path:
                found[row] = files[digest][path]
    return found


def _most_like(path: str, others: list[str]) -> str | None:
    """The one with the longest ending in common, if one alone has that."""
    backwards = Path(path).parts[::-1]
    alike = (map(eq, backwards, Path(other).parts[::-1]) for other in others)
    shared = [sum(takewhile(bool, parts)) for parts in alike]
    return others[shared.index(max(shared))] if shared.count(max(shared, default=0)) == 1 else None

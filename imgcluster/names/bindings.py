"""Which picture each row of a table of names is bound to. Unlike a cache, this cannot be remade."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings
from imgcluster.names.following import Binding, Bindings, Followed, Pictures, follow
from imgcluster.names.known import UNNAMED, Entry, Known
from imgcluster.store import archive, formats
from imgcluster.store.folder import BINDINGS

_KIND = "record of named pictures"
_FACTS = ("hashes", "path", "size", "box", "n_copies")
_ARRAYS = {"thumbnail": np.uint8, "face": np.float32}


def known_in(out: Path, table: Path, now: Pictures) -> Known:
    """The table's names for these images. Its rows stay bound to their pictures in `out`."""
    by_table = _load(out / BINDINGS)
    known, by_table[table.name], _ = _followed(out, table, now, by_table)
    _save(out / BINDINGS, by_table)
    return known


def followed_in(out: Path, table: Path, result: Findings) -> Followed:
    """The same for a result's images, with nothing stored."""
    return _followed(out, table, pictures_of(result), _load(out / BINDINGS))


def names_lacking(out: Path, table: Path, result: Findings) -> int:
    """How many of its images the table names otherwise than the result does."""
    known = followed_in(out, table, result).known
    named = np.flatnonzero(known.name_ids != UNNAMED).tolist()
    return sum(known.name_of(image) != result.known.name_of(image) for image in named)


def pictures_of(result: Findings) -> Pictures:
    with_faces = result.model and result.settings.faces
    faces = result.require_model().vectors if with_faces else np.empty((len(result.paths), 0))
    return Pictures(
        result.paths,
        result.sources,
        lambda row: [result.thumbnails[row]],
        result.boxes,
        faces,
        result.known,
    )


def _followed(out: Path, table: Path, now: Pictures, by_table: dict[str, Bindings]) -> Followed:
    before = None
    with suppress(InputError):
        before = pictures_of(formats.load(out))
    # The table may have had another name in the last run.
    bindings = {entry: each for own in by_table.values() for entry, each in own.items()}
    return follow(str(table), now, bindings | by_table.get(table.name, {}), before)


def _save(path: Path, by_table: dict[str, Bindings]) -> None:
    flat = [(table, *pair) for table, own in by_table.items() for pair in own.items()]
    rows = [
        [table, entry, *(getattr(each, fact) for fact in _FACTS)] for table, entry, each in flat
    ]
    arrays = {}
    for name, dtype in _ARRAYS.items():
        parts = [getattr(each, name) for *_, each in flat]
        arrays[name] = np.concatenate([np.empty(0, dtype), *parts], dtype=dtype, casting="unsafe")
        arrays[f"{name}_ends"] = np.cumsum([len(part) for part in parts], dtype=np.int64)
    archive.write(path, _KIND, {"rows": rows}, arrays)


def _load(path: Path) -> dict[str, Bindings]:
    by_table: dict[str, Bindings] = {}
    if not path.exists():
        return by_table
    remedy = "Restore it. Or delete it, and check the names of files that you have moved."
    with archive.reading(path, _KIND, remedy) as (header, arrays):
        parts = {name: np.split(arrays[name], arrays[f"{name}_ends"]) for name in _ARRAYS}
        for at, (table, entry, *facts) in enumerate(header["rows"]):
            values: dict[str, Any] = dict(zip(_FACTS, facts, strict=True)) | {
                n: parts[n][at] for n in _ARRAYS
            }
            by_table.setdefault(table, {})[Entry(*entry)] = Binding(**values)
    return by_table

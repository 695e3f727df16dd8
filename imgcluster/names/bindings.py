"""Which picture each row of a table of names is bound to. Unlike a cache, this cannot be remade."""

from pathlib import Path
from typing import Any

import numpy as np

from imgcluster.names.known import Entry
from imgcluster.names.pictures import Binding, Bindings
from imgcluster.store import archive
from imgcluster.store.folder import BINDINGS

_KIND = "record of named pictures"
_FACTS = ("hashes", "path", "size", "box", "n_copies")
_ARRAYS = {"thumbnail": np.uint8, "face": np.float32}


def save(out: Path, by_table: dict[str, Bindings]) -> None:
    flat = [(table, *pair) for table, own in by_table.items() for pair in own.items()]
    rows = [
        [table, entry, *(getattr(each, fact) for fact in _FACTS)] for table, entry, each in flat
    ]
    arrays = {}
    for name, dtype in _ARRAYS.items():
        parts = [getattr(each, name) for *_, each in flat]
        arrays[name] = np.concatenate([np.empty(0, dtype), *parts], dtype=dtype, casting="unsafe")
        arrays[f"{name}_ends"] = np.cumsum([len(part) for part in parts], dtype=np.int64)
    archive.write(out / BINDINGS, _KIND, {"rows": rows}, arrays)


def load(out: Path) -> dict[str, Bindings]:
    """By the path of each table from the output folder; up to format 3, by its file name."""
    by_table: dict[str, Bindings] = {}
    if not (path := out / BINDINGS).exists():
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

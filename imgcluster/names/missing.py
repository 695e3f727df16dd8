"""Rows that an earlier run had, and that this one does not read."""

import os
from collections.abc import Collection
from pathlib import Path

from imgcluster.names.following import as_kept
from imgcluster.names.known import Entry, Known
from imgcluster.names.pictures import Binding, Bindings, Pictures
from imgcluster.names.statements import Table
from imgcluster.names.writing import as_bytes, back_up
from imgcluster.store.folder import KNOWN


def path_of(key: str, out: Path) -> Path:
    """Of a table that the records of an output folder name."""
    return Path(os.path.abspath(out / key))


def remarks_on_unread(out: Path, unread: dict[str, Bindings], now: Pictures) -> list[str]:
    """For the tables that are still there, but were not given."""

    def holds(name: str, binding: Binding) -> bool:
        return any(now.known and now.known.says(x, name) for x in now.images_of(binding))

    remarks = []
    for key, rows in unread.items():
        if lacking := [row for row in rows if row.name and not holds(row.name, rows[row])]:
            remarks.append(
                f"{len(lacking):,} of the names of an earlier run are not used, such as "
                f"{lacking[0].said} for {lacking[0].path}. Their table, {path_of(key, out)}, is "
                "not read. To use it, give it as --known; or else move it away."
            )
    return remarks


def remarks_on_folders(out: Path, before: Known | None, read: Collection[str]) -> list[str]:
    """For the sorted folders that the last run had, and this one has not."""
    keys = {key for key, *_ in before.filed} if before else set()
    return [
        f"The last run took names from {path_of(key, out)}, and this one does not. To use them, "
        "give that folder as --known."
        for key in sorted(keys.difference(read))
    ]


def saved_if_dropped(
    out: Path, key: str, rows: Bindings, tables: list[Table], now: Pictures
) -> list[str]:
    """Back up the rows whose picture no table speaks of any more, and say so.

    The user may have deleted them. But so may a sync program, or an editor with an old copy.
    """
    followed = [table.followed for table in tables]
    spoken = {image for each in followed for image in each.images.values()}
    hashes = {x for each in followed for binding in each.bindings.values() for x in binding.hashes}

    paths = {row.path for each in followed for row in each.images}

    def is_spoken_of(row: Entry) -> bool:
        if not (binding := rows[row]).hashes:
            return row.path in paths
        if binding.box and (faces := now.images_of(binding)):
            return not spoken.isdisjoint(faces)
        return not hashes.isdisjoint(binding.hashes)

    gone = [row for row in rows if row.name and not any(row in x.images for x in followed)]
    dropped = [row for row in gone if not is_spoken_of(row)]
    # Another name may be an old one that has come back with such a copy.
    said = {(x.name, *each.bindings[x].hashes[-1:]) for each in followed for x in each.bindings}
    renamed = [x for x in gone if key == KNOWN and (x.name, *rows[x].hashes[-1:]) not in said]
    if not (dropped or renamed):
        return []
    backup = back_up(out, as_bytes([as_kept(x, rows[x]) for x in dict.fromkeys(dropped + renamed)]))
    return [
        f"{len(dropped):,} of the names that the last run had from {Path(key).name} are missing, "
        f"such as {row.said} for {row.path}. If that is a mistake, their rows are in {backup}."
        for row in dropped[:1]
    ]

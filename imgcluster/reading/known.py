"""Names that the user gives to some images, in a table or a list."""

import os
import re
from typing import Any, NamedTuple

import numpy as np

from imgcluster.errors import InputError
from imgcluster.indexing import Array, ByImage
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.names import as_text
from imgcluster.reading.tables import Row, look_alikes, one_label_each, read_table

UNNAMED, NOWHERE = -1, -2
_NOWHERE_WORDS = ("-1", "-")
_HEADINGS = ("name", "label", "class", "truth", "category", "group", "cluster")
_LEAST_OVERLAP = 0.3

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+@\t\r-]")


class Known(NamedTuple):
    names: list[str]
    """In sorted order."""
    codes: ByImage
    """A position in `names`, UNNAMED or NOWHERE."""
    unmatched: list[list[str]]
    """The path, name and box of each row that fits no image."""

    @classmethod
    def nothing(cls, n: int) -> "Known":
        return cls([], np.full(n, UNNAMED), [])

    def notes(self) -> list[str]:
        notes = []
        if rows := self.unmatched:
            notes.append(
                f"{len(rows):,} of the known names fit no image, such as for {rows[0][0]}."
            )
        if alike := look_alikes(set(self.names)):
            both = " and ".join(map(repr, alike))
            notes.append(f"The names {both} differ only in case or spaces, and stay apart.")
        return notes


def as_cell(name: str) -> str:
    return f"'{name}" if _FORMULA.match(name) else name


def read_known(given: Any, data: Dataset) -> Known:
    """From the path of a table, or from a name or None for each input."""
    if given is None:
        return Known.nothing(len(data.paths))
    main = np.unique(data.inputs, return_index=True)[1]
    if isinstance(given, str | os.PathLike):
        names, unmatched = _from_table(os.fspath(given), data, main)
    else:
        names, unmatched = _from_list(given, data, main), []
    distinct = sorted(set(names.values()) - set(_NOWHERE_WORDS))
    places, codes = (
        {name: at for at, name in enumerate(distinct)},
        np.full(len(data.paths), UNNAMED),
    )
    codes[list(names)] = [places.get(name, NOWHERE) for name in names.values()]
    return Known(distinct, codes, unmatched)


def _from_list(given: Any, data: Dataset, main: Array) -> dict[int, str]:
    n = len(data.originals)
    if isinstance(given, dict) or not hasattr(given, "__len__") or len(given) != n:
        raise InputError(f"known must be a list of {n}, with a name or None for each image.")
    # NaN, which differs from itself, is how pandas writes None.
    names = ["" if name is None or name != name else as_text(str(name)).strip() for name in given]
    return {row: name for row in main.tolist() if (name := names[data.inputs[row]])}


def _from_table(file: str, data: Dataset, main: Array) -> tuple[dict[int, str], list[list[str]]]:
    if not os.path.isfile(file):
        raise InputError(f"The table of known images, {file}, does not exist. Check the path.")
    table = read_table(file, [data.paths[row] for row in main], _HEADINGS)
    rows, unmatched = [], []
    for row in [*table.rows, *table.unmatched]:
        if as_text(row.label) != row.label:
            raise InputError(
                f"{file} is not UTF-8, so its names would be misread. Save it as CSV UTF-8."
            )
        name = row.label[1:] if row.label[:1] == "'" and _FORMULA.match(row.label) else row.label
        if row.image >= 0 and (face := _face_of(row, main[row.image], data, file)) >= 0:
            rows.append(row._replace(image=face, label=name))
        elif name:
            unmatched.append([row.name, name, row.cells.get("box", "")])
    return one_label_each(rows, file), unmatched


def _face_of(row: Row, first: int, data: Dataset, file: str) -> int:
    """The photo's face that the row's box overlaps most, or -1; without a box, its main one."""
    if not (text := row.cells.get("box")) or "box" not in (data.records.dtype.names or ()):
        return int(first)
    if len(box := [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]) != 4:
        raise InputError(f"The box {text!r} in {file} must be four numbers: left top right bottom.")
    boxes = data.records["box"][first : np.searchsorted(data.inputs, data.inputs[first], "right")]
    sides = np.minimum(boxes[:, 2:], box[2:]) - np.maximum(boxes[:, :2], box[:2])
    shared, areas = sides.clip(0).prod(1), (boxes[:, 2:] - boxes[:, :2]).prod(1)
    overlaps = shared / np.minimum(areas, (box[2] - box[0]) * (box[3] - box[1])).clip(1)
    return int(first + overlaps.argmax()) if overlaps.max() >= _LEAST_OVERLAP else -1

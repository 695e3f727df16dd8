"""Path lists and truth tables, as editors and spreadsheets save them."""

import codecs
import csv
import io
import os
import unicodedata
from collections import Counter
from typing import NamedTuple

from imgcluster.errors import InputError
from imgcluster.reading.names import PathMatcher, as_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"
_LABEL_HEADERS = ("label", "class", "truth", "category", "group", "cluster")


class Truth(NamedTuple):
    classes: dict[int, str]
    """By position among the images."""
    unmatched: list[str]
    """Names in the table that fit no image."""


def decode_text(data: bytes, source: str) -> str:
    """Unicode by its byte-order mark. Other bytes are kept, as they are in file names."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source} is a spreadsheet workbook. Save it as CSV UTF-8.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 3:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeError:
        raise InputError(f"{source} is not valid {encoding} text. Save it as UTF-8.") from None
    return text.lstrip("\ufeff").rstrip("\x1a")


def _rows(text: str, delimiter: str) -> list[list[str]]:
    lines = io.StringIO(text.replace("\0", ""), newline="")
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [[cell.strip() for cell in row] for row in rows if any(map(str.strip, row))]


def _require_utf8(name: str, source: str) -> None:
    if as_text(name) != name:
        raise InputError(
            f"{source} is not UTF-8, and {name} in it names no file. Save it as CSV UTF-8."
        )


def listed_paths(data: bytes, source: str, base: str, suffixes: tuple[str, ...]) -> list[str]:
    """The paths in a list: one a line, NUL-separated, or in one column of a table.

    A relative path is looked for under the current folder and then under `base`. A missing one
    is kept if it has an image suffix, so that it gets reported; titles and headers are dropped.
    """
    text = decode_text(data, source)
    lines = text.split("\0") if "\0" in text else text.replace("\r", "\n").split("\n")
    paths = []
    for line in filter(str.strip, lines):
        cells = [line]
        if not os.path.lexists(line):
            cells += [cell for mark in _DELIMITERS for row in _rows(line, mark) for cell in row]
        names = [name for cell in cells if cell for name in (cell, cell.replace("\\", "/"))]
        names += [unicodedata.normalize(form, name) for name in names for form in ("NFC", "NFD")]
        images = [name for name in names if name.lower().endswith(suffixes)]
        # In a row of several cells, a label may happen to be the name of a folder.
        places = (os.path.join(root, name) for name in images or names for root in ("", base))
        if found := next(filter(os.path.lexists, places), None):
            paths.append(found)
        elif images:
            _require_utf8(images[0], source)
            paths.append(min(images, key=len))
    return paths


def read_truth(file: str, paths: list[str], suffixes: tuple[str, ...]) -> Truth:
    """The classes that a table gives to `paths`. Its columns are told apart by their content."""
    if not os.path.isfile(file):
        raise InputError(f'--truth must be "folders" or a table, and {file} does not exist.')
    with open(file, "rb") as stream:
        text = decode_text(stream.read(), file)
    matcher = PathMatcher(paths, os.path.dirname(file))

    def name_columns(rows: list[list[str]]) -> Counter[int]:
        wide = (row for row in rows[:1000] if len(row) > 1)
        return Counter(i for r in wide for i, c in enumerate(r) if c.lower().endswith(suffixes))

    rows = max((_rows(text, mark) for mark in _DELIMITERS), key=lambda r: name_columns(r).total())
    if not name_columns(rows):
        raise InputError(
            f"{file} needs a column of image file names, with their suffixes, and a column of "
            "labels, separated by commas, semicolons or tabs."
        )
    column = name_columns(rows).most_common(1)[0][0]
    rows = [row + [""] * (column + 1 - len(row)) for row in rows]
    start = next(i for i, row in enumerate(rows) if row[column].lower().endswith(suffixes))
    body = [row for row in rows[start:] if row[column].lower().endswith(suffixes)]
    label_column = _label_column(rows[start - 1] if start else [], body, column, file)
    truth = Truth({}, [])
    for row in body:
        name, label = row[column], "".join(row[label_column : label_column + 1])
        label = unicodedata.normalize("NFC", label)
        if (index := matcher.find(name, file)) is None:
            _require_utf8(name, file)
            truth.unmatched.append(name)
        elif label and truth.classes.setdefault(index, label) != label:
            raise InputError(
                f"{file} gives {name} two labels, {truth.classes[index]!r} and {label!r}. Keep one."
            )
    if not truth.classes:
        raise InputError(
            f"No name in {file} fits an image of the result: {body[0][column]} does not look like "
            f"{paths[0]}. Give full paths, or paths that these end with."
        )
    return truth


def _label_column(header: list[str], body: list[list[str]], names: int, file: str) -> int:
    others = {i for row in body for i, cell in enumerate(row) if cell and i != names}
    titles = {title.lower(): i for i, title in enumerate(header) if i in others}
    for title in _LABEL_HEADERS:
        if title in titles:
            return titles[title]
    if len(others) != 1:
        raise InputError(
            f"{file} has {len(others)} columns beside the file names. Head the one that holds the "
            'classes "label", and put quotes around any cell that holds the separator.'
        )
    return others.pop()

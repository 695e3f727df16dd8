"""The entries of a list of words, as people type it or save it in a file."""

import csv
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from imgcluster.errors import InputError
from imgcluster.text import OFFICE_FILES, decode_text

COLON = re.compile(r":(?!\d)|(?<!\d):|[：\t]")  # Not that of 16:9.
_BULLET = re.compile(r"^([-*•–]|\d+[.)])\s+")
_FILE_NAME = re.compile(r"[^,;:\n]*(:[\\/][^,;\n]*)?\.(te?xt|csv|tsv|md|rtf|docx?|odt|xlsx?)", re.I)
_HEADINGS = re.compile(r"(name|word|label|folder)s?,(description|phrase|prompt|meaning)s?", re.I)
_DESCRIBED = re.compile(r"(?!an? )[^:,]+,an? .+", re.I)
_COMMENT = re.compile(r"\s+#\s.*")
_QUOTED = re.compile(r'"[^"]*"')


def entries_of(given: Any) -> list[str]:
    if is_file(given):
        return split(_text_of(Path(os.path.expanduser(given))), is_typed=False)
    if isinstance(given, str):
        return split(given)
    if isinstance(given, Mapping):
        given = [f"{name}: {text or ''}" for name, text in given.items()]
    entries = list(given) if isinstance(given, Iterable) else [given]
    if wrong := [entry for entry in entries if not isinstance(entry, str)]:
        raise InputError(f"words must be a list of texts or a text file, and {wrong[0]!r} is none.")
    return sorted(entries) if isinstance(given, set | frozenset) else entries


def is_file(given: Any) -> bool:
    """Whether this is the path of a list, and not a list itself."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    in_a_folder = "," not in given and os.path.isdir(os.path.dirname(os.path.expanduser(given)))
    return has_file_suffix(given) or in_a_folder or _can_be_read(given)


def has_file_suffix(text: str) -> bool:
    return bool(_FILE_NAME.fullmatch(text))


def split(text: str, is_typed: bool = True) -> list[str]:
    """At the ends of lines; and at commas too, in a typed line or a list that runs over several."""
    lines = [line for line in map(str.strip, text.splitlines()) if line]
    if is_typed and len(lines) == 1:
        return _cells(lines[0])
    lines = [_COMMENT.sub("", _BULLET.sub("", line)) for line in lines if not line.startswith("#")]
    if len(lines) == 1 and (lines[0].startswith("[") or lines[0].count("\t") > 1):
        return _cells(lines[0].replace("\t", ","))
    if described := _two_columns(lines):
        return described
    bare = [_QUOTED.sub("", line) for line in lines]
    lists = [x for x in bare if re.search("[,;].", x) and not COLON.search(x)]
    is_wrapped = 2 * len(lists) > len(lines) or any(x.endswith((",", ";")) for x in lists)
    entries = []
    for line, rest in zip(lines, bare, strict=True):
        is_list = (is_wrapped and rest in lists) or not rest.strip(",; ")
        entries += _cells(line) if is_list else [line.rstrip(",;")]
    return entries


def as_argument(entries: list[str]) -> str:
    """One text that gives these entries again."""
    cells = (
        '"{}"'.format(x.replace('"', '""')) if re.search('[],;"，、[]', x) else x for x in entries
    )
    return ", ".join(cells) + "," * (len(entries) == 1)  # So that it cannot be taken for a file.


def _can_be_read(path: str | Path) -> bool:
    """A pipe counts, and a folder that happens to be named like a word does not."""
    return os.path.exists(path) and not os.path.isdir(path)


def _text_of(file: Path) -> str:
    if not _can_be_read(file):
        raise InputError(f"The list of words, {file}, does not exist. Check the path.")
    if (data := file.read_bytes()).startswith((*OFFICE_FILES, b"{\\rtf")):
        raise InputError(f"{file} is a formatted document. Save it as plain text.")
    if re.search("[\0\udc80-\udcff]", text := decode_text(data, str(file))):
        raise InputError(f"{file} is not a text file in UTF-8. Save the list of words as that.")
    return text


def _two_columns(lines: list[str]) -> list[str]:
    """The entries of a table of names and descriptions, if it has such headings or articles."""
    rows = [_cells(line.replace("\t", ",")) for line in lines]
    if len(rows) > 1 and _HEADINGS.fullmatch(",".join(rows[0])):
        rows = rows[1:]
    elif len(rows) < 2 or not all(_DESCRIBED.fullmatch(",".join(row)) for row in rows):
        return []
    return [f"{name}: {', '.join(rest)}" for name, *rest in rows]


def _cells(line: str) -> list[str]:
    """Semicolons part the entries if there are any, so that a description may have commas."""
    if re.fullmatch(r"\[.*\]", line):  # As Python, JSON and TOML write a list.
        line = re.sub(r"(^|,\s*)'(.*?)'(?=\s*(,|$))", r'\1"\2"', line[1:-1].strip())
    bare = _QUOTED.sub("", line)
    delimiter = next((mark for mark in ";,，、" if mark in bare), ",")
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))

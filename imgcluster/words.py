"""The list that --words takes: names, each perhaps with a description of what it means.

An entry is `name` or `name: description`. Settings hold a list of such entries.
"""

import csv
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from imgcluster.errors import InputError
from imgcluster.text import OFFICE_FILES, decode_text

NEUTRAL = "a photo of an object"

_EXAMPLE = '--words "receipt, cat, dog"'
_COLON = re.compile(r":(?!\d)|(?<!\d):|[：\t]")  # Not that of 16:9.
_BULLET = re.compile(r"^([-*•–]|\d+[.)])\s+")
_FILE_NAME = re.compile(r"[^,;:\n]*(:[\\/][^,;\n]*)?\.(te?xt|csv|tsv|md|rtf|docx?|odt|xlsx?)", re.I)
_HEADINGS = re.compile(r"(name|word|label|folder)s?,(description|phrase|prompt|meaning)s?", re.I)
_DESCRIBED = re.compile(r"(?!an? )[^:,]+,an? .+", re.I)
_COMMENT = re.compile(r"\s+#\s.*")
_QUOTED = re.compile(r'"[^"]*"')
_REST = "other"
_ALL_OTHERS = re.compile(
    r"((all|the) )?(others?|rest|misc|miscellaneous|unknown|unsorted|uncategori[sz]ed)"
    r"( (things?|stuff|images?|photos?|pictures?))?|(every|any|some)thing else|none of (these|them)"
    r"|not .*"
)
_LONGEST_NAME = 200


class Word(NamedTuple):
    name: str
    description: str

    @classmethod
    def of(cls, entry: str) -> Self:
        name, description = [*_COLON.split(unicodedata.normalize("NFC", entry), 1), ""][:2]
        return cls(" ".join(name.split()), " ".join(description.split()))

    @property
    def entry(self) -> str:
        return f"{self.name}: {self.description}" if self.description else self.name

    @property
    def phrase(self) -> str:
        """What the network is asked about."""
        phrase = plain(self.description or self.name)
        return _REST if _ALL_OTHERS.fullmatch(phrase) else phrase


def prompt_for(phrase: str) -> str:
    """All phrases get one frame, or else their scores could not be compared."""
    phrase = re.sub(r"^(an? )?(photo|photograph|picture|image)s? of ", "", phrase)
    return f"a photo of {'' if re.match('(an?|the) ', phrase) else 'a '}{phrase}"


def plain(text: str) -> str:
    """In lower case and without punctuation, as the network learned its phrases."""
    text = re.sub(r"[_/\\,;|+]", " ", unicodedata.normalize("NFKC", text).lower())
    kept = (
        x for x in text.replace("&", " and ") if unicodedata.category(x)[0] in "LMN" or x.isspace()
    )
    return " ".join("".join(kept).split())


def is_readable(phrase: str) -> bool:
    """The network makes nothing of other scripts than the Latin one, or of signs alone."""
    letters = (unicodedata.name(x, "") for x in phrase if x.isalpha())
    return bool(phrase) and all(name.startswith("LATIN") for name in letters)


def is_file(given: Any) -> bool:
    """Whether this is the path of a list, and not a list itself."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    in_a_folder = "," not in given and os.path.isdir(os.path.dirname(os.path.expanduser(given)))
    return has_file_suffix(given) or in_a_folder or _can_be_read(given)


def has_file_suffix(text: str) -> bool:
    return bool(_FILE_NAME.fullmatch(text))


def checked(given: Any) -> list[str]:
    """The entries of a file, of one text with commas, of a list, or of a dict of descriptions."""
    words = [Word.of(entry) for entry in entries_of(given) if entry.strip()]
    if all(word.phrase == _REST for word in words):
        where = os.fspath(given) if is_file(given) else "The list of words"
        raise InputError(f"{where} is empty. Name at least one thing, as in {_EXAMPLE}.")
    for word in words:
        _check(word)
    _refuse_repeats(words)
    return [word.entry for word in words]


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


def as_argument(entries: list[str]) -> str:
    """One text that gives these entries again."""
    cells = (
        '"{}"'.format(x.replace('"', '""')) if re.search('[,;"，、]', x) else x for x in entries
    )
    return ", ".join(cells) + "," * (len(entries) == 1)  # So that it cannot be taken for a file.


def names_of(entries: list[str] | None) -> list[str]:
    return [Word.of(entry).name for entry in entries or ()]


def place_of_rest(entries: list[str]) -> int | None:
    """That of a word such as "other", which says nothing of what its pictures show."""
    return next((at for at, x in enumerate(entries) if Word.of(x).phrase == _REST), None)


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
    lists = [x for x in bare if re.search("[,;].", x) and not _COLON.search(x)]
    is_wrapped = 2 * len(lists) > len(lines) or any(x.endswith((",", ";")) for x in lists)
    entries = []
    for line, rest in zip(lines, bare, strict=True):
        is_list = (is_wrapped and rest in lists) or not rest.strip(",; ")
        entries += _cells(line) if is_list else [line.rstrip(",;")]
    return entries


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


def _check(word: Word) -> None:
    shown = repr(word.entry if len(word.entry) < 60 else f"{word.entry[:50]}…")
    if word.name in ("", "-", "-1"):
        raise InputError(f"The word {shown} needs a name, as in 'Invoices: a scanned invoice'.")
    if any(unicodedata.category(x) in ("Cc", "Cs") for x in word.entry):
        raise InputError(f"The word {shown} has a character that is not text. Type it again.")
    if len(word.name) > _LONGEST_NAME:
        raise InputError(
            f"The word {shown} is too long for a name. Give a short one, a colon, and then a "
            "description."
        )
    if not is_readable(word.phrase):
        raise InputError(
            f"The network reads English, and cannot read {shown}. Keep the name, and describe it "
            f"in English, as in '{word.name}: a cat'."
        )


def _refuse_repeats(words: list[Word]) -> None:
    names, phrases = set[str](), dict[str, str]()
    for word in words:
        if word.name.casefold() in names:
            raise InputError(
                f"The name {word.name!r} is repeated in the list of words. Give it once, and put "
                "all that it means into one description."
            )
        names.add(word.name.casefold())
        if (first := phrases.setdefault(prompt_for(word.phrase), word.name)) != word.name:
            raise InputError(
                f"The words {first!r} and {word.name!r} both mean {word.phrase!r}, so nothing "
                "tells them apart. Leave one out, or describe them differently."
            )

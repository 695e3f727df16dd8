"""The list that --words takes: names, each perhaps with a description of what it means.

An entry is `name` or `name: description`. Settings hold a list of such entries.
"""

import os
import re
import unicodedata
from typing import Any, NamedTuple, Self

from imgcluster.errors import InputError
from imgcluster.word_lists import COLON, entries_of, is_file

NEUTRAL = "a photo of an object"

_EXAMPLE = '--words "receipt, cat, dog"'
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
        name, description = [*COLON.split(unicodedata.normalize("NFC", entry), 1), ""][:2]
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


def checked(given: Any) -> list[str]:
    """The entries of a file, of one text with commas, of a list, or of a dict of descriptions."""
    words = [Word.of(entry) for entry in entries_of(given) if entry.strip()]
    if len(words) == 1 and words[0].phrase == _REST:
        raise InputError(f"{words[0].name!r} only takes what fits no other word. Add another.")
    if not words:
        where = os.fspath(given) if is_file(given) else "The list of words"
        raise InputError(f"{where} is empty. Name at least one thing, as in {_EXAMPLE}.")
    for word in words:
        _check(word)
    _refuse_repeats(words)
    return [word.entry for word in words]


def names_of(entries: list[str] | None) -> list[str]:
    return [Word.of(entry).name for entry in entries or ()]


def place_of_rest(entries: list[str]) -> int | None:
    """That of a word such as "other", which says nothing of what its pictures show."""
    return next((at for at, x in enumerate(entries) if Word.of(x).phrase == _REST), None)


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

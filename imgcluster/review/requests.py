"""The body of a request, checked. What is wrong ends the request with status 400."""

import unicodedata
from typing import Any

from flask import abort, request

from imgcluster.names.known import NOWHERE_WORDS
from imgcluster.names.known_table import Denials
from imgcluster.review.view import View

_LONGEST_NAME = 200


def sent(key: str, kind: type, default: Any = None) -> Any:
    body = request.get_json()
    if not isinstance(body, dict) or type(value := body.get(key, default)) is not kind:
        abort(400, f"The request needs {key}.")
    return value


def names(view: View, changes: list[Any]) -> dict[int, str]:
    """An empty name clears."""
    given = dict[int, str]()
    for change in changes:
        match change:
            case [str(name), list(numbers)]:
                given |= dict.fromkeys(map(view.image_of, numbers), _checked(name))
            case _:
                abort(400, "Each change is a name and a list of images.")
    return given


def denials(view: View, changes: list[Any]) -> Denials:
    """With true, the images lack that name, and false takes this back."""
    said, no_names = Denials(), ("", *NOWHERE_WORDS)
    for change in changes:
        match change:
            case [str(name), list(numbers), bool(holds)] if _checked(name) not in no_names:
                said |= {(view.image_of(number), _checked(name)): holds for number in numbers}
            case _:
                abort(400, "Each change is a name, a list of images, and true or false.")
    return said


def choices(view: View, changes: list[Any]) -> dict[int, bool | None]:
    chosen = dict[int, bool | None]()
    for change in changes:
        match change:
            case [number, bool() | None as keep]:
                chosen[view.image_of(number)] = keep
            case _:
                abort(400, "Each choice is an image, and true, false or null.")
    return chosen


def _checked(name: str) -> str:
    name = unicodedata.normalize("NFC", name).strip()
    if len(name) > _LONGEST_NAME or any(unicodedata.category(x) in ("Cc", "Cs") for x in name):
        abort(400, f"A name is one line of at most {_LONGEST_NAME} characters.")
    return NOWHERE_WORDS[0] if name in NOWHERE_WORDS else name

"""The error and the warning that callers may want to catch, and checks that raise the error."""

from collections.abc import Collection
from numbers import Integral


class InputError(ValueError):
    """A wrong call or unusable input. The message names the cause and the fix."""


class WeakStructureWarning(UserWarning):
    """The data holds no clear groups, so the result says little."""


def check_count(name: str, value: object) -> None:
    """Require a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Require one of `choices`."""
    if value not in tuple(choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")

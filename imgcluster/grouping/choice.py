"""The choice of k."""

from typing import NamedTuple


class Counts(NamedTuple):
    """What each source says that the number of clusters is, or None where it has nothing to say."""

    given: int | None = None
    people: int | None = None
    """Of faces, which are joined at a known distance."""
    pictures: int | None = None
    """Where each picture was taken several times, and the pictures are unrelated."""
    without_one_offs: int | None = None
    """By the rule for k, where many images belong with no other and are left out."""
    by_rule: int | None = None
    """By `peaks.rule`, or by the paper's own, with a cluster more for each repeated outlier."""


def choose_k(counts: Counts) -> int:
    """The sources stand in the order of their authority, so the first that has a number decides."""
    return next(k for k in counts if k is not None)

"""What to show next, so that a user sorts the images with the fewest keys and clicks.

First each group is named by its typical images. Then the surest guesses are checked a page at a
time, as in MorphoCluster (Schröder, Kiko and Koch, 2020). A wrong guess on a page costs a click,
and a question costs a key, so an image that is more likely wrong than right is asked about alone.
"""

from typing import NamedTuple

import numpy as np

from imgcluster.grouping.findings import Level
from imgcluster.names.known import UNNAMED, Known, is_placeholder
from imgcluster.runtime.indexing import Array, ByImage, members_of

PAGE = 24
# A group is shown by its few most central images, and by further ones that are likely in it.
_LEAST_TYPICAL, _MOST_TYPICAL, _LIKELY_IN = 4, 12, 0.3
_LIKELY = 0.35  # With less confidence, a guess is too often wrong to be worth a place on a page.
_LEAST_PAGE = 2
_FEW_PUZZLES = 3


class Page(NamedTuple):
    name: int
    images: Array
    """The surest first."""


def placeholders(known: Known) -> Array:
    """The numbers of the names that only hold a group together."""
    return np.flatnonzero([is_placeholder(name) for name in known.names])


def unsettled(known: Known) -> ByImage:
    """Whether each image still waits for a name."""
    return (known.name_ids == UNNAMED) | np.isin(known.name_ids, placeholders(known))


def _denied(known: Known) -> ByImage:
    return np.isin(np.arange(len(known.name_ids)), [image for image, _ in known.denied])


def likely(guessed: ByImage, confidence: ByImage) -> ByImage:
    """The guesses that are worth a place on a page, and -1 for the others."""
    return np.where(confidence > _LIKELY, guessed, -1)


def puzzles(known: Known, guessed: ByImage, offered: ByImage) -> ByImage:
    """The images that were denied a name and have no likely one, if there are several.

    They may be of a kind that has no name yet and would spoil further pages, so they come first.
    """
    found = _denied(known) & unsettled(known) & (guessed < 0) & offered
    return found & (found.sum() >= _FEW_PUZZLES)


def group_to_name(keys: ByImage, known: Known, level: Level, offered: ByImage) -> Array:
    """The typical images of the largest group of which nothing has been said, or none.

    `keys` are as in `claims.py`, and `offered` says which images may be shown.
    """
    waiting = unsettled(known)
    seen = np.isin(level.labels, level.labels[~waiting & (keys >= 0) | _denied(known)])
    open_ = (keys >= len(known.names)) & ~seen | np.isin(keys, placeholders(known))
    open_ &= offered & waiting
    if not open_.any():
        return np.empty(0, np.intp)
    members = np.flatnonzero(open_ & (keys == np.bincount(keys[open_]).argmax()))
    members = members[np.argsort(level.distances[members], kind="stable")]
    is_shown = level.confidence[members] >= _LIKELY_IN
    is_shown[:_LEAST_TYPICAL] = True
    return members[is_shown][:_MOST_TYPICAL]


def page_to_check(guessed: ByImage, confidence: ByImage, size: int) -> Page | None:
    """The page that should save most: many guesses for one name, and sure ones."""
    images = np.flatnonzero(guessed >= 0)
    images = images[np.argsort(-confidence[images], kind="stable")]
    by_name = members_of(guessed[images]) if len(images) else []
    pages = [Page(name, images[own[:size]]) for name, own in enumerate(by_name)]
    pages = [page for page in pages if len(page.images) >= min(_LEAST_PAGE, size)]
    return max(pages, key=lambda page: (confidence[page.images] - _LIKELY).sum(), default=None)

"""Which of some images that look alike are spare, and which are versions of one picture.

Their files are read again for it. Each image is tried against a few others only, so that a long
burst takes time by its length.
"""

from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
from PIL import Image

from imgcluster.copies.sameness import look_alike
from imgcluster.copies.spare import Contents, holds_all_of, turned_picture
from imgcluster.copies.versions import are_versions, may_be_versions
from imgcluster.errors import InputError
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.framing import without_bars
from imgcluster.reading.images import file_of, has_bytes_of, picture
from imgcluster.reading.limits import PassingError
from imgcluster.reading.thumbnails import color_part, gray_part, turned
from imgcluster.runtime.indexing import Array

_RECENT = 3  # Besides its candidates' groups, an image is tried against the newest few.
_RIVALS = 6  # Of those, at most the nearest few may hold it, or be held by it.
_SMALL_HELD, _FULL_HELD = 64, 4
# Decoding at a reduced size moves edges by up to a pixel, which must not show in a detail.
_DECODED_SIDE = 640
_SMALL_SIDE = 320
_UNDONE = (0, 3, 2, 1, 4, 5, 6, 7)  # The turn that undoes each. A mirrored one undoes itself.


class Verdict(NamedTuple):
    """For each image, the positions of two others. Either may be its own."""

    kept: list[int]
    pictures: list[int]
    final: bool
    """False if a file could not be read just now, so that the next run must look again."""


def confirm(
    data: Dataset, images: Array, links: list[list[int]], ranks: list[int], turns: range
) -> Verdict:
    """Of two images that hold each other, the one of lower rank is kept."""
    component = _Component(data, images, turns)
    kept = _kept(component, links, ranks)
    leaders = _leaders(component, links, kept)
    return Verdict(kept, [leaders[each] for each in kept], component.all_read)


def _kept(component: "_Component", links: list[list[int]], ranks: list[int]) -> list[int]:
    """In the order of their brightness, in which copies are neighbours."""
    kept: dict[int, int] = {}
    standing: dict[int, None] = {}  # Those that nothing holds so far.

    def holder(at: int) -> int:
        while kept[at] != at:
            at, kept[at] = kept[at], kept[kept[at]]
        return at

    def replaces(own: int, other: int) -> bool:
        # A lossless file with the very pixels of a lossy one was converted from it.
        return component.holds(own, other) and not (
            component.holds(other, own)
            and (component.lossy(other), ranks[own]) > (component.lossy(own), ranks[other])
        )

    for at in np.argsort(component.thumbnails.sum(1), kind="stable").tolist():
        tried = [*(holder(x) for x in links[at] if x in kept), *islice(reversed(standing), _RECENT)]
        kept[at], standing[at] = at, None
        for other in component.nearest(at, tried):
            own = holder(at)  # It may join two groups, whose kept ones have never met.
            for best, spare in ((other, own), (own, other)):
                if replaces(best, spare):
                    kept[spare] = best
                    del standing[spare]
                    break
    # Each must be held by its group's kept one itself, or a slow video would chain into one.
    holders = [holder(at) for at in range(len(links))]
    return [
        best if best == at or component.holds(best, at) else at for at, best in enumerate(holders)
    ]


def _leaders(component: "_Component", links: list[list[int]], kept: list[int]) -> dict[int, int]:
    """For each kept image, the first of its versions, which it must match itself.

    The one amid its candidates goes first, since a source lies between its edits.
    """
    near: dict[int, set[int]] = {at: {at} for at in sorted(set(kept))}
    for at, others in enumerate(links):
        near[kept[at]].update(kept[x] for x in others)
    leaders: dict[int, int] = {}
    firsts: list[int] = []
    for at in sorted(near, key=lambda at: component.distances(at, near[at]).mean()):
        tried = [*(leaders[x] for x in sorted(near[at]) if x in leaders), *firsts[-_RECENT:]]
        leaders[at] = next((x for x in dict.fromkeys(tried) if component.is_version(x, at)), at)
        firsts += [at] * (leaders[at] == at)
    return leaders


class _Component:
    def __init__(self, data: Dataset, images: Array, turns: range) -> None:
        self._originals = [data.original(image) for image in images.tolist()]
        self._sources, self._turns, self.all_read = data.sources[images], turns, True
        self.thumbnails = data.records[images]["whole"]["thumbnail"]
        self._small = lru_cache(_SMALL_HELD)(self._read_small)
        self._contents = lru_cache(_FULL_HELD)(lambda at: Contents(self._originals[at]))
        self._likely_turns = cache(self._find_likely_turns)
        self.holds = cache(self._holds)

    def lossy(self, at: int) -> bool:
        return self._tried(lambda: self._contents(at).container.lossy)

    def distances(self, at: int, others: Iterable[int]) -> Array:
        """Between thumbnails, in the orientation that fits best."""
        rows = self.thumbnails[[at, *others]].astype(np.float32)
        gray, color = gray_part(rows), color_part(rows)

        def errors(part: Array, turn: int) -> Array:
            return np.abs(turned(part[:1], turn) - part[1:]).mean(tuple(range(1, part.ndim)))

        return np.min([errors(gray, turn) + errors(color, turn) for turn in self._turns], 0)

    def nearest(self, at: int, others: list[int]) -> list[int]:
        others = list(dict.fromkeys(others))
        return [others[x] for x in np.argsort(self.distances(at, others), kind="stable")[:_RIVALS]]

    def is_version(self, leader: int, at: int) -> bool:
        return self._in_some_turn(_same_frames, leader, at)

    def _holds(self, kept: int, copy: int) -> bool:
        return self._in_some_turn(holds_all_of, kept, copy)

    def _in_some_turn(
        self, test: Callable[[Contents, Contents, int], bool], a: int, b: int
    ) -> bool:
        def passes() -> bool:
            turns = self._likely_turns(min(a, b), max(a, b))
            turns = turns if a < b else [_UNDONE[turn] for turn in turns]
            return any(test(self._contents(a), self._contents(b), turn) for turn in turns)

        return self._tried(passes)

    def _tried(self, test: Callable[[], bool]) -> bool:
        try:
            return test()
        except InputError as error:
            self.all_read &= not isinstance(error, PassingError)
            return False

    def _find_likely_turns(self, at: int, other: int) -> list[int]:
        """Those in which one may be the other, by the tests that need no full picture."""
        own, others = gray_part(self.thumbnails[[at]]), self.thumbnails[[other]]
        return [
            turn
            for turn in self._turns
            if not turn or look_alike(turned(own, turn).reshape(1, -1), others, edited=True)[0]
            if may_be_versions(turned_picture(self._small(at), turn), self._small(other))
        ]

    def _read_small(self, at: int) -> Image.Image:
        if (path := file_of(self._originals[at])) and not has_bytes_of(path, self._sources[at]):
            raise PassingError("it has changed since it was read")
        inner = without_bars(picture(self._originals[at], _DECODED_SIDE).picture)
        size = min(inner.width, _SMALL_SIDE), min(inner.height, _SMALL_SIDE)
        return inner.resize(size, Image.Resampling.BICUBIC)


def _same_frames(own: Contents, other: Contents, turn: int) -> bool:
    return all(
        a
        and b
        and are_versions(turned_picture(without_bars(a.picture), turn), without_bars(b.picture))
        for a, b in zip_longest(own.frames(), other.frames())
    )

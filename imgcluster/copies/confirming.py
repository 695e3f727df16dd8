"""Which of some images that look alike are truly one picture. Their files are read again for it."""

from functools import lru_cache
from itertools import chain, islice, zip_longest
from typing import NamedTuple

import numpy as np
from PIL import Image

from imgcluster.copies.best import Version, beats
from imgcluster.copies.detail import same_in_detail
from imgcluster.copies.sameness import look_alike, same_picture
from imgcluster.errors import InputError
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.frames import further_frames, origin_of
from imgcluster.reading.framing import without_bars
from imgcluster.reading.images import file_of, has_bytes_of, picture
from imgcluster.reading.limits import PassingError
from imgcluster.reading.thumbnails import gray_part, turned
from imgcluster.runtime.indexing import Array

_RECENT = 3  # Besides its candidates' groups, an image is tried against the newest few.
_SMALL_HELD, _FULL_HELD = 64, 4
# Decoding at a reduced size moves edges by up to a pixel, which must not show in a detail.
_DECODED_SIDE = 640
_SMALL_SIDE = 320


class Verdict(NamedTuple):
    best_copies: list[int]
    """For each image, the position of its best copy."""
    final: bool
    """False if a file could not be read just now, so that the next run must look again."""


def confirm(data: Dataset, images: Array, links: list[list[int]], turns: range) -> Verdict:
    """Each must match its group's first image itself, or a slow video would chain into one."""
    component, facts = _Component(data, images), data.sources[images]
    largest_first = np.lexsort((-facts["n_bytes"], -facts["width"].astype(int) * facts["height"]))
    first: dict[int, int] = {}
    groups: dict[int, list[tuple[int, int]]] = {}  # The members, each with its turn.
    for at in largest_first.tolist():
        tried = [*(first[x] for x in links[at] if x in first), *islice(reversed(groups), _RECENT)]
        trials = ((other, turn) for other in dict.fromkeys(tried) for turn in turns)
        first[at], turn = next((x for x in trials if component.same(at, *x)), (at, 0))
        groups.setdefault(first[at], []).append((at, turn))
    best = {leader: component.best(members[::-1]) for leader, members in groups.items()}
    return Verdict([best[first[at]] for at in range(len(images))], component.all_read)


class _Component:
    def __init__(self, data: Dataset, images: Array) -> None:
        self._originals = [data.original(image) for image in images.tolist()]
        self._sources, self.all_read = data.sources[images], True
        self._grays = gray_part(data.records[images]["whole"]["thumbnail"])
        self._small = lru_cache(_SMALL_HELD)(self._read_small)
        self._full = lru_cache(_FULL_HELD)(lambda at: picture(self._originals[at], None).picture)

    def same(self, at: int, other: int, turn: int) -> bool:
        """Whether one, so turned, is the other. The cheaper tests come first."""
        own_gray = turned(self._grays[[at]], turn).reshape(1, -1)
        if turn and not look_alike(own_gray, self._grays[other].reshape(1, -1))[0]:
            return False
        try:
            a, b = _turned(self._small(at), turn), self._small(other)
            return (
                same_picture(b, a) and same_in_detail(a, b) and self._same_frames(at, other, turn)
            )
        except InputError as error:
            self.all_read &= not isinstance(error, PassingError)
            return False

    def best(self, members: list[tuple[int, int]]) -> int:
        """From the smallest up, so that a source is met before its enlargements."""
        if len(members) == 1:
            return members[0][0]
        best, kept = members[-1][0], None
        for at, turn in members:
            try:
                whole = self._full(at)
            except InputError:
                self.all_read = False
                continue
            inner = without_bars(whole)
            gray = _turned(inner.convert("L"), turn)
            version = Version(gray, inner is not whole, origin_of(self._originals[at]))
            if kept is None or beats(version, kept):
                best, kept = at, version
        return best

    def _same_frames(self, at: int, other: int, turn: int) -> bool:
        own, others = (
            chain([self._full(x)], further_frames(self._originals[x])) for x in (at, other)
        )
        for number, (a, b) in enumerate(zip_longest(own, others)):
            if a is None or b is None:
                return False
            a, b = _turned(without_bars(a), turn), without_bars(b)
            if (number and not same_picture(b, a)) or not same_in_detail(a, b):
                return False
        return True

    def _read_small(self, at: int) -> Image.Image:
        if (path := file_of(self._originals[at])) and not has_bytes_of(path, self._sources[at]):
            raise PassingError("it has changed since it was read")
        inner = without_bars(picture(self._originals[at], _DECODED_SIDE).picture)
        size = min(inner.width, _SMALL_SIDE), min(inner.height, _SMALL_SIDE)
        return inner.resize(size, Image.Resampling.BICUBIC)


def _turned(image: Image.Image, turn: int) -> Image.Image:
    return Image.fromarray(turned(np.asarray(image)[None], turn)[0]) if turn else image

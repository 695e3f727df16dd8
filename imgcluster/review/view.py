"""One result as a page shows it, with the names that it has been given since.

The page numbers the images in its own order. Numbers that come in or go out here are the page's.
"""

import io
import secrets
import threading
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from imgcluster import pipeline
from imgcluster.cues.choosing import extractor_for
from imgcluster.errors import InputError
from imgcluster.names.guessing import Guesser
from imgcluster.names.known import NOWHERE, NOWHERE_WORDS, UNNAMED, Known
from imgcluster.names.known_table import KnownTable
from imgcluster.names.naming import count_of, keys_in
from imgcluster.options import Resources
from imgcluster.output.originals import is_unchanged, locate
from imgcluster.page import report
from imgcluster.page.data import thousandths
from imgcluster.reading.dataset import from_files
from imgcluster.reading.decode import decode
from imgcluster.reading.names import printable
from imgcluster.reading.scan import Scan
from imgcluster.result import Result
from imgcluster.runtime.indexing import Array, members_of
from imgcluster.store.cache import CacheReader
from imgcluster.store.folder import PRIVATE

_NAMES_OFFERED = 9
_PATIENCE = 5  # After so many seconds the page opens, and its first edit waits for the learner.
_LOSSLESS_PIXELS = 4_000_000  # A larger picture is sent as a JPEG, which is far quicker to make.
_JPEG_QUALITY = 92
_JPEG_SIDE = 65_500


class View:
    def __init__(self, out: Path, result: Result, live: dict[str, Any]) -> None:
        """`live` is what the page is told of the server."""
        self.id, self.result, self.level = secrets.token_hex(8), result, result.chosen
        self._whole = result.with_examples  # Its first images are those of the result.
        self._guesser = Guesser(self._whole)
        self._preparing = threading.Thread(target=self._guesser.prepare, daemon=True)
        self._preparing.start()
        self.table, self._cache = KnownTable(out, self._whole), CacheReader(out / PRIVATE)
        self._order, self._files = report.display_order(result), locate(result, out)
        self._place = np.argsort(self._order)
        more = {"assets": f"{self.id}/previews", "live": live | {"view": self.id}}
        self.page = "".join(report.page_of(result, more, []))
        self.previews = lru_cache(64)(self._previews)
        self._preparing.join(_PATIENCE)

    def image_of(self, number: object) -> int:
        if type(number) is not int or not 0 <= number < len(self._order):
            raise InputError("There is no image with that number. Reload the page.")
        return int(self._order[number])

    @property
    def _with_words(self) -> Known:
        return self.table.known.with_words(self.result.words)

    def state(self) -> dict[str, Any]:
        """The names that were given, and those that follow from them at the chosen level."""
        known, level = self._with_words, self._whole.groupings[self.level]
        if self.table.is_in_result:
            name_ids = {name: code for code, name in enumerate(known.names)}
            of_cluster = np.array([name_ids.get(name, UNNAMED) for name in (*level.names, "")])
            guessed, leads = of_cluster[level.labels], level.confidence
        else:
            keys, leads = self._keys_and_leads()
            guessed = np.where(keys < len(known.names), keys, UNNAMED)
        guessed = np.where(known.name_ids == UNNAMED, guessed, UNNAMED)

        def by_name(name_ids: Array) -> list[tuple[str, list[int]]]:
            members = members_of(name_ids[self._order])
            return [(known.names[code], each.tolist()) for code, each in enumerate(members)]

        rejected, denied = known.name_ids[self._order] == NOWHERE, defaultdict(list)
        for image, name in (row for row in known.denied if row[0] < len(self._place)):
            denied[name].append(int(self._place[image]))
        return {
            "level": self.level,
            "given": [
                *by_name(known.name_ids),
                (NOWHERE_WORDS[0], np.flatnonzero(rejected).tolist()),
            ],
            "denied": sorted(denied.items()),
            "guessed": by_name(guessed),
            "leads": thousandths(leads[self._order]).tolist() if guessed.max() >= 0 else [],
            "unmatched": known.unmatched,
        }

    def n_clusters(self) -> int:
        """How many groups the page shows, and the names that only examples or words have."""
        return count_of(np.r_[self._keys_and_leads()[0], : len(self._with_words.names)])

    def _keys_and_leads(self) -> tuple[Array, Array]:
        known, level = self.table.known, self._whole.groupings[self.level]
        if not (n_names := len(self._with_words.names)):
            return np.where(known.name_ids == NOWHERE, -1, level.labels), level.confidence
        guesses = self._learning().guesses(known)
        keys = keys_in(self._whole, self.level, known, guesses)
        return keys, np.where(keys < n_names, guesses.confidence, level.confidence)

    def _learning(self) -> Guesser:
        self._preparing.join()
        return self._guesser

    def question(self, skipped: list[int]) -> dict[str, Any]:
        """The image that is most worth naming, if any is left, and its likeliest names."""
        known, examples = self.table.known, range(len(self._place), len(self._whole.paths))
        if not len(
            found := self._learning().to_name(1, known, [*map(self.image_of, skipped), *examples])
        ):
            return {"image": None}
        likeliest = self._guesser.likeliest(found[0], known)[:_NAMES_OFFERED]
        names = self._with_words.names
        return {"image": int(self._place[found[0]]), "names": [names[x] for x in likeliest]}

    def parts(self, numbers: list[int]) -> list[list[int]]:
        """These images clustered by themselves, so that the cues are weighed for them alone."""
        number_of = {str(self._files[self.image_of(number)]): number for number in numbers}
        if len(number_of) < 2 or not self.result.require_model().measure.is_fitted:
            return []
        settings = replace(self.result.settings, n_clusters=None, words=None)
        files = Scan(sorted(number_of), {}, [], [])
        data = from_files(files, extractor_for(settings, None), None, None, self._cache.read)
        found = pipeline.fit(data, settings, Resources())
        if found.n_clusters == 1:
            found = found.at_level(next((k for k in found.levels if k > 1), 1))
        parts = members_of(found.labels.clip(0))  # Outliers stay with the largest part.
        return [[number_of[found.paths[at]] for at in part] for part in parts]

    def original(self, number: int) -> tuple[bytes, str]:
        """The picture at full size and upright, as any browser can show it; and its type."""
        path = self._files[image := self.image_of(number)]
        if not is_unchanged(self.result, image, path):
            raise InputError(
                f"{printable(path.name)} has changed or gone since it was clustered, so this is "
                "its old preview."
            )
        picture, file = decode(str(path), None, True).picture, io.BytesIO()
        if picture.width * picture.height <= _LOSSLESS_PIXELS or max(picture.size) > _JPEG_SIDE:
            picture.save(file, "PNG", compress_level=1, icc_profile=None)
            return file.getvalue(), "image/png"
        picture.save(file, "JPEG", quality=_JPEG_QUALITY, subsampling=0, comment=b"")
        return file.getvalue(), "image/jpeg"

    def _previews(self, number: int) -> bytes:
        images = self._order[number * report.CHUNK : (number + 1) * report.CHUNK]
        paths = [self.result.paths[image] for image in images]
        sources = [self.result.sources[image].tobytes() for image in images]
        return report.chunk_script(
            self.result, number, images, self._cache.previews(paths, sources)
        )

"""The costly half of a fit, kept for the next run."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from imgcluster.copies.catalog import Catalog
from imgcluster.copies.duplicates import Verdicts
from imgcluster.copies.shots import Residuals
from imgcluster.errors import InputError
from imgcluster.names.known import NOWHERE
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.neighbors.pair_cache import Page
from imgcluster.options import Settings
from imgcluster.similarity.measure import Measure
from imgcluster.store import archive, keys, measures

_NEIGHBORS, _DUPLICATES, _SHOTS = "neighbors.npz", "duplicates.npz", "shots.npz"
_PAGE = re.compile(r"pairs-(\d+)\.npz")


def _key(settings: Settings, catalog: Catalog) -> str:
    rejected = catalog.name_ids == NOWHERE
    return keys.neighbors(settings, catalog.data.extractor, catalog.hashes, rejected)


class Comparisons:
    """The last set's measure, pairs, neighbours and duplicates; nothing without a folder."""

    def __init__(self, folder: Path | None) -> None:
        self.folder, self.reused, self.final = folder, False, True
        self._added: set[int] = set()

    def load(
        self, settings: Settings, catalog: Catalog
    ) -> tuple[Measure | None, Neighborhood | None]:
        header, arrays = self._read(_NEIGHBORS)
        if header.get("key") != _key(settings, catalog):
            return None, None
        self.reused = True
        near = Neighborhood(*(arrays[each.name][()] for each in fields(Neighborhood)))
        return measures.restored(header["measure"], arrays), near

    def save(
        self, settings: Settings, catalog: Catalog, measure: Measure, near: Neighborhood
    ) -> None:
        described, arrays = measures.stored(measure)
        self._write(
            _NEIGHBORS,
            {"key": _key(settings, catalog), "measure": described},
            vars(near) | arrays,
        )
        for number, path in self._page_files().items():  # This run's pages replace all others.
            if number not in self._added:
                path.unlink()

    def pages(self, kind: str) -> Iterator[Page]:
        """Compared pairs, the newest first. A run that was killed has left its own among them."""
        for _, path in sorted(self._page_files().items(), reverse=True):
            header, arrays = self._read(path.name)
            if header.get("compared") == kind:
                yield Page(*(arrays[name] for name in Page._fields))

    def add_page(self, kind: str, page: Page) -> None:
        number = max(self._added or self._page_files(), default=0) + 1
        self._write(f"pairs-{number}.npz", {"compared": kind}, page._asdict())
        self._added.add(number)

    def _page_files(self) -> dict[int, Path]:
        paths = self.folder.iterdir() if self.folder else ()
        return {int(found[1]): path for path in paths if (found := _PAGE.fullmatch(path.name))}

    def load_residuals(self) -> Residuals:
        """The pairs that were aligned in the search for repeated shots."""
        arrays = self._read(_SHOTS)[1]
        return Residuals(arrays["keys"], arrays["values"]) if arrays else Residuals()

    def save_residuals(self, residuals: Residuals) -> None:
        self._write(_SHOTS, {}, vars(residuals))

    def load_verdicts(self) -> Verdicts:
        """Which files were found to be the same picture."""
        return dict(self._read(_DUPLICATES)[0].get("verdicts", {}))

    def save_verdicts(self, verdicts: Verdicts) -> None:
        """A verdict is None where a file could not be read just now."""
        given = {key: verdict for key, verdict in verdicts.items() if verdict}
        self.final = len(given) == len(verdicts)
        self._write(_DUPLICATES, {"verdicts": given}, {})

    def _read(self, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """A file that is damaged, or of another version, counts as none."""
        if self.folder:
            with (
                suppress(InputError),
                archive.reading(self.folder / name, "cache") as (header, arrays),
            ):
                if header["version"] == keys.software():
                    return header, dict(arrays)
        return {}, {}

    def _write(self, name: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        if self.folder:
            archive.write(
                self.folder / name, "cache", header | {"version": keys.software()}, arrays
            )

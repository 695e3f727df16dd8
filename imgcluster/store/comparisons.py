"""The costly half of a fit, kept for the next run on the same images."""

import hashlib
from contextlib import suppress
from dataclasses import asdict, fields, replace
from pathlib import Path

from imgcluster import __version__
from imgcluster.errors import InputError
from imgcluster.indexing import ByItem
from imgcluster.neighbors.duplicates import Verdicts
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.options import Settings
from imgcluster.similarity.measures import Measure
from imgcluster.store import archive, formats


class Comparisons:
    """The measure and the neighbours of the last set. A damaged file counts as none."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / "neighbors.npz"
        self._verdicts = folder / "duplicates.npz"
        self.reused = False

    def load(
        self, settings: Settings, hashes: ByItem
    ) -> tuple[Measure | None, Neighborhood | None]:
        with suppress(InputError), archive.reading(self._file, "cache") as (header, arrays):
            if header["key"] == _key(settings, hashes):
                near = Neighborhood(*(arrays[each.name][()] for each in fields(Neighborhood)))
                measure, self.reused = formats.restored_measure(header["measure"], arrays), True
                return measure, near
        return None, None

    def save(
        self, settings: Settings, hashes: ByItem, measure: Measure, near: Neighborhood
    ) -> None:
        described, arrays = formats.stored_measure(measure)
        header = {"key": _key(settings, hashes), "measure": described}
        archive.write(self._file, "cache", header, vars(near) | arrays)

    def load_verdicts(self) -> Verdicts:
        """Which files were found to be the same picture."""
        with suppress(InputError), archive.reading(self._verdicts, "cache") as (header, _):
            return dict(header[__version__])
        return {}

    def save_verdicts(self, verdicts: Verdicts) -> None:
        archive.write(self._verdicts, "cache", {__version__: verdicts}, {})


def _key(settings: Settings, hashes: ByItem) -> str:
    options = asdict(replace(settings, n_clusters=None))
    return f"{__version__} {options} {hashlib.sha256(hashes.tobytes()).hexdigest()}"

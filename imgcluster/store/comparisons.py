"""The costly half of a fit, kept for the next run on the same images."""

import hashlib
from contextlib import suppress
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from imgcluster import __version__
from imgcluster.catalog import Catalog
from imgcluster.errors import InputError
from imgcluster.neighbors.duplicates import Verdicts
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.options import Settings
from imgcluster.similarity.measures import Measure
from imgcluster.store import archive, formats

_NEIGHBORS, _DUPLICATES = "neighbors.npz", "duplicates.npz"


class Comparisons:
    """The last set's measure, neighbours and duplicates. Without a folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self.folder, self.reused = folder, False

    def load(
        self, settings: Settings, catalog: Catalog
    ) -> tuple[Measure | None, Neighborhood | None]:
        header, arrays = self._read(_NEIGHBORS)
        if header.get("key") != _key(settings, catalog):
            return None, None
        self.reused = True
        near = Neighborhood(*(arrays[each.name][()] for each in fields(Neighborhood)))
        return formats.restored_measure(header["measure"], arrays), near

    def save(
        self, settings: Settings, catalog: Catalog, measure: Measure, near: Neighborhood
    ) -> None:
        described, arrays = formats.stored_measure(measure)
        self._write(
            _NEIGHBORS, {"key": _key(settings, catalog), "measure": described}, vars(near) | arrays
        )

    def load_verdicts(self) -> Verdicts:
        """Which files were found to be the same picture."""
        return dict(self._read(_DUPLICATES)[0].get("verdicts", {}))

    def save_verdicts(self, verdicts: Verdicts) -> None:
        self._write(_DUPLICATES, {"verdicts": verdicts}, {})

    def _read(self, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """A file that is damaged, or of another version, counts as none."""
        if self.folder:
            with (
                suppress(InputError),
                archive.reading(self.folder / name, "cache") as (header, arrays),
            ):
                if header["version"] == __version__:
                    return header, dict(arrays)
        return {}, {}

    def _write(self, name: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        if self.folder:
            archive.write(self.folder / name, "cache", header | {"version": __version__}, arrays)


def _key(settings: Settings, catalog: Catalog) -> str:
    """All that the measure and the neighbours depend on."""
    digest = hashlib.sha256(catalog.hashes.tobytes() + catalog.codes.tobytes()).hexdigest()
    return f"{asdict(replace(settings, n_clusters=None))} {digest}"

"""The layout of result.npz. Stored names stand here alone, so the code can rename its own."""

from pathlib import Path
from typing import Any

import numpy as np

from imgcluster.findings import Centers, Findings, Level, Model
from imgcluster.options import Settings
from imgcluster.store import archive

FILE_NAME = "result.npz"

# Each table leads from a stored name to the name in the code.
SETTINGS = {
    "n_clusters": "n_clusters",
    "preset": "preset",
    "transform": "wavelet",
    "gray": "gray",
    "any_orientation": "any_orientation",
    "search": "search",
}
_HEADER = {"paths": "paths", "skipped": "skipped", "warning": "warning", "chosen": "chosen"}
_MODEL_HEADER = {"color": "color"}
_MODEL_ARRAYS = {
    "embeddings": "embeddings",
    "duplicates": "duplicates",
    "neighbors": "neighbors",
    "neighbor_distances": "neighbor_distances",
    "density": "density",
    "distinctiveness": "distinctiveness",
    "reach": "reach",
}
_LEVEL = {"labels": "labels", "distances": "distances", "separation": "separation"}
_CENTERS = {"medoids": "medoids", "summits": "peaks"}


def stored(record: object, names: dict[str, str], suffix: str = "") -> dict[str, Any]:
    return {key + suffix: getattr(record, name) for key, name in names.items()}


def _restored(source: Any, names: dict[str, str], suffix: str = "") -> dict[str, Any]:
    return {name: source[key + suffix] for key, name in names.items()}


def save(findings: Findings, path: Path) -> None:
    model = findings.model
    header = stored(findings, _HEADER) | {
        "settings": stored(findings.settings, SETTINGS),
        "model": model and stored(model, _MODEL_HEADER),
        "n_levels": len(findings.groupings),
    }
    arrays = {"thumbnails": findings.thumbnails} | (stored(model, _MODEL_ARRAYS) if model else {})
    for number, level in enumerate(findings.groupings):
        arrays |= stored(level, _LEVEL, f"_{number}")
        arrays |= stored(model.centers[number], _CENTERS, f"_{number}") if model else {}
    archive.write(path, "result", header, arrays)


def load(path: Path) -> Findings:
    """Open a saved result, or the one in an output folder."""
    with archive.reading(path / FILE_NAME if path.is_dir() else path, "result") as (header, arrays):
        suffixes = [f"_{number}" for number in range(header["n_levels"])]
        model = header["model"] and Model(
            **_restored(header["model"], _MODEL_HEADER),
            **_restored(arrays, _MODEL_ARRAYS),
            centers=[Centers(**_restored(arrays, _CENTERS, suffix)) for suffix in suffixes],
        )
        findings = Findings(
            **_restored(header, _HEADER),
            settings=Settings(**_restored(header["settings"], SETTINGS)),
            thumbnails=arrays["thumbnails"],
            groupings=[Level(**_restored(arrays, _LEVEL, suffix)) for suffix in suffixes],
            model=model,
        )
        parts = [findings.thumbnails, findings.labels, *(vars(model).values() if model else ())]
        if any(len(part) != len(findings.paths) for part in parts if isinstance(part, np.ndarray)):
            raise ValueError("the arrays differ in length")
    return findings

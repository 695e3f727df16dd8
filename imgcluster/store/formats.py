"""The layout of result.npz. Stored names stand here alone, so the code can rename its own."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from imgcluster.errors import InputError
from imgcluster.grouping.findings import Assignment, Centers, Findings, Level, Model
from imgcluster.names.known import Entry, Known
from imgcluster.options import Settings
from imgcluster.store import archive, measures, migrations

FILE_NAME = "result.npz"

Names = dict[str, str]


def _names(same: str, **different: str) -> Names:
    """A table from stored names to the names in the code."""
    return {name: name for name in same.split()} | different


SETTINGS = _names(
    "n_clusters preset gray any_orientation search cues photos network faces", transform="wavelet"
)
_HEADER = _names("paths skipped warning notes others n_inputs chosen new command lineage")
_ARRAYS = _names("thumbnails sources inputs boxes")
_MODEL = _names(
    "duplicates spare neighbors neighbor_distances density distinctiveness reach leaders series "
    "links link_distances versions",
    embeddings="vectors",
)
_LEVEL = _names("labels distances confidence separation mixed names clear")
_CENTERS = _names("medoids", summits="peaks")
_KNOWN = _names("names unmatched cleared borrowed")


def stored(record: object, names: Names, suffix: str = "") -> dict[str, Any]:
    return {key + suffix: getattr(record, name) for key, name in names.items()}


def _restored(source: Any, names: Names, suffix: str = "") -> dict[str, Any]:
    return {name: source[key + suffix] for key, name in names.items()}


def save(findings: Findings, path: Path, views: dict[str, list[str]] | None = None) -> None:
    """`views` has the old and the new hash of each other file in an output folder."""
    header = stored(findings, _HEADER) | {
        "settings": stored(findings.settings, SETTINGS),
        "known": stored(findings.known, _KNOWN),
        "nearest": findings.assignment and findings.assignment.paths,
        "measure": None,
        "spares_proven": findings.model and findings.model.spares_proven,
        "views": views or {},
        "n_levels": len(findings.groupings),
    }
    arrays = stored(findings, _ARRAYS) | {"known": findings.known.name_ids}
    arrays |= {"matches": findings.assignment.matches} if findings.assignment else {}
    for number, level in enumerate(findings.groupings):
        arrays |= stored(level, _LEVEL, f"_{number}")
    if model := findings.model:
        header["measure"], measure_arrays = measures.stored(model.measure)
        arrays |= measure_arrays | stored(model, _MODEL)
        for number, centers in enumerate(model.centers):
            arrays |= stored(centers, _CENTERS, f"_{number}")
    archive.write(path, "result", header, arrays)


def view_hashes(path: Path) -> dict[str, list[str]]:
    """What `save` was given as `views`; nothing if the file is no result."""
    with suppress(InputError), archive.reading(path, "result") as (header, _):
        return dict(header.get("views", {}))
    return {}


def lineage_of(path: Path) -> str:
    """That of the result at `path`, or else empty. Up to format 3, its place stands in."""
    with suppress(InputError), archive.reading(path, "result") as (header, _):
        return str(header.get("lineage") or os.path.abspath(path))
    return ""


def new_images(findings: Findings, path: Path) -> list[int]:
    """Those that the result at `path` lacks; or, if it lacks none, those that were new in it."""
    with suppress(InputError), archive.reading(path, "result") as (header, arrays):
        before, now = arrays["sources"]["digest"], findings.sources["digest"]
        added = ~np.isin(now, before)
        new = added if added.any() else np.isin(now, before[header.get("new", [])])
        return list(map(int, np.flatnonzero(new)))
    return []


def load(path: Path) -> Findings:
    """Open a saved result of any format, or the one in an output folder."""
    with archive.reading(path / FILE_NAME if path.is_dir() else path, "result") as contents:
        header, arrays = migrations.brought_up_to_date(*contents)
        suffixes = [f"_{number}" for number in range(header["n_levels"])]
        model = header["measure"] and Model(
            measure=measures.restored(header["measure"], arrays),
            centers=[Centers(**_restored(arrays, _CENTERS, suffix)) for suffix in suffixes],
            spares_proven=header["spares_proven"],
            **_restored(arrays, _MODEL),
        )
        findings = Findings(
            settings=Settings(**_restored(header["settings"], SETTINGS)),
            groupings=[Level(**_restored(arrays, _LEVEL, suffix)) for suffix in suffixes],
            model=model,
            known=Known(
                names=header["known"]["names"],
                name_ids=arrays["known"],
                unmatched=[Entry(*row) for row in header["known"]["unmatched"]],
                cleared=tuple(header["known"]["cleared"]),
                borrowed=tuple(header["known"]["borrowed"]),
            ),
            assignment=header["nearest"] and Assignment(arrays["matches"], header["nearest"]),
            **_restored(header, _HEADER),
            **_restored(arrays, _ARRAYS),
        )
        parts = [
            findings.labels,
            *vars(findings).values(),
            *(vars(model).values() if model else ()),
        ]
        if any(len(part) != len(findings.paths) for part in parts if isinstance(part, np.ndarray)):
            raise ValueError("the arrays differ in length")
    return findings

"""The layout of result.npz. Stored names stand here alone, so the code can rename its own."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from imgcluster.errors import InputError
from imgcluster.grouping.findings import (
    Assignment,
    Centers,
    Findings,
    Level,
    Model,
    Seen,
    Twin,
    Worded,
)
from imgcluster.names.known import Entry, Known
from imgcluster.options import Settings
from imgcluster.reading.pairs import Pairs
from imgcluster.store import archive, measures, migrations

FILE_NAME = "result.npz"

Names = dict[str, str]


def _names(same: str, **different: str) -> Names:
    """A table from stored names to the names in the code."""
    return {name: name for name in same.split()} | different


SETTINGS = _names(
    "n_clusters preset gray any_orientation search cues photos network faces words",
    transform="wavelet",
)
_HEADER = _names("paths skipped warning notes others n_inputs chosen new command lineage")
_ARRAYS = _names("thumbnails sources inputs boxes")
_MODEL = _names(
    "duplicates spare neighbors neighbor_distances density distinctiveness reach leaders series "
    "links link_distances versions unnamed",
    embeddings="vectors",
    uncut="whole_thumbnails",
)
_LEVEL = _names("labels distances confidence separation mixed names clear")
_CENTERS = _names("medoids", summits="peaks")
_KNOWN = _names("names unmatched cleared borrowed denied lent filed")
_MODEL_HEADER = _names("spares_proven bases learns")
_ASSIGNMENT = _names("matches duplicates spare versions")
_SEEN = _names("", seen="images", seen_vectors="vectors")
_WHOLE = "whole_"  # In front of the arrays of `Findings.whole`.


def stored(record: object, names: Names, suffix: str = "") -> dict[str, Any]:
    return {key + suffix: getattr(record, name) for key, name in names.items()}


def _restored(source: Any, names: Names, suffix: str = "") -> dict[str, Any]:
    return {name: source[key + suffix] for key, name in names.items()}


def save(findings: Findings, path: Path, views: dict[str, list[str]] | None = None) -> None:
    """`views` has the old and the new hash of each other file in an output folder."""
    header, arrays = _stored(findings)
    if findings.whole:
        header["whole"], of_whole = _stored(findings.whole)
        arrays |= {_WHOLE + name: array for name, array in of_whole.items()}
    arrays["views"] = archive.as_array(views or {})
    archive.write(path, "result", header, arrays)


def _stored(findings: Findings) -> tuple[dict[str, Any], dict[str, Any]]:
    header = stored(findings, _HEADER) | {
        "settings": stored(findings.settings, SETTINGS),
        "known": stored(findings.known, _KNOWN),
        "nearest": findings.assignment and findings.assignment.paths,
        "twins": findings.twins,
        "pairs": list(findings.pairs.items()),
        "measure": None,
        "n_levels": len(findings.groupings),
    }
    arrays = stored(findings, _ARRAYS) | {"known": findings.known.name_ids}
    arrays |= stored(findings.assignment, _ASSIGNMENT) if findings.assignment else {}
    if findings.word_ids is not None:
        arrays["word_ids"] = findings.word_ids
    if worded := findings.worded:
        arrays |= {"phrases": worded.phrases} | stored(worded.seen, _SEEN)
    for number, level in enumerate(findings.groupings):
        arrays |= stored(level, _LEVEL, f"_{number}")
    if model := findings.model:
        header["measure"], measure_arrays = measures.stored(model.measure)
        header |= stored(model, _MODEL_HEADER)
        arrays |= measure_arrays | stored(model, _MODEL)
        for number, centers in enumerate(model.centers):
            arrays |= stored(centers, _CENTERS, f"_{number}")
    return header, arrays


def view_hashes(path: Path) -> dict[str, list[str]]:
    """What `save` was given as `views`; nothing if the file is no result.

    Up to format 3 they are in the header, which takes long to read where there are many paths.
    """
    if (views := archive.member(path, "views")) is not None:
        return dict(views)
    with suppress(InputError), archive.reading(path, "result") as (header, _):
        return dict(header.get("views", {}))
    return {}


def lineage_of(path: Path) -> str:
    """That of the result at `path`, or else empty. Up to format 3, its place stands in."""
    with suppress(InputError), archive.reading(path, "result") as (header, _):
        return str(header.get("lineage") or os.path.abspath(path))
    return ""


def had_words(path: Path) -> bool:
    with suppress(InputError), archive.reading(path, "result") as (header, _):
        return bool(header["settings"].get("words"))
    return False


def new_images(findings: Findings, path: Path) -> list[int]:
    """Those that the result at `path` lacks; or, if it lacks none, those that were new in it."""
    with suppress(InputError), archive.reading(path, "result") as (header, arrays):
        before, now = arrays["sources"]["digest"], findings.sources["digest"]
        added = ~np.isin(now, before)
        new = added if added.any() else np.isin(now, before[header.get("new", [])])
        return list(map(int, np.flatnonzero(new)))
    return []


def load(path: Path, mapped: bool = False) -> Findings:
    """Open a saved result of any format, or the one in an output folder."""
    file = path / FILE_NAME if path.is_dir() else path
    with archive.reading(file, "result", mapped=mapped) as contents:
        header, arrays = migrations.brought_up_to_date(*contents)
        if mapped:  # What tells which picture a name is for must outlast any change to the file.
            arrays |= {x: arrays[x].copy() for x in arrays if x.endswith(("sources", "boxes"))}
        findings = _findings(header, arrays)
        if whole := header.get("whole"):
            own = {x.removeprefix(_WHOLE): arrays[x] for x in arrays if x.startswith(_WHOLE)}
            findings = replace(findings, whole=_findings(whole, own))
    return findings


def _findings(header: dict[str, Any], arrays: dict[str, Any]) -> Findings:
    suffixes = [f"_{number}" for number in range(header["n_levels"])]
    model = header["measure"] and Model(
        measure=measures.restored(header["measure"], arrays),
        centers=[Centers(**_restored(arrays, _CENTERS, suffix)) for suffix in suffixes],
        **_restored(header, _MODEL_HEADER),
        **_restored(arrays, _MODEL),
    )
    known, nearest = header["known"], header["nearest"]
    seen = Seen(**_restored(arrays, _SEEN)) if "seen" in arrays else None
    findings = Findings(
        worded=seen and Worded(arrays["phrases"], seen),
        word_ids=arrays.get("word_ids"),
        settings=Settings(**_restored(header["settings"], SETTINGS)),
        groupings=[Level(**_restored(arrays, _LEVEL, suffix)) for suffix in suffixes],
        model=model,
        known=Known(
            names=known["names"],
            name_ids=arrays["known"],
            unmatched=[Entry(*row) for row in known["unmatched"]],
            cleared=tuple(known["cleared"]),
            borrowed=tuple(known["borrowed"]),
            denied=tuple(map(tuple, known["denied"])),
            lent=tuple(map(tuple, known["lent"])),
            filed=tuple(map(tuple, known["filed"])),
        ),
        assignment=nearest and Assignment(paths=nearest, **_restored(arrays, _ASSIGNMENT)),
        twins=[Twin(*row) for row in header["twins"]],
        pairs=Pairs(header.get("pairs", ())),
        **_restored(header, _HEADER),
        **_restored(arrays, _ARRAYS),
    )
    parts = [findings.labels, *vars(findings).values(), *(vars(model).values() if model else ())]
    if any(len(part) != len(findings.paths) for part in parts if isinstance(part, np.ndarray)):
        raise ValueError("the arrays differ in length")
    return findings

"""clusters.csv and summary.json."""

import csv
import io
import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imgcluster import __version__
from imgcluster.grouping.findings import Findings
from imgcluster.names.known import NOWHERE, as_cell, box_text, hashes_of
from imgcluster.networks.weights import DINOV2_SMALL, EFFICIENTNET, WEIGHTS
from imgcluster.reading.names import as_text
from imgcluster.runtime.indexing import Array, sorted_set
from imgcluster.store import formats
from imgcluster.store.archive import atomic_file

# Keys are only ever added, so a reader of this version reads every later summary.
SUMMARY_VERSION = 1


_TREATMENT_WORDS = {
    "unmarked": "Many have the same logo, scale bar or label, so its place was ignored.",
    "cropped": "They show one scene, so only the part of it that changes was compared.",
    "turned": "Some lie turned from their kind, so all were also compared with such a turn.",
    "framed": "Objects were centred and scaled first.",
    "levelled": "They lie at any angle, and were compared at any angle.",
    "relit": "Uneven light was evened out first.",
}


def write_clusters(result: Findings, path: Path) -> None:
    """A row for every file, or face. Paths are absolute and quoted, so none can start a formula."""
    n, labels = len(result.paths), result.labels.tolist()
    copies, alone = result.copies, np.full(n, -1)
    columns: dict[str, list[Any]] = {
        "path": [as_text(path) for path in result.paths],
        "cluster": labels,
        "is_medoid": np.isin(np.arange(n), result.medoid_indices).tolist(),
        "status": ["ok" if label >= 0 else "outlier" for label in labels],
        "distance": _rounded(result.level.distances, 4),
        "duplicate_group": _group_numbers(copies.duplicates if copies else alone),
        "reason": [""] * n,
    }
    for k, level in zip(result.levels, result.groupings, strict=True):
        columns[f"level_{k}"] = level.labels.tolist()
    names = [as_cell(name) for name in (*result.level.names.tolist(), "")]
    columns["name"] = [names[label] for label in labels]
    columns["confidence"] = _rounded(result.confidence, 3)
    if result.settings.faces:
        columns["box"] = box_texts(result.boxes)
    if result.assignment:
        columns["nearest"] = [as_text(path) for path in result.assignment.paths]
    if result.assignment or result.whole:
        elsewhere = copies_elsewhere(result)
        columns["copy_of"] = [as_text(elsewhere.get(image, "")) for image in range(n)]
    columns["version_group"] = _group_numbers(copies.versions if copies else alone)
    sources = [
        ~result.level.have_names(result.labels),
        result.known.name_ids >= 0,
        result.named_by_words,
    ]
    columns["name_source"] = np.select(sources, ["", "given", "words"], "guessed").tolist()
    rows = list(zip(*columns.values(), strict=True))
    for name, cause in result.skipped.items():
        cells = {
            "path": as_text(name),
            "is_medoid": False,
            "status": "skipped",
            "reason": as_text(cause),
        }
        rows.append(tuple(cells.get(column, "") for column in columns))
    rows.sort(key=lambda row: row[0])
    text = io.StringIO()
    csv.writer(text).writerow(columns)
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    with atomic_file(path) as file:
        file.write(text.getvalue().encode())


def copies_elsewhere(result: Findings) -> dict[int, str]:
    """For each image that is a duplicate of a file outside the result, the best such file."""
    best = {x.group: x.path for x in sorted(result.twins, key=lambda twin: not twin.spare)}
    groups = result.copies.duplicates.tolist() if result.copies and best else []
    return {image: best[group] for image, group in enumerate(groups) if group in best}


def _group_numbers(groups: Array) -> list[Any]:
    return [group if group >= 0 else "" for group in groups.tolist()]


def box_texts(boxes: Array) -> list[str]:
    return [box_text(box) for box in boxes.tolist()]


def _rounded(values: Array, digits: int) -> list[Any]:
    return [round(value, digits) if math.isfinite(value) else "" for value in values.tolist()]


def cluster_sizes(result: Findings) -> list[int]:
    return np.bincount(result.labels[result.labels >= 0], minlength=result.n_clusters).tolist()


class Copy(NamedTuple):
    """One image of a duplicate or version group. A result of format 1 has zeros for the sizes."""

    image: int
    """Or -1, for a file outside the result."""
    width: int
    height: int
    n_bytes: int
    kind: str
    """The word best; identical, to the best and byte for byte; near; or version."""
    path: str


def copies_of(result: Findings) -> list[list[Copy]]:
    """Each duplicate group, with the best to keep first."""
    twins, groups = defaultdict(list), []
    for twin in result.twins:
        width, height, n_bytes = twin.size
        copy = Copy(-1, width, height, n_bytes, "near", twin.path)
        twins[twin.group].append((twin.spare, twin.hash, copy))
    for number, members in enumerate(result.duplicates):
        assert result.copies
        spare, hashes = result.copies.spare[members].tolist(), hashes_of(result.sources[members])
        own = zip(spare, hashes, _as_copies(result, members, "near"), strict=True)
        (_, best, first), *rest = sorted([*own, *twins[number]], key=lambda each: each[0])
        others = [x._replace(kind="identical") if best and own == best else x for _, own, x in rest]
        groups.append([first._replace(kind="best") if best else first, *others])
    return groups


def versions_of(result: Findings) -> list[list[Copy]]:
    """For each picture that has several versions, the best copy of each."""
    spare = result.copies.spare if result.copies else np.empty(0, bool)
    return [_as_copies(result, x[~spare[x]], "version") for x in result.version_groups]


def _as_copies(result: Findings, images: Array, kind: str) -> list[Copy]:
    rows = zip(images.tolist(), result.sources[images].tolist(), strict=True)
    return [Copy(at, w, h, n, kind, result.paths[at]) for at, (w, h, n, _) in rows]


def _described(groups: list[list[Copy]]) -> list[list[dict[str, Any]]]:
    return [
        [
            {"path": as_text(path), "width": w, "height": h, "bytes": n, "kind": kind}
            for _, w, h, n, kind, path in copies
        ]
        for copies in groups
    ]


def clusters_used(result: Findings) -> int:
    """Assigned images need not reach every cluster."""
    return int(np.count_nonzero(cluster_sizes(result)))


def basis(result: Findings) -> str:
    """What the groups rest on, in plain words."""
    if result.model is None:
        return ""
    words = result.model.measure.words
    ranked = sorted(result.cues.items(), key=lambda cue: -cue[1])
    *others, last = (f"{words[name]} ({share:.0%})" for name, share in ranked)
    cues = f"{', '.join(others)} and {last}" if others else words[ranked[0][0]]
    treatments = (_TREATMENT_WORDS[name] for name in result.model.measure.treatments)
    sentences = [f"The groups rest on {cues}.", *treatments]
    if (network := result.settings.network) in WEIGHTS:
        better = f", and --network {DINOV2_SMALL.name} sorts photos better"
        sentences.append(f"The network is {network}{better * (network == EFFICIENTNET.name)}.")
    if worded := result.with_examples.worded:
        kept = result.known.name_ids != NOWHERE
        n_seen, n = len(worded.seen.images), len(sorted_set(result.model.series[kept]))
        if n_seen < n:
            sentences.append(
                f"The words were matched with {n_seen:,} of the {n:,} pictures, and the others "
                "follow those that are like them."
            )
    if n := n_repeats(result):
        sentences.append(
            f"{n:,} of the images {'repeat' if n > 1 else 'repeats'} another one, and "
            f"{'are' if n > 1 else 'is'} in its group."
        )
    if n := int((result.model.reach < 0).sum()):
        sentences.append(f"Faces too small, blurred or covered to start a group: {n:,}.")
    return " ".join(sentences)


def n_repeats(result: Findings) -> int:
    """How many images are further shots or copies of a picture."""
    return len(result.paths) - len(sorted_set(result.model.leaders)) if result.model else 0


def alternatives(result: Findings) -> str:
    """Which levels stand out, where that is more than one."""
    *others, last = (f"{k:,}" for k in result.clear_levels)
    if not (others and result.model):
        return ""
    return (
        f"These images group clearly in more than one way: in {', '.join(others)} or in {last} "
        "groups. Each is a level."
    )


def summary(result: Findings) -> dict[str, Any]:
    names = result.names
    medoids: list[Any] = [as_text(path) for path in result.medoids] or [None] * result.n_clusters
    clusters = zip(
        cluster_sizes(result),
        medoids,
        result.separation.tolist(),
        result.mixed.tolist(),
        strict=True,
    )
    return {
        "generator": "imgcluster",
        "version": __version__,
        "format_version": SUMMARY_VERSION,
        "n_images": len(result.main_rows),
        "n_faces": len(result.paths) if result.settings.faces else None,
        "n_clusters": clusters_used(result),
        "n_outliers": int((result.labels < 0).sum()),
        "n_skipped": len(result.skipped),
        "n_duplicate_groups": len(result.duplicates),
        "n_version_groups": len(result.version_groups),
        "n_repeats": n_repeats(result),
        "levels": result.levels,
        "clear_levels": result.clear_levels,
        "alternatives": alternatives(result) or None,
        "treatments": result.model.measure.treatments if result.model else [],
        "warning": result.warning or None,
        "notes": result.notes,
        "unmatched_names": [entry.cells for entry in result.known.unmatched],
        "cues": {name: round(share, 3) for name, share in result.cues.items()},
        "basis": basis(result) or None,
        "settings": {
            **formats.stored(result.settings, formats.SETTINGS),
            "embeddings": result.uses_embeddings,
        },
        "clusters": [
            {
                "cluster": number,
                "size": size,
                "medoid": medoid,
                "separation": round(apart, 4),
                "mixed": mixed,
                "name": names[number],
            }
            for number, (size, medoid, apart, mixed) in enumerate(clusters)
            if size
        ],
        "duplicates": _described(copies_of(result)),
        "versions": _described(versions_of(result)),
        "other_files": {as_text(suffix): count for suffix, count in result.others.items()},
        "skipped": [
            {"path": as_text(path), "reason": as_text(cause)}
            for path, cause in result.skipped.items()
        ],
    }


def write_summary(result: Findings, path: Path) -> None:
    with atomic_file(path) as file:
        file.write(json.dumps(summary(result), indent=2).encode() + b"\n")

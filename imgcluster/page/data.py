"""What the report's script is given. Images are numbered by their place on the page."""

import base64
import hashlib
import json
import os
from typing import Any

import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.names.known import DENIAL, NOWHERE, UNNAMED, Entry, Known, hashes_of
from imgcluster.names.pictures import Pictures
from imgcluster.output.table import Copy, box_texts, copies_of, versions_of
from imgcluster.reading.decode import DIGEST_BYTES
from imgcluster.reading.names import as_text, common_folder, printable
from imgcluster.runtime.indexing import Array, look_up, members_of, places_of

_NEIGHBORS_SHOWN = 6


def page_data(result: Findings, order: Array) -> dict[str, Any]:
    place, name_ids = np.argsort(order), result.known.name_ids[order].tolist()
    # The page may be sent on, so it shows paths from the images' own folder down.
    root = common_folder([*result.paths, *result.skipped])
    files = [as_text(result.paths[index][len(root) :]) for index in order]
    sources, whole = result.sources[order], result.with_examples
    # In known.csv a path starts at the folder of all that was read.
    start = len(common_folder(whole.paths) if result.whole else root)
    written = [as_text(result.paths[index][start:]) for index in order]
    names = dict(enumerate(result.known.names)) | {NOWHERE: "-1"}

    def on_page(groups: list[list[Copy]]) -> list[list[list[Any]]]:
        shown = ([copy for copy in copies if copy.image >= 0] for copies in groups)
        return [[[int(place[copy.image]), *copy[1:-1]] for copy in copies] for copies in shown]

    data: dict[str, Any] = {
        "folder": printable(os.path.basename(root.rstrip(os.sep))),
        "names": [printable(file) for file in files],
        "files": {at: file for at, file in enumerate(written) if printable(files[at]) != file},
        "skipped": [[printable(p[len(root) :]), printable(c)] for p, c in result.skipped.items()],
        "given": [[at, names[code]] for at, code in enumerate(name_ids) if code != UNNAMED],
        "hashes": "".join(digest or "-" * 2 * DIGEST_BYTES for digest in hashes_of(sources)),
        "unmatched": result.known.unmatched,
        "kept": kept_rows(whole, whole.known, len(result.paths)),
        "exampleNames": sorted({name for _, _, name, _ in whole.known.filed}),
        "words": result.words,
        "cleared": place[np.array(result.known.cleared, np.intp)],
        "borrowed": place[np.array(result.known.borrowed, np.intp)],
        "command": result.command,
        "new": place[np.array(result.new, np.intp)],
        "chosen": result.chosen,
        "assigned": result.model is None,
        "levels": [
            {
                "labels": _packed(level.labels[order]),
                "distances": _packed(thousandths(level.distances[order])),
                "confidence": _packed(thousandths(level.confidence[order])),
                "separation": thousandths(level.separation),
                "mixed": np.flatnonzero(level.mixed).tolist(),
                "names": level.names.tolist(),
            }
            for level in result.groupings
        ],
        "duplicates": on_page(copies_of(result)),
        "versions": on_page(versions_of(result)),
    }
    # A browser keeps edits under this, so that they never land on another result's images.
    identity = json.dumps(
        [files, data["given"], result.levels, data["levels"][result.chosen]],
        default=np.ndarray.tolist,
    )
    data["id"] = hashlib.sha256(identity.encode()).hexdigest()
    if result.settings.faces:
        sizes = np.c_[result.sources["width"], result.sources["height"]]
        data["boxes"] = box_texts(result.boxes[order])
        data["frames"] = thousandths((result.boxes / np.tile(sizes, 2))[order])
    if assignment := result.assignment:
        data["matches"] = [printable(os.path.basename(assignment.paths[at])) for at in order]
    if model := result.model:
        for level, centers in zip(data["levels"], model.centers, strict=True):
            level |= {name: place[images].tolist() for name, images in centers._asdict().items()}
        repeated = places_of(np.bincount(model.series) > 1)[model.series]
        data |= {
            "series": [place[members].tolist() for members in members_of(repeated)],
            "neighbors": _packed(look_up(place, model.neighbors[order, :_NEIGHBORS_SHOWN])),
            "neighborDistances": _packed(
                thousandths(model.neighbor_distances[order, :_NEIGHBORS_SHOWN])
            ),
            "density": _packed(thousandths(model.density[order])),
            "distinctiveness": _packed(thousandths(model.distinctiveness[order])),
        }
    return data


def kept_rows(whole: Findings, known: Known, n_shown: int) -> list[Entry]:
    """The rows of known.csv that a page cannot edit, and must save as they are."""
    if not known.denied and n_shown == len(whole.paths):
        return []
    pictures, borrowed = Pictures.in_result(whole), set(known.borrowed)
    examples = [image for image in range(n_shown, len(whole.paths)) if image not in borrowed]
    rows = pictures.entries({image: name for image in examples if (name := known.name_of(image))})
    for image, name in sorted(set(known.denied) - set(known.lent)):
        rows |= pictures.entries({image: DENIAL + name})
    return list(rows)


def _packed(numbers: Array) -> dict[str, Any]:
    """Whole numbers as bytes in base64. JSON's own numbers take ten times as long to write."""
    size = next(n for n in (1, 2, 4) if np.abs(numbers).max(initial=0) < 2 ** (8 * n - 1))
    text = base64.b64encode(numbers.astype(f"<i{size}").tobytes()).decode()
    return {"base64": text, "size": size, "width": numbers.shape[1] if numbers.ndim > 1 else 0}


def thousandths(values: Array) -> Array:
    """Whole numbers are far shorter in JSON. What is not finite becomes -1."""
    return np.where(np.isfinite(values), np.rint(values * 1000), -1).astype(np.int32)

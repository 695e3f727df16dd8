"""report.html, and the short view that a notebook shows."""

import base64
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from imgcluster.errors import InputError
from imgcluster.findings import Findings
from imgcluster.output.table import box_texts, copies_of, summary
from imgcluster.reading.decode import decode
from imgcluster.reading.names import common_folder, printable
from imgcluster.reading.thumbnails import PREVIEW_SIDE, as_picture, jpeg_preview, unpacked
from imgcluster.runtime.progress import track
from imgcluster.similarity.networks.faces import Faces
from imgcluster.store.archive import atomic_file

# Previews past this size go in a folder beside the page, which loads them as they are needed.
INLINE_BYTES = 40 * 2**20

_CHUNK = 128
_NEIGHBORS_SHOWN = 6


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("imgcluster.output")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def write(result: Findings, previews: Callable[[list[str]], Iterator[bytes]], folder: Path) -> str:
    """Write report.html in `folder`. Return the name of its folder of assets, if it has one."""
    # In the order of display, so that one screenful of images needs few chunks of previews.
    order = np.lexsort((result.level.distances, result.labels))
    parts = (np.arange(len(order)) - np.searchsorted(result.inputs, result.inputs))[order]
    shown = map(_encoded, previews([result.paths[index] for index in order]), parts)
    chunks = _chunks(shown, len(order))
    inline: list[str] = []
    size, assets = 0, ""
    for chunk in chunks:
        inline.append(chunk)
        size += len(chunk)
        if size > INLINE_BYTES:
            assets, inline = _write_assets(chain(inline, chunks), folder), []
    page = _templates().get_template("report.html")
    data = _page_data(result, order) | {"assets": assets}
    with atomic_file(folder / "report.html") as file:
        for text in page.generate(summary=summary(result), data=data, chunks=inline):
            file.write(text.encode())
    return assets


def _encoded(previews: bytes, part: int) -> str:
    """An image in base64; or a face, a comma, and its whole photo."""
    whole, *faces = unpacked(previews) or [b""]
    return ",".join(base64.b64encode(jpeg).decode() for jpeg in [*faces[part : part + 1], whole])


def _chunks(previews: Iterator[str], n: int) -> Iterator[str]:
    """JSON lists of base64 JPEGs."""
    starts = range(0, n, _CHUNK)
    for _ in track(starts, "Writing the report", len(starts)):
        yield json.dumps(list(islice(previews, _CHUNK)))


def _write_assets(chunks: Iterator[str], folder: Path) -> str:
    unnamed, digest = folder / "assets", hashlib.blake2b(digest_size=6)
    unnamed.mkdir()
    for number, chunk in enumerate(chunks):
        script = f"receivePreviews({number},{chunk})".encode()
        digest.update(script)
        (unnamed / f"{number}.js").write_bytes(script)
    return unnamed.rename(folder / f"report-assets-{digest.hexdigest()}").name


def _thousandths(values: np.ndarray) -> list:
    """Whole numbers are far shorter in JSON. What is not finite becomes -1."""
    return np.where(np.isfinite(values), np.rint(values * 1000), -1).astype(int).tolist()


def _page_data(result: Findings, order: np.ndarray) -> dict[str, Any]:
    place = np.r_[np.argsort(order), -1]
    # The page may be sent on, so it shows paths from the images' own folder down.
    root = common_folder([*result.paths, *result.skipped])
    data: dict[str, Any] = {
        "folder": printable(os.path.basename(root.rstrip(os.sep))),
        "names": [printable(result.paths[index][len(root) :]) for index in order],
        "skipped": [[printable(p[len(root) :]), printable(c)] for p, c in result.skipped.items()],
        "chunk": _CHUNK,
        "chosen": result.chosen,
        "assigned": result.model is None,
        "levels": [
            {
                "labels": level.labels[order].tolist(),
                "distances": _thousandths(level.distances[order]),
                "confidence": _thousandths(level.confidence[order]),
                "separation": _thousandths(level.separation),
                "mixed": np.flatnonzero(level.mixed).tolist(),
            }
            for level in result.groupings
        ],
        "duplicates": [
            [[int(place[copy.image]), *copy[1:]] for copy in copies] for copies in copies_of(result)
        ],
    }
    if result.settings.faces:
        sizes = np.c_[result.sources["width"], result.sources["height"]]
        data["boxes"] = box_texts(result.boxes[order])
        data["frames"] = _thousandths((result.boxes / np.tile(sizes, 2))[order])
    if model := result.model:
        for level, centers in zip(data["levels"], model.centers, strict=True):
            level |= {name: place[images].tolist() for name, images in centers._asdict().items()}
        data |= {
            "neighbors": place[model.neighbors[order, :_NEIGHBORS_SHOWN]].tolist(),
            "neighborDistances": _thousandths(model.neighbor_distances[order, :_NEIGHBORS_SHOWN]),
            "density": _thousandths(model.density[order]),
            "distinctiveness": _thousandths(model.distinctiveness[order]),
        }
    return data


def shown_picture(result: Findings, index: int) -> Image.Image:
    """The image from its file, or else what its thumbnail shows."""
    try:
        side = Faces.side if result.settings.faces else PREVIEW_SIDE
        picture = decode(result.paths[index], side, True).picture
    except InputError:
        picture = as_picture(result.thumbnails[index])
    if not result.settings.faces:
        return picture
    scale = np.divide(picture.size, result.sources[index].tolist()[:2])
    return picture.resize((PREVIEW_SIDE,) * 2, box=tuple(result.boxes[index] * np.tile(scale, 2)))


def leading_rows(result: Findings, max_clusters: int) -> dict[str, np.ndarray]:
    """The members of the first clusters and the outliers, by title."""
    clusters = np.unique(result.labels[result.labels >= 0])[:max_clusters]
    rows = {f"Cluster {cluster}": result.members(cluster) for cluster in clusters}
    return rows | ({"Outliers": result.members(-1)} if (result.labels < 0).any() else {})


def notebook_html(result: Findings, max_clusters: int = 12, per_cluster: int = 10) -> str:
    def tile(index: int) -> tuple[str, str]:
        jpeg = jpeg_preview(shown_picture(result, index))
        return printable(os.path.basename(result.paths[index])), base64.b64encode(jpeg).decode()

    rows = [
        (title, len(members), [tile(index) for index in members[:per_cluster]])
        for title, members in leading_rows(result, max_clusters).items()
    ]
    more = max(0, result.n_clusters - max_clusters)
    template = _templates().get_template("notebook.html")
    return template.render(summary=summary(result), rows=rows, more=more)

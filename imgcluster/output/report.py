"""report.html, and the short view that a notebook shows."""

import base64
import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from imgcluster.cues.faces import FaceExtractor
from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings
from imgcluster.output.page_data import page_data
from imgcluster.output.table import summary
from imgcluster.reading.decode import decode
from imgcluster.reading.names import printable
from imgcluster.reading.thumbnails import PREVIEW_SIDE, as_picture, jpeg_preview, unpacked
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices
from imgcluster.store.archive import atomic_file

# Previews past this size go in a folder beside the page, which loads them as they are needed.
INLINE_BYTES = 40 * 2**20

CHUNK = 128
_CHUNKS_PER_TASK = 4
_MATCHES_HELD = 4096
_FURTHEST = 2


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("imgcluster.output")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    # Arrays become lists one at a time, since a list takes nine times the memory.
    options = {"separators": (",", ":"), "default": np.ndarray.tolist}
    environment.policies["json.dumps_kwargs"] = options
    return environment


def write(
    result: Findings,
    previews: Callable[[list[str]], list[bytes]],
    folder: Path,
    fitted: Findings | None,
) -> str:
    """Write report.html in `folder`. Return the name of its folder of assets, if it has one."""
    order = display_order(result)

    @lru_cache(_MATCHES_HELD)
    def match(index: int) -> bytes:
        return jpeg_preview(shown_picture(fitted, index)) if fitted else b""

    def chunks_of(images: Array) -> list[str]:
        stored = previews([result.paths[at] for at in images.tolist()])
        return [_chunk(result, images[x], stored[x], match) for x in slices(len(images), CHUNK)]

    tasks = [(order[part],) for part in slices(len(order), _CHUNKS_PER_TASK * CHUNK)]
    chunks = chain.from_iterable(
        parallel.run(chunks_of, tasks, "Writing the report", None, local=True)
    )
    inline: list[str] = []
    size, assets = 0, ""
    for chunk in chunks:
        inline.append(chunk)
        size += len(chunk)
        if size > INLINE_BYTES:
            assets, inline = _write_assets(chain(inline, chunks), folder), []
    with atomic_file(folder / "report.html") as file:
        for text in page_of(result, {"assets": assets}, inline):
            file.write(text.encode())
    return assets


def display_order(result: Findings) -> Array:
    """The page numbers images in this order, so that a screenful needs few chunks of previews."""
    return np.lexsort((result.level.distances, result.labels))


def page_of(result: Findings, more: dict[str, Any], inline: list[str]) -> Iterator[str]:
    """The page in pieces. `more` adds to its data, and `inline` are chunks of previews."""
    data = page_data(result, display_order(result)) | {"chunk": CHUNK} | more
    template = _templates().get_template("report.html")
    return template.generate(summary=summary(result), data=data, chunks=inline)


def chunk_script(result: Findings, number: int, images: Array, previews: Iterable[bytes]) -> bytes:
    """What the page loads for one chunk of images."""
    return _as_script(number, _chunk(result, images, previews, lambda _: b""))


def _as_script(number: int, chunk: str) -> bytes:
    return f"receivePreviews({number},{chunk})".encode()


def _chunk(
    result: Findings, images: Array, previews: Iterable[bytes], match: Callable[[int], bytes]
) -> str:
    """A JSON list with a text for each image. Base64 needs no escapes.

    The text is JPEGs in base64 between commas: the image's tile, a face's photo, and its match.
    """
    texts = []
    places = images - np.searchsorted(result.inputs, result.inputs[images])
    for index, place, packed in zip(images.tolist(), places.tolist(), previews, strict=True):
        whole, *faces = unpacked(packed) or [b""]
        if not result.settings.faces:
            jpegs = [whole, b""]
        else:
            jpegs = [faces[place] if place < len(faces) else b"", whole]
        jpegs[0] = jpegs[0] or jpeg_preview(shown_picture(result, index))
        jpegs.append(match(result.assignment.matches[index]) if result.assignment else b"")
        texts.append(b",".join(map(base64.b64encode, jpegs)).decode().rstrip(","))
    return '["' + '","'.join(texts) + '"]'


def _write_assets(chunks: Iterator[str], folder: Path) -> str:
    unnamed, digest = folder / "assets", hashlib.blake2b(digest_size=6)
    unnamed.mkdir()
    for number, chunk in enumerate(chunks):
        script = _as_script(number, chunk)
        digest.update(script)
        (unnamed / f"{number}.js").write_bytes(script)
    return unnamed.rename(folder / f"report-assets-{digest.hexdigest()}").name


def shown_picture(result: Findings, index: int) -> Image.Image:
    """The image from its file, or else what its thumbnail shows."""
    try:
        side = FaceExtractor.side if result.settings.faces else PREVIEW_SIDE
        picture = decode(result.paths[index], side, True).picture
    except InputError:
        picture = as_picture(result.thumbnails[index])
    if not result.settings.faces:
        return picture
    scale = np.divide(picture.size, result.sources[index].tolist()[:2])
    return picture.resize((PREVIEW_SIDE,) * 2, box=tuple(result.boxes[index] * np.tile(scale, 2)))


def leading_rows(result: Findings, max_clusters: int) -> dict[str, np.ndarray]:
    """The members of the first clusters and the outliers, by title."""
    names = result.names
    clusters = np.unique(result.labels[result.labels >= 0])[:max_clusters]
    rows = {printable(names[at] or f"Cluster {at}"): result.members(at) for at in clusters}
    return rows | ({"Outliers": result.members(-1)} if (result.labels < 0).any() else {})


def notebook_html(result: Findings, max_clusters: int = 12, per_cluster: int = 10) -> str:
    def tile(index: int) -> tuple[str, str]:
        jpeg = jpeg_preview(shown_picture(result, index))
        return printable(os.path.basename(result.paths[index])), base64.b64encode(jpeg).decode()

    def shown(members: Array) -> list[list[tuple[str, str]]]:
        """The most central, and then the furthest, which show where a group goes wrong."""
        far = _FURTHEST * (len(members) > per_cluster)
        ends = members[: per_cluster - far], members[len(members) - far :]
        return [[tile(index) for index in end] for end in ends]

    rows = [
        (title, len(members), *shown(members))
        for title, members in leading_rows(result, max_clusters).items()
    ]
    more = max(0, result.n_clusters - max_clusters)
    template = _templates().get_template("notebook.html")
    return template.render(summary=summary(result), rows=rows, more=more)

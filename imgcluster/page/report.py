"""report.html."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.output.excerpts import shown_picture
from imgcluster.output.table import summary
from imgcluster.page.data import page_data
from imgcluster.reading.thumbnails import jpeg_preview, unpacked
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices
from imgcluster.store.archive import atomic_file

# Previews past this size go in a folder beside the page, which loads them as they are needed.
INLINE_BYTES = 40 * 2**20

CHUNK = 128
_CHUNKS_PER_TASK = 4
_MATCHES_HELD = 4096


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("imgcluster.page")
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

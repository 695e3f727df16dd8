"""report.html, and the previews that any page shows."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain
from pathlib import Path

import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.output.excerpts import shown_picture
from imgcluster.page.data import CHUNK, PageData
from imgcluster.page.markup import page_of
from imgcluster.reading.thumbnails import jpeg_preview, unpacked
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices
from imgcluster.store.archive import atomic_file

# Previews past this size go in a folder beside the page, which loads them as they are needed.
INLINE_BYTES = 40 * 2**20

_CHUNKS_PER_TASK = 4
_MATCHES_HELD = 4096


def write(
    result: Findings,
    previews: Callable[[list[str]], list[bytes]],
    folder: Path,
    fitted: Findings | None,
) -> str:
    """Write report.html in `folder`. Return the name of its folder of assets, if it has one."""
    data = PageData(result)
    order = data.order

    @lru_cache(_MATCHES_HELD)
    def match(index: int) -> bytes:
        return jpeg_preview(shown_picture(fitted, index)) if fitted else b""

    def chunks_of(images: Array) -> list[str]:
        stored = previews([result.paths[at] for at in images.tolist()])
        texts = preview_texts(result, images, stored, match)
        return [_as_json(texts[part]) for part in slices(len(images), CHUNK)]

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
        for text in page_of(data.everything() | {"assets": assets}, inline):
            file.write(text.encode())
    return assets


def chunk_script(number: int, texts: list[str]) -> bytes:
    """What a page loads for one chunk of images."""
    return _as_script(number, _as_json(texts))


def _as_script(number: int, chunk: str) -> bytes:
    return f"receivePreviews({number},{chunk})".encode()


def _as_json(texts: list[str]) -> str:
    """Base64 needs no escapes."""
    return '["' + '","'.join(texts) + '"]'


def preview_texts(
    result: Findings,
    images: Array,
    previews: Iterable[bytes],
    match: Callable[[int], bytes] = lambda _: b"",
) -> list[str]:
    """For each image, JPEGs in base64 between commas: its tile, a face's photo, and its match."""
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
    return texts


def _write_assets(chunks: Iterator[str], folder: Path) -> str:
    unnamed, digest = folder / "assets", hashlib.blake2b(digest_size=6)
    unnamed.mkdir()
    for number, chunk in enumerate(chunks):
        script = _as_script(number, chunk)
        digest.update(script)
        (unnamed / f"{number}.js").write_bytes(script)
    return unnamed.rename(folder / f"report-assets-{digest.hexdigest()}").name

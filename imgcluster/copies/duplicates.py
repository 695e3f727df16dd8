"""Spare copies and versions: proposed by their thumbnails, and confirmed in detail."""

import hashlib
from collections.abc import Callable
from contextlib import nullcontext
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from imgcluster.copies.confirming import confirm
from imgcluster.copies.identical import digests_of, distinct, ranks_of, with_targets_kept
from imgcluster.copies.sameness import look_alike, signatures
from imgcluster.copies.spare import TURNS
from imgcluster.neighbors.index import Index
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.thumbnails import GRAY_BYTES, gray_part, turned
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array, ByImage, members_of, places_of
from imgcluster.runtime.progress import slices

Verdicts = dict[str, list[list[int]] | None]
"""For each set of images that look alike, the two lists of its `Verdict`."""

_NEIGHBORS = 6
_PROBES = 8
_SIGNATURE_COSINE = 0.95
_CHUNK = 1024
_TINY_PIXELS = 64 * 64  # Checking these is nearly all Python, so threads only fight for the GIL.
_PAIRS_AT_ONCE = 64  # Their pixels fit in the processor's cache.


class Copies(NamedTuple):
    """For each image, two others. Either may be the image itself."""

    kept: ByImage
    """The best copy among those that hold all that this one has."""
    pictures: ByImage
    """The one that stands for all copies and edits of its picture."""


def find_copies(
    data: Dataset, any_orientation: bool, verdicts: Verdicts, n_jobs: int | None
) -> Copies:
    """`verdicts` holds those of an earlier run, and is left with those of this one."""
    # Of a photo with several faces, the main one alone is listed as a copy.
    main, digests = np.r_[True, np.diff(data.inputs) > 0], digests_of(data)
    files, turns = distinct(data, digests, main), TURNS if any_orientation else TURNS[:1]
    # A RAW that has its JPEG is known to be a version of that, and can be spare of nothing.
    partners = {files.down[raw]: files.down[other] for raw, other in data.pairs.items()}
    sought = np.setdiff1d(np.arange(len(files.up)), list(partners), assume_unique=True)
    links = _candidates(data.column("whole"), files.up[sought], turns, n_jobs)
    components = connected_components(links, directed=False)[1]
    members = members_of(places_of(np.bincount(components) > 1)[components])
    keys, tasks = [], {}
    for component in members:
        images = files.up[sought[component]]
        # Names decide between equals, so their order is part of the key.
        question = _links_within(links, component), ranks_of(data, images), turns
        keys.append(hashlib.sha256(digests[images].tobytes() + repr(question).encode()).hexdigest())
        if not verdicts.get(keys[-1]):
            tasks[keys[-1]] = data, images, *question
    if np.median(data.sources["width"] * data.sources["height"].astype(np.int64)) <= _TINY_PIXELS:
        n_jobs = 1
    found = parallel.run(confirm, [*tasks.values()], "Checking duplicates", n_jobs, local=True)
    # BLAS's threads gain nothing on these small products, and wait long on a busy machine.
    with threadpool_limits(1, "blas") if tasks else nullcontext():
        fresh = dict(zip(tasks, found, strict=True))
    answers = verdicts | {key: [each.kept, each.pictures] for key, each in fresh.items()}
    leaders = np.tile(np.arange(len(files.up)), (2, 1))
    for key, component in zip(keys, members, strict=True):
        leaders[:, sought[component]] = sought[component[np.array(answers[key])]]
    leaders[1, list(partners)] = leaders[1, list(partners.values())]
    verdicts.clear()
    verdicts |= {
        key: answers[key] if key not in fresh or fresh[key].final else None for key in keys
    }
    kept, pictures = np.where(main, files.up[leaders][:, files.down], np.arange(len(main)))
    return Copies(kept=with_targets_kept(data, kept, files, main), pictures=pictures)


def nearest_alike(new: ByImage, old: ByImage, turns: range, n_jobs: int | None) -> Array:
    """The `old` thumbnails that look like any `new` one."""
    vectors = np.vstack([signatures(old[part]) for part in slices(len(old), _CHUNK)])
    index, found = Index(vectors, len(new), _PROBES, n_jobs), [np.empty(0, np.intp)]
    for part, turn in product(slices(len(new), _CHUNK), turns):
        grays = turned(gray_part(new[part]), turn).reshape(-1, GRAY_BYTES)
        for nearest in index.search(signatures(grays), min(_NEIGHBORS, len(old))).T:
            found.append(nearest[(nearest >= 0) & look_alike(grays, old[nearest], edited=True)])
    return np.unique(np.concatenate(found))


def _links_within(links: sparse.csr_array, component: Array) -> list[list[int]]:
    """As positions in the component. SciPy's slicing would take time by the size of the set."""
    ends = (links.indices[links.indptr[at] : links.indptr[at + 1]] for at in component)
    return [np.searchsorted(component, each).tolist() for each in ends]


def _candidates(
    thumbnails: ByImage, files: Array, turns: range, n_jobs: int | None
) -> sparse.csr_array:
    """Links between files that look alike. No cue, and so no known name, changes them."""
    n = len(files)

    def each(work: Callable[..., Array], *more: Any) -> Array:
        tasks = [(part, *more) for part in slices(n, _CHUNK)]
        return np.vstack(list(parallel.run(work, tasks, "Seeking duplicates", n_jobs, local=True)))

    def grays(chosen: Array, turn: int) -> Array:
        return turned(gray_part(thumbnails[files[chosen]]), turn).reshape(len(chosen), GRAY_BYTES)

    def signature(part: slice, turn: int) -> Array:
        return signatures(grays(np.arange(part.start, part.stop), turn))

    def alike_pairs(part: slice, turn: int, asked: Array, nearest: Array) -> Array:
        close = np.einsum("ij,ikj->ik", asked[part], vectors[nearest[part]]) >= _SIGNATURE_COSINE
        row, column = np.nonzero(close & (nearest[part] >= 0))
        pairs = np.c_[row + part.start, nearest[part][row, column]]
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        batches = (pairs[batch] for batch in slices(len(pairs), _PAIRS_AT_ONCE))
        alike = (
            x[look_alike(grays(x[:, 0], turn), grays(x[:, 1], 0), edited=True)] for x in batches
        )
        return np.vstack([pairs[:0], *alike])

    vectors, found = each(signature, 0), []
    index = Index(vectors, n, _PROBES, n_jobs)
    for turn in turns:
        asked = each(signature, turn) if turn else vectors
        found.append(each(alike_pairs, turn, asked, index.search(asked, 1 + _NEIGHBORS)))
    pairs = np.vstack(found)
    links = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), (n, n))
    return sparse.csr_array(links + links.T)

"""Images that are the same picture: proposed by their thumbnails, and confirmed in detail."""

import hashlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.copies.sameness import glances, look_alike, same_picture
from imgcluster.indexing import Array, ByImage, Reduction, members_of, places_of
from imgcluster.neighbors.index import Index
from imgcluster.runtime import parallel
from imgcluster.runtime.progress import slices

# For an image, its picture without any bars and the number of pixels that had; or None.
Details = Callable[[int], tuple[Any, float] | None]
Verdicts = dict[str, list[int]]

_NEIGHBORS = 6
_PROBES = 8
_GLANCE_COSINE = 0.95
_RECENT = 3  # Besides its candidates' groups, an image is tried against the newest few.
_PICTURES_HELD = 64
_CHUNK = 2048


def find_keepers(
    thumbnails: ByImage,
    sources: ByImage,
    inputs: ByImage,
    details: Details,
    verdicts: Verdicts,
    n_jobs: int | None,
) -> ByImage:
    """For each image, the best copy of its picture, which may be itself.

    `verdicts` holds those of an earlier run, and is left with those of this one.
    """
    files = Reduction.by_key(sources["digest"])
    links = _candidates(thumbnails, files.up, n_jobs)
    components = connected_components(links, directed=False)[1]
    crowds = members_of(places_of(np.bincount(components) > 1)[components])
    facts = sources[files.up]
    inner = [_links_within(links, crowd) for crowd in crowds]
    keys = [_key(facts["digest"][crowd], own) for crowd, own in zip(crowds, inner, strict=True)]
    new = {key: at for at, key in enumerate(keys) if key not in verdicts}
    tasks = [(files.up[crowds[at]], facts[crowds[at]], inner[at], details) for at in new.values()]
    found = parallel.run(_confirmed, tasks, "Checking duplicates", n_jobs, local=True)
    verdicts |= dict(zip(new, found, strict=True))
    for key in verdicts.keys() - set(keys):
        del verdicts[key]
    keepers = np.arange(len(files.up))
    for key, crowd in zip(keys, crowds, strict=True):
        keepers[crowd] = crowd[verdicts[key]]
    # Of a photo with several faces, the main one alone is listed as a duplicate.
    main = np.r_[True, np.diff(inputs) > 0]
    return np.where(main, files.spread(files.up[keepers]), np.arange(len(inputs)))


def _links_within(links: sparse.csr_array, crowd: Array) -> list[list[int]]:
    """As positions in the crowd. SciPy's own slicing takes time by the size of the whole set."""
    ends = (links.indices[links.indptr[at] : links.indptr[at + 1]] for at in crowd)
    return [np.searchsorted(crowd, each).tolist() for each in ends]


def _key(digests: Array, links: list[list[int]]) -> str:
    return hashlib.sha256(digests.tobytes() + repr(links).encode()).hexdigest()


def _candidates(thumbnails: ByImage, files: Array, n_jobs: int | None) -> sparse.csr_array:
    """Links between files that look alike. No cue, and so no known name, changes them."""
    n = len(files)
    tasks = [(part,) for part in slices(n, _CHUNK)]

    def each(work: Callable[[slice], Array]) -> Array:
        return np.vstack(list(parallel.run(work, tasks, "Seeking duplicates", n_jobs, local=True)))

    vectors = each(lambda part: glances(thumbnails[files[part]]))
    nearest = Index(vectors, n, _PROBES, n_jobs).search(vectors, 1 + _NEIGHBORS)

    def alike_pairs(part: slice) -> Array:
        close = np.einsum("ij,ikj->ik", vectors[part], vectors[nearest[part]]) >= _GLANCE_COSINE
        row, column = np.nonzero(close & (nearest[part] >= 0))
        pairs = np.c_[row + part.start, nearest[part][row, column]]
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        return pairs[look_alike(*thumbnails[files[pairs.T]])]

    pairs = each(alike_pairs)
    links = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), (n, n))
    return sparse.csr_array(links + links.T)


def _confirmed(images: Array, facts: Array, links: list[list[int]], details: Details) -> list[int]:
    """For each image of a crowd, the position of its best copy.

    Each must match its group's first image itself, or a slow video would chain into one group.
    """
    detail = lru_cache(_PICTURES_HELD)(lambda at: details(int(images[at])))
    order = np.lexsort((-facts["n_bytes"], -facts["width"].astype(np.int64) * facts["height"]))
    first: dict[int, int] = {}
    firsts: list[int] = []
    pixels = np.zeros(len(images))
    for at in order.tolist():
        own, linked = detail(at), links[at]
        tried = dict.fromkeys([*(first[x] for x in linked if x in first), *firsts[-_RECENT:]])
        alike = (
            x for x in tried if own and (other := detail(x)) and same_picture(other[0], own[0])
        )
        first[at], pixels[at] = next(alike, at), own[1] if own else 0
        if first[at] == at:
            firsts.append(at)
    best: dict[int, int] = {}
    for at in sorted(order.tolist(), key=lambda at: -pixels[at]):  # Bars add pixels, but no detail.
        best.setdefault(first[at], at)
    return [best[first[at]] for at in range(len(images))]

"""Images that are the same picture: proposed by their thumbnails, and confirmed in detail."""

import hashlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from imgcluster.indexing import Array, ByImage, Reduction, members_of, places_of
from imgcluster.neighbors.index import Index
from imgcluster.runtime import parallel
from imgcluster.runtime.progress import slices
from imgcluster.similarity.sameness import glances, look_alike, same_picture

# For an image, its picture without any bars and the number of pixels that had; or None.
Details = Callable[[int], tuple[Any, float] | None]
Verdicts = dict[str, list[int]]

_NEIGHBORS = 6
_PROBES = 8
_GLANCE_COSINE = 0.95
_RECENT = 3  # Besides its candidates' groups, an image is tried against the newest few.
_PICTURES_HELD = 64
_CHUNK = 4096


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
    keys = [_key(facts["digest"][crowd], links[crowd][:, crowd]) for crowd in crowds]
    new = {key: crowd for key, crowd in zip(keys, crowds, strict=True) if key not in verdicts}
    tasks = [(files.up[c], facts[c], links[c][:, c], details) for c in new.values()]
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


def _key(digests: Array, links: sparse.csr_array) -> str:
    return hashlib.sha256(digests.tobytes() + links.indices.astype(np.int32).tobytes()).hexdigest()


def _candidates(thumbnails: ByImage, files: Array, n_jobs: int | None) -> sparse.csr_array:
    """Links between files that look alike. No cue, and so no known name, changes them."""
    n = len(files)
    vectors = np.vstack([glances(thumbnails[files[part]]) for part in slices(n, _CHUNK)])
    nearest = Index(vectors, n, _PROBES, n_jobs).search(vectors, 1 + _NEIGHBORS)
    cosines = np.column_stack([np.einsum("ij,ij->i", vectors, vectors[at]) for at in nearest.T])
    others = (nearest >= 0) & (nearest != np.arange(n)[:, None])
    starts, column = np.nonzero(others & (cosines >= _GLANCE_COSINE))
    ends, alike = nearest[starts, column], np.zeros(len(starts), bool)
    for part in slices(len(starts), _CHUNK):
        alike[part] = look_alike(*(thumbnails[files[at[part]]] for at in (starts, ends)))
    links = sparse.csr_array((alike[alike], (starts[alike], ends[alike])), (n, n))
    return sparse.csr_array(links + links.T)


def _confirmed(images: Array, facts: Array, links: sparse.csr_array, details: Details) -> list[int]:
    """For each image of a crowd, the position of its best copy.

    Each must match its group's first image itself, or a slow video would chain into one group.
    """
    detail = lru_cache(_PICTURES_HELD)(lambda at: details(int(images[at])))
    order = np.lexsort((-facts["n_bytes"], -facts["width"].astype(np.int64) * facts["height"]))
    first: dict[int, int] = {}
    firsts: list[int] = []
    pixels = np.zeros(len(images))
    for at in order.tolist():
        own, linked = detail(at), links.indices[links.indptr[at] : links.indptr[at + 1]].tolist()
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

"""The method from end to end.

files or arrays → thumbnails → subbands → CW-SSIM neighbours → t-nn graph → geodesics
→ LDPS peaks → joined cells → medoids → result
"""

import hashlib
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from imgcluster.choices import MEMORY_MB
from imgcluster.errors import InputError, WeakStructureWarning
from imgcluster.grouping import Grouping, Level, group, group_as_published, reach_of
from imgcluster.memory import require_dense, require_images
from imgcluster.neighbors.neighborhood import Neighborhood, survey
from imgcluster.neighbors.search import Search
from imgcluster.output.folder import OutputFolder
from imgcluster.reading.cache import Cache
from imgcluster.reading.dataset import Dataset, from_files
from imgcluster.reading.scan import scan
from imgcluster.result import Model, PerImage, Result
from imgcluster.settings import Resources, Settings
from imgcluster.similarity import measures

Array = np.ndarray
PathLike = str | os.PathLike[str]


def cluster_folder(
    path: PathLike | Iterable[PathLike],
    n_clusters: int | None = None,
    *,
    out: PathLike | None = None,
    gray: bool = False,
    any_orientation: bool = False,
    embeddings: Any = None,
    preset: str = "default",
    transform: str = "steerable",
    search: str = "auto",
    n_jobs: int | None = None,
    memory_mb: int = MEMORY_MB,
) -> Result:
    """Group the images in folders (searched at any depth), files or lists of paths.

    A file that cannot be read is named in the result's `skipped`. With `out`, the table, summary
    and report are written to that folder, and the next run on it reuses this one's work.
    `embeddings` may also be the path of an .npz file that holds `paths` and `embeddings`. The
    other parameters are those of `ImageClusterer`.
    """
    settings = Settings(n_clusters, preset, transform, gray, any_orientation, search)
    resources = Resources(n_jobs, memory_mb)
    files = scan([path] if isinstance(path, str | os.PathLike) else path)
    check_size(len(files), settings)
    if out is None:
        result = fit(from_files(files, embeddings, resources), settings, resources)
    else:
        with OutputFolder(Path(out)) as folder:
            result = fit_into(folder, files, embeddings, settings, resources)
    warn_if_weak(result)
    return result


def check_size(n_images: int, settings: Settings) -> None:
    require_images(n_images)
    if settings.preset == "paper":
        require_dense(n_images, 8, "The paper preset needs one; the default preset does not.")


def warn_if_weak(result: Result) -> None:
    if result.warning:
        warnings.warn(result.warning, WeakStructureWarning, stacklevel=3)


def fit_into(
    folder: OutputFolder,
    files: list[str],
    embeddings: Any,
    settings: Settings,
    resources: Resources,
) -> Result:
    """Cluster files with the help of the folder's cache, and publish the result there."""
    data = from_files(files, embeddings, resources, folder.cache)
    result = fit(data, settings, resources, folder.cache)
    folder.publish(result)
    return result


def fit(
    data: Dataset, settings: Settings, resources: Resources, cache: Cache | None = None
) -> Result:
    embedded = data.embeddings.shape[1] > 0
    color = not (embedded or settings.gray or settings.preset == "paper")
    color = color and measures.has_color(data.thumbnails)
    measure = measures.choose(settings, color, data.embeddings.shape[1])
    items, item_of = _distinct(measure.items(data.thumbnails, data.embeddings))
    if (settings.n_clusters or 0) > len(items):
        raise InputError(
            f"Cannot make {settings.n_clusters} clusters from {len(items)} distinct "
            f"image{'s' * (len(items) > 1)}. Ask for at most {len(items)}, or leave the number out."
        )
    published = settings.preset == "paper"

    def find_neighbors() -> Neighborhood:
        return survey(Search(measure, items, settings.search, resources), set_aside=not published)

    recipe = repr((measure, settings.search, published))
    near = cache.neighborhood(recipe, items, find_neighbors) if cache else find_neighbors()
    method = group_as_published if published else group
    grouping = method(near, np.bincount(item_of), settings.n_clusters)
    reach = np.maximum(reach_of(near, grouping), measure.copy_distance)
    return _by_image(data, settings, Model(color), item_of, near, grouping, reach)


def assign(fitted: Result, data: Dataset, resources: Resources) -> Result:
    """Give each new image the cluster of its nearest fitted image, or -1 if that is too far."""
    model, known = model_of(fitted), fitted.per_image
    width = known.embeddings.shape[1]
    if data.embeddings.shape[1] != width:
        needed = f"embeddings of length {width}" if width else "no embeddings"
        raise InputError(f"These clusters were made with {needed}; new images need the same.")
    measure = measures.choose(fitted.settings, model.color, width)
    members = np.flatnonzero(fitted.labels >= 0)
    old = measure.items(known.thumbnails[members], known.embeddings[members])
    items = np.vstack([old, measure.items(data.thumbnails, data.embeddings)])
    search = Search(measure, items, fitted.settings.search, resources)
    found = search.nearest(np.arange(len(old), len(items)), np.arange(len(old)), 1)
    nearest, distances = members[found.indices[:, 0]], found.distances[:, 0]
    fits, none = distances <= known.reach[nearest], np.empty(0, np.intp)
    levels = [
        Level(np.where(fits, level.labels[nearest], -1), distances, none, none, level.separation)
        for level in fitted.groupings
    ]
    n = len(data.paths)
    blank = np.empty((n, 0), np.float32)
    per_image = PerImage(
        data.thumbnails, blank, np.full(n, -1), blank.astype(np.int32), blank, blank, blank, blank
    )
    return Result(
        data.paths, data.skipped, "", fitted.settings, None, per_image, levels, fitted.chosen
    )


def model_of(result: Result) -> Model:
    if result.model is None:
        raise InputError(
            "This result only assigns images to another one's clusters. Use that other result."
        )
    return result.model


def _distinct(items: Array) -> tuple[Array, Array]:
    """The distinct items in the order of their hashes, and the item of each image.

    Every later step sees this order, so neither names nor the input's order can change a result.
    """
    digests = np.array([hashlib.blake2b(item, digest_size=16).digest() for item in items], "S16")
    _, firsts, item_of = np.unique(digests, return_index=True, return_inverse=True)
    return items[firsts], item_of


def _by_image(
    data: Dataset,
    settings: Settings,
    model: Model,
    item_of: Array,
    near: Neighborhood,
    grouping: Grouping,
    reach: Array,
) -> Result:
    first = np.unique(item_of, return_index=True)[1]
    leaders = near.leaders[item_of]
    repeated = np.bincount(leaders) > 1
    duplicates = np.where(repeated, np.cumsum(repeated) - 1, -1)[leaders]
    neighbors = np.r_[first, -1][near.nearest[item_of]].astype(np.int32)
    distances = near.nearest_distances[item_of]
    copies = np.flatnonzero(first[item_of] != np.arange(len(item_of)))
    for images, twins in ((copies, first[item_of[copies]]), (first[item_of[copies]], copies)):
        neighbors[images] = np.c_[twins, neighbors[images, :-1]]
        distances[images] = np.c_[np.zeros(len(images)), distances[images, :-1]]
    per_image = PerImage(
        data.thumbnails,
        data.embeddings,
        duplicates,
        neighbors,
        distances,
        grouping.density[item_of],
        grouping.distinctiveness[item_of],
        reach[item_of],
    )
    levels = [
        Level(labels[item_of], to_medoid[item_of], first[medoids], first[summits], separation)
        for labels, to_medoid, medoids, summits, separation in grouping.levels
    ]
    advice = (
        "Try another level, or embeddings from another model."
        if data.embeddings.shape[1]
        else "CW-SSIM compares structure, not meaning. Crop to the object or face, try another "
        "level, or for ordinary photos supply embeddings (--embeddings)."
    )
    warning = grouping.weakness and f"{grouping.weakness} {advice}"
    return Result(
        data.paths, data.skipped, warning, settings, model, per_image, levels, grouping.chosen
    )

"""The method from end to end.

pictures → distance → neighbours → t-nn graph → geodesics → LDPS peaks → medoids → findings
"""

import warnings
from dataclasses import replace

import numpy as np

from imgcluster import assembly, grouping
from imgcluster.errors import InputError, WeakStructureWarning
from imgcluster.findings import Findings, Level
from imgcluster.neighbors.items import distinct
from imgcluster.neighbors.neighborhood import Neighborhood, survey
from imgcluster.neighbors.search import Search
from imgcluster.options import Resources, Settings
from imgcluster.reading.dataset import Dataset
from imgcluster.runtime.memory import require_dense, require_images
from imgcluster.similarity import measures
from imgcluster.store.cache import Cache


def fit(
    data: Dataset, settings: Settings, resources: Resources, cache: Cache | None = None
) -> Findings:
    published, width = settings.preset == "paper", data.embeddings.shape[1]
    color = not (width or settings.gray or published) and measures.has_color(data.thumbnails)
    measure = measures.choose(settings, color, width)
    items, to_items = distinct(measure.items(data.thumbnails, data.embeddings), settings.n_clusters)

    def find_neighbors() -> Neighborhood:
        return survey(Search(measure, items, settings.search, resources), set_aside=not published)

    recipe = repr((measure, settings.search, published))
    near = cache.neighborhood(recipe, items, find_neighbors) if cache else find_neighbors()
    method = grouping.group_as_published if published else grouping.group
    groups = method(near, to_items.counts, settings.n_clusters)
    reach = np.maximum(grouping.reach_of(near, groups), measure.copy_distance)
    return assembly.by_image(data, settings, color, to_items, near, groups, reach)


def assign(fitted: Findings, data: Dataset, resources: Resources) -> Findings:
    """Give each new image the cluster of its nearest fitted image, or -1 if that is too far."""
    model = fitted.require_model()
    width = model.embeddings.shape[1]
    if data.embeddings.shape[1] != width:
        needed = f"embeddings of length {width}" if width else "no embeddings"
        raise InputError(f"These clusters were made with {needed}; new images need the same.")
    measure = measures.choose(fitted.settings, model.color, width)
    members = np.flatnonzero(fitted.labels >= 0)
    old = measure.items(fitted.thumbnails[members], model.embeddings[members])
    items = np.vstack([old, measure.items(data.thumbnails, data.embeddings)])
    search = Search(measure, items, fitted.settings.search, resources)
    found = search.nearest(np.arange(len(old), len(items)), np.arange(len(old)), 1)
    nearest, distances = members[found.indices[:, 0]], found.distances[:, 0]
    fits = distances <= model.reach[nearest]
    levels = [
        Level(np.where(fits, level.labels[nearest], -1), distances, level.separation)
        for level in fitted.groupings
    ]
    new = {"paths": data.paths, "skipped": data.skipped, "thumbnails": data.thumbnails}
    return replace(fitted, **new, warning="", groupings=levels, model=None)  # type: ignore[arg-type]


def check_size(n_images: int, settings: Settings) -> None:
    require_images(n_images)
    if settings.preset == "paper":
        require_dense(n_images, 8, "The paper preset needs one; the default preset does not.")


def warn_if_weak(findings: Findings) -> None:
    if findings.warning:
        warnings.warn(findings.warning, WeakStructureWarning, stacklevel=3)

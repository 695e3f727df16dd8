"""The method from end to end.

pictures → cues → one distance → neighbours → t-nn graph → geodesics → LDPS-medoids → findings
"""

import warnings
from dataclasses import replace

import numpy as np

from imgcluster import advice, assembly, grouping
from imgcluster.errors import InputError, WeakStructureWarning
from imgcluster.findings import Findings
from imgcluster.neighbors.duplicates import find_keepers
from imgcluster.neighbors.items import distinct
from imgcluster.neighbors.neighborhood import survey
from imgcluster.neighbors.search import Search
from imgcluster.options import Resources, Settings
from imgcluster.reading.batches import Recipe
from imgcluster.reading.dataset import Dataset
from imgcluster.runtime.memory import require_dense, require_images
from imgcluster.similarity.measures import as_items
from imgcluster.similarity.weighing import SAMPLE_SIZE, fit_measure
from imgcluster.store.comparisons import Comparisons


def fit(
    data: Dataset, settings: Settings, resources: Resources, saved: Comparisons | None = None
) -> Findings:
    """Group images whose cues have been read. `saved` keeps the costly half between runs."""
    k, published, width = settings.n_clusters, settings.preset == "paper", data.embeddings.shape[1]
    if not data.paths:
        raise InputError("No face was found in any image. Leave `faces` out to group them whole.")
    to_items, hashes = distinct(data.embeddings if width else data.records, k)
    measure, near = saved.load(settings, hashes) if saved else (None, None)

    sample = data.records[to_items.up[:SAMPLE_SIZE]]
    measure = measure or fit_measure(sample, data.recipe, width, settings, resources.n_jobs)
    items = measure.items(data.records, data.embeddings)[to_items.up]

    if near is None:
        near = survey(Search(measure, items, settings.search, resources), set_aside=not published)
        if saved:
            saved.save(settings, hashes, measure, near)

    thumbnails, verdicts = (
        data.records["whole"]["thumbnail"],
        saved.load_verdicts() if saved else {},
    )
    keepers = find_keepers(
        thumbnails,
        data.sources,
        data.inputs,
        to_items,
        near,
        data.detail,
        verdicts,
        resources.n_jobs,
    )
    if saved:
        saved.save_verdicts(verdicts)

    if published:
        groups = grouping.group_as_published(near, k)
    else:
        groups = grouping.group(near, to_items.counts, k, resources.n_jobs)
        if measure.same_distance and k is None:
            groups = grouping.with_same_joined(groups, items["vector"], measure.same_distance)

    findings = assembly.findings_of(data, settings, measure, items, to_items, near, groups, keepers)
    return replace(findings, warning=advice.warning_for(findings, near, groups.clear))


def recipe_of(fitted: Findings, asked: Settings) -> Recipe:
    """How new images must be read to be assigned. Raises if something else is asked for."""
    for name in ("photos", "faces"):
        if getattr(asked, name) and not getattr(fitted.settings, name):
            raise InputError(f"These clusters were made without --{name}. Leave it out.")
    return fitted.require_model().measure.recipe(asked.network)


def assign(fitted: Findings, data: Dataset, resources: Resources) -> Findings:
    """Give each new image the cluster of its nearest fitted image, or -1 if that is too far."""
    model = fitted.require_model()
    if data.embeddings.shape[1] != (width := model.measure.embedding_length):
        needed = f"embeddings of length {width}" if width else "no embeddings"
        raise InputError(f"These clusters were made with {needed}; new images need the same.")
    members = np.flatnonzero(fitted.labels >= 0)
    old = as_items(fitted.thumbnails[members], model.vectors[members])
    items = np.concatenate([old, model.measure.items(data.records, data.embeddings)])
    search = Search(model.measure, items, fitted.settings.search, resources)
    found = search.nearest(np.arange(len(old), len(items)), np.arange(len(old)), 1)
    return assembly.assigned(fitted, data, members[found.indices[:, 0]], found.distances[:, 0])


def check_size(n_images: int, settings: Settings) -> None:
    require_images(n_images)
    if settings.preset == "paper":
        require_dense(n_images, 8, "The paper preset needs one; the default preset does not.")


def warn_if_weak(findings: Findings) -> None:
    if findings.warning:
        warnings.warn(findings.warning, WeakStructureWarning, stacklevel=3)

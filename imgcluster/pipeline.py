"""The method from end to end.

pictures → cues → duplicates and shots → one distance → neighbours
         → t-nn graph → geodesics → LDPS-medoids → findings
"""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from imgcluster.copies.catalog import Catalog
from imgcluster.copies.duplicates import Copies, find_copies
from imgcluster.copies.shots import Series, find_series
from imgcluster.cues.choosing import as_run, measure_for
from imgcluster.errors import InputError, WeakStructureWarning
from imgcluster.grouping import advice, assembly, assigning, levels, people
from imgcluster.grouping.examples import without_examples
from imgcluster.grouping.findings import Findings
from imgcluster.grouping.groups import Grouping
from imgcluster.grouping.images import Images
from imgcluster.grouping.matching import Matcher
from imgcluster.grouping.paper import group_as_published
from imgcluster.names import naming
from imgcluster.names.crowds import N_FELLOWS
from imgcluster.names.given import known_of
from imgcluster.names.guessing import Guesser
from imgcluster.names.seeing import Guide, Siglip
from imgcluster.names.worded import notes_on_words, seen_among_new, with_words
from imgcluster.neighbors.neighborhood import Neighborhood, find_neighborhood
from imgcluster.neighbors.search import Search
from imgcluster.options import Resources, Settings
from imgcluster.reading.batches import Extractor
from imgcluster.reading.dataset import Dataset
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import ByItem
from imgcluster.runtime.memory import require_dense, require_images
from imgcluster.similarity.extractors import CueExtractor
from imgcluster.similarity.measure import Measure
from imgcluster.store.comparisons import Comparisons


def fit(
    data: Dataset,
    settings: Settings,
    resources: Resources,
    given: Any = None,
    saved: Comparisons | None = None,
    siglip: Siglip | None = None,
) -> Findings:
    """Group images whose cues have been read, with the names `given` to any of them.

    `saved` keeps the costly half between runs. Words need a `siglip`.
    """
    saved = saved or Comparisons(None)
    settings, notes = as_run(settings, data.extractor)
    # Words count in k, but need no image.
    k = None if settings.words else settings.n_clusters
    catalog = Catalog.of(data, known_of(given, data, k), k)
    copies = _duplicates(data, settings, resources, saved)
    measure, near = saved.load(settings, catalog)

    if measure is None or near is None:
        series = _series(catalog, settings, resources, saved)
        sample, width = catalog.sample(series.alike), data.embeddings.shape[1]
        measure = measure_for(settings, data.extractor, width, sample, resources.n_jobs)
        items = catalog.items(measure)
        near = find_neighborhood(
            Search(measure, items, settings.search, resources, saved),
            naming.leaders_without_rejected(series.leaders, catalog.name_ids),
            kept=catalog.grouped,
            set_aside=settings.preset != "paper",
        )
        saved.save(settings, catalog, measure, near)
    else:
        items = catalog.items(measure)

    corrections = _corrections(catalog, near) if settings.faces else None
    if corrections:
        near = people.without_links_between(near, catalog.to_items.down[corrections.cannot_link])
    leaders = catalog.to_items.expand(near.leaders)
    images = Images(catalog.to_items, leaders, catalog.known, corrections)
    with parallel.limited_to(resources.n_jobs):
        groups = _groups(catalog, near, measure, items, corrections, settings)
        findings = assembly.findings_of(
            catalog, settings, measure, items, near, groups, copies, images
        )
        if siglip:
            guide = partial(_guide, catalog, near, images)
            findings, guesser = with_words(findings, data, siglip, guide)
            findings = naming.named(findings, groups, images, guesser)
            notes += notes_on_words(findings, data, guesser)
        elif catalog.known.names:
            findings = naming.named(findings, groups, images, Guesser(findings))
    notes += findings.notes + naming.notes_on_k(findings)
    findings = replace(findings, notes=notes, warning=advice.warning_for(findings, near, groups))
    if n_apart := len(data.apart):
        return without_examples(findings, len(data.originals) - n_apart)
    return findings


def _series(
    catalog: Catalog, settings: Settings, resources: Resources, saved: Comparisons
) -> Series:
    """Faces and embeddings are compared by other things than their pictures, so they have none."""
    data, rows = catalog.data, catalog.to_items.up
    if not isinstance(data.extractor, CueExtractor):
        return Series(np.arange(len(rows)), np.arange(len(rows)))
    series, residuals = find_series(
        data.records, rows, catalog.hashes, settings.gray, saved.load_residuals(), resources.n_jobs
    )
    saved.save_residuals(residuals)
    return series


def _duplicates(
    data: Dataset, settings: Settings, resources: Resources, saved: Comparisons
) -> Copies:
    verdicts = saved.load_verdicts()
    copies = find_copies(data, settings.any_orientation, verdicts, resources.n_jobs)
    saved.save_verdicts(verdicts)
    return copies


def _corrections(catalog: Catalog, near: Neighborhood) -> people.Corrections:
    data, to_items = catalog.data, catalog.to_items
    return people.Corrections(
        cannot_link=people.cannot_link_among(data.inputs, data.column("face")),
        vectors=data.column("face"),
        matches=people.matches_of(near, data.clear[to_items.up], to_items),
    )


def _groups(
    catalog: Catalog,
    near: Neighborhood,
    measure: Measure,
    items: ByItem,
    corrections: people.Corrections | None,
    settings: Settings,
) -> Grouping:
    """LDPS-medoids on the t-nn graph, and then whatever else is known about the groups."""
    k = settings.n_clusters and min(settings.n_clusters, int(catalog.grouped.sum()))
    if settings.preset == "paper":
        groups = group_as_published(near, k, with_outliers=not catalog.known.names)
    else:
        groups = levels.group(near, catalog.counts, k)
    if corrections and measure.same_distance and k is None:
        cannot_link = catalog.to_items.down[corrections.cannot_link]
        groups = people.with_same_joined(
            groups, items["vector"], cannot_link, measure.same_distance
        )
    return groups


def _guide(catalog: Catalog, near: Neighborhood, images: Images) -> Guide:
    level, centers = images.level_of(levels.group(near, catalog.counts, None).chosen, False)
    return Guide(centers.medoids, level.confidence)


def siglip_for(settings: Settings, resources: Resources, folder: Path | None) -> Siglip | None:
    """It reads the words now, so that a fault in them shows before any image is read."""
    if not settings.words:
        return None
    siglip = Siglip(settings.gray, resources.n_jobs, folder)
    siglip.of_words(settings.words)
    return siglip


def extractor_of(fitted: Findings, asked: Settings) -> Extractor:
    """How new images must be read to be assigned. Raises if something else is asked for."""
    if asked.words and set(asked.words) != set(fitted.settings.words or ()):
        raise InputError(
            "These clusters were not made with those words. Leave --words out, or give them to "
            "cluster."
        )
    for name in ("photos", "faces"):
        if getattr(asked, name) and not getattr(fitted.settings, name):
            raise InputError(f"These clusters were made without --{name}. Leave it out.")
    return fitted.require_model().measure.extractor(asked.network)


def assign(
    result: Findings,
    data: Dataset,
    resources: Resources,
    guesser: Guesser | None = None,
    folder: Path | None = None,
) -> Findings:
    """Give each new image a cluster of the fitted ones, or -1 if none of those is near enough.

    A `guesser` of `result.with_examples` keeps its work for the next call. `folder` caches what
    SigLIP sees.
    """
    fitted = result.with_examples
    if data.embeddings.shape[1] != (width := fitted.require_model().measure.embedding_length):
        needed = f"embeddings of length {width}" if width else "no embeddings"
        raise InputError(f"These clusters were made with {needed}; new images need the same.")
    matcher = Matcher(fitted, resources)
    found, seen = matcher.matches(data), None
    if not (fitted.teaches or fitted.words):
        return assigning.assigned(result, data, found, None)
    if fitted.words:
        siglip = Siglip(fitted.settings.gray, resources.n_jobs, folder)
        seen = seen_among_new(fitted, data, found, siglip)
    fellows = matcher.fellows(found, N_FELLOWS) if fitted.teaches else None
    with parallel.limited_to(resources.n_jobs):
        guesses = (guesser or Guesser(fitted)).of_new(found, fellows, seen)
    return assigning.assigned(result, data, found, naming.guessed_for_new(fitted, guesses))


def check_size(n_images: int, settings: Settings) -> None:
    require_images(n_images)
    if settings.preset == "paper":
        require_dense(n_images, 8, "The paper preset needs one; the default preset does not.")


def issue_warnings(findings: Findings) -> None:
    for note in findings.notes:
        warnings.warn(note, stacklevel=3)
    if findings.warning:
        warnings.warn(findings.warning, WeakStructureWarning, stacklevel=3)

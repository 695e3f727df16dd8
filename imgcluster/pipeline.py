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
from imgcluster.copies.common import region_of
from imgcluster.copies.duplicates import Copies, find_copies
from imgcluster.copies.shots import Series, find_series
from imgcluster.cues.choosing import as_run, measure_for
from imgcluster.errors import InputError, WeakStructureWarning
from imgcluster.grouping import advice, assembly, assigning, choice, people
from imgcluster.grouping.assembly import Grouped
from imgcluster.grouping.examples import without_examples
from imgcluster.grouping.findings import Findings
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
from imgcluster.reading.dataset import Dataset, read_again
from imgcluster.reading.region import EVERYTHING
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import ByItem
from imgcluster.runtime.memory import require_dense, require_images
from imgcluster.runtime.rows import Budget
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
    k = _needed_k(settings)
    catalog = Catalog.of(data, known_of(given, data, k), k)
    copies = _duplicates(data, settings, resources, saved)
    outline = _group_faces if settings.faces else _group_pictures
    with parallel.limited_to(resources.n_jobs):
        grouped = outline(catalog, settings, resources, saved)
        findings = assembly.findings_of(grouped, data, settings, copies)
        findings, of_names = _with_names(findings, grouped, siglip)
    notes += of_names + findings.notes + naming.notes_on_k(findings)
    warning = advice.warning_for(findings, grouped.near, grouped.grouping)
    findings = replace(findings, notes=notes, warning=warning)
    if n_apart := len(data.apart):
        return without_examples(findings, len(data.originals) - n_apart)
    return findings


def _group_pictures(
    catalog: Catalog, settings: Settings, resources: Resources, saved: Comparisons
) -> Grouped:
    catalog = _without_what_is_common(catalog, settings, resources, saved.folder)
    measure, items, near = _compared(catalog, settings, resources, saved)
    k = _possible_k(catalog, settings)
    if settings.preset == "paper":
        grouping = group_as_published(near, k, with_outliers=not catalog.known.names)
    else:
        grouping = choice.group(near, catalog.counts, k)
    return Grouped(catalog, measure, items, near, grouping)


def _group_faces(
    catalog: Catalog, settings: Settings, resources: Resources, saved: Comparisons
) -> Grouped:
    """The same stages, but two faces in one photo are two people, and a poor face follows."""
    measure, items, near = _compared(catalog, settings, resources, saved)
    corrections = people.corrections_of(catalog.data, catalog.to_items, near)
    cannot_link = catalog.to_items.down[corrections.cannot_link]
    near = people.without_links_between(near, cannot_link)
    k = _possible_k(catalog, settings)
    grouping = choice.group_people(near, catalog.counts, k, items["vector"], cannot_link)
    return Grouped(catalog, measure, items, near, grouping, corrections)


def _without_what_is_common(
    catalog: Catalog, settings: Settings, resources: Resources, folder: Path | None
) -> Catalog:
    """If only a region of the pictures is to be compared, they are read again for that."""
    extractor = catalog.data.extractor
    if not isinstance(extractor, CueExtractor) or (region := region_of(catalog)) == EVERYTHING:
        return catalog
    budget = Budget(resources.memory_bytes, folder)
    data = read_again(catalog.data, replace(extractor, region=region), budget)
    return Catalog.of(data, catalog.known, _needed_k(settings))


def _needed_k(settings: Settings) -> int | None:
    """Words count in k, but need no image."""
    return None if settings.words else settings.n_clusters


def _possible_k(catalog: Catalog, settings: Settings) -> int | None:
    return settings.n_clusters and min(settings.n_clusters, int(catalog.grouped.sum()))


def _compared(
    catalog: Catalog, settings: Settings, resources: Resources, saved: Comparisons
) -> tuple[Measure, ByItem, Neighborhood]:
    """The costly half: the set's measure, its items, and their neighbours."""
    measure, near = saved.load(settings, catalog)
    if measure and near:
        return measure, catalog.items(measure), near
    data, series = catalog.data, _series(catalog, settings, resources, saved)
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
    return measure, items, near


def _series(
    catalog: Catalog, settings: Settings, resources: Resources, saved: Comparisons
) -> Series:
    """Faces and embeddings are compared by other things than their pictures, so they have none."""
    if not isinstance(catalog.data.extractor, CueExtractor):
        own = np.arange(len(catalog.hashes))
        return Series(own, own)
    series, residuals = find_series(
        catalog, settings.gray, saved.load_residuals(), resources.n_jobs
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


def _with_names(
    findings: Findings, grouped: Grouped, siglip: Siglip | None
) -> tuple[Findings, list[str]]:
    """With any names and words laid over the groups; and what there is to say of the words."""
    data, grouping, images = grouped.catalog.data, grouped.grouping, grouped.images
    if siglip:
        findings, guesser = with_words(findings, data, siglip, partial(_guide, grouped))
        findings = naming.named(findings, grouping, images, guesser)
        return findings, notes_on_words(findings, data, guesser)
    if findings.known.names:
        findings = naming.named(findings, grouping, images, Guesser(findings))
    return findings, []


def _guide(grouped: Grouped) -> Guide:
    by_rule = choice.group(grouped.near, grouped.catalog.counts, None).chosen
    level, centers = grouped.images.level_of(by_rule, False)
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
    changed = matcher.changed_elsewhere(data, found)
    if not (fitted.teaches or fitted.words):
        return assigning.assigned(result, data, found, changed, None)
    if fitted.words:
        siglip = Siglip(fitted.settings.gray, resources.n_jobs, folder)
        seen = seen_among_new(fitted, data, found, siglip)
    fellows = matcher.fellows(found, N_FELLOWS) if fitted.teaches else None
    with parallel.limited_to(resources.n_jobs):
        guesses = (guesser or Guesser(fitted)).of_new(found, fellows, seen)
    return assigning.assigned(result, data, found, changed, naming.guessed_for_new(fitted, guesses))


def check_size(n_images: int, settings: Settings) -> None:
    require_images(n_images)
    if settings.preset == "paper":
        require_dense(n_images, 8, "The paper preset needs one; the default preset does not.")


def issue_warnings(findings: Findings) -> None:
    for note in findings.notes:
        warnings.warn(note, stacklevel=3)
    if findings.warning:
        warnings.warn(findings.warning, WeakStructureWarning, stacklevel=3)

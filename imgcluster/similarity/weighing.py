"""Fit the blend to a set, without labels, on a sample of its items.

Two things can be measured of a cue. Its *coherence* is how often an item's neighbours share their
own neighbours, more than by chance. Its *agreement* is how far it sets the neighbours found by
structure apart from other pairs. Colour is always coherent, since it has few dimensions, so it must
earn its weight by agreement. That counts for more where structure is too incoherent to be followed.
"""

from dataclasses import replace

import numpy as np

from imgcluster.errors import InputError
from imgcluster.indexing import Array, ByItem
from imgcluster.options import CUES, Settings
from imgcluster.reading.batches import Recipe
from imgcluster.reading.thumbnails import has_color
from imgcluster.similarity.blend import Blend, VectorCue
from imgcluster.similarity.fixed import CosineMeasure, FaceMeasure, PaperMeasure
from imgcluster.similarity.measures import Measure
from imgcluster.similarity.recipes import Cues
from imgcluster.similarity.tables import (
    FLAT,
    agreement_of,
    coherence_of,
    euclidean,
    off_diagonal,
    spread_of,
)
from imgcluster.similarity.teaching import taught_shares
from imgcluster.similarity.treatments import best_treatment

SAMPLE_SIZE = 768

# A cue's weight against structure's is its trust times (agreement / structure's coherence)².
# Texture comes from the same pyramid as structure, so its agreement says less.
TRUST = {"structure": 1.0, "texture": 0.1, "color": 0.8}
_LEAST_AGREEMENT = 0.1  # Disagreeing with noise is no fault.
# Different things are further apart than this in structure. In a set that is all much nearer,
# structure has little to tell, and colour need not agree with it.
_DIFFERENT = 0.4
_LEAST_SHARE = 0.02
_MOST_ODDS = 4

_ROUNDING = 1e-4  # Distances that spread no more than this are all alike.

# Whitening stops at directions with this share of the widest one's spread, which are mostly noise.
_WHITENING_FLOOR = 0.05
_LEAST_DEVIATION = 0.05  # As a share of the mean one.
_MOST_AXES = 128


def fit_measure(
    sample: ByItem,
    recipe: Recipe,
    embedding_length: int,
    settings: Settings,
    n_jobs: int | None,
    examples: tuple[Array, Array] | None = None,
) -> Measure:
    """The measure for a set, from the records of a random sample of its items.

    `examples` are the records of named items, and a number for each one's name.
    """
    if embedding_length:
        return CosineMeasure(embedding_length)
    if settings.faces:
        return FaceMeasure()
    if not isinstance(recipe, Cues):
        return PaperMeasure(settings.wavelet, settings.any_orientation)
    names = _usable_cues(sample, settings) + ["network"] * bool(recipe.network)
    blend, table = best_treatment(sample, settings, n_jobs)
    values = {name: blend.values(sample, name) for name in names if name != "structure"}
    cues = {name: _vector_cue(name, values[name]) for name in values}
    tables = {"structure": table} if "structure" in names else {}
    tables |= {name: euclidean(cue.vectors(values[name])) for name, cue in cues.items()}
    # Flat cards have no structure, and copies of one picture have nothing at all.
    varied = {name: table for name, table in tables.items() if spread_of(table) > _ROUNDING}
    seen = varied.pop("network", None)
    shares = _shares(varied) if varied else {names[0]: 1.0}
    if seen is not None:
        shares = _with_network(shares, tables)
    if examples and len(examples[1]) > 2:
        shares = _taught(shares, blend, cues, tables, *examples)
    return _scaled(replace(blend, network=recipe.network), sample, cues, tables, shares)


def _taught(
    shares: dict[str, float],
    blend: Blend,
    cues: dict[str, VectorCue],
    tables: dict[str, Array],
    records: Array,
    codes: Array,
) -> dict[str, float]:
    own = {name: euclidean(cue.vectors(blend.values(records, name))) for name, cue in cues.items()}
    own["structure"] = blend.table(blend.items(records))
    spreads = {name: spread_of(table) for name, table in tables.items()}
    scaled = {name: own[name] / spread for name, spread in spreads.items() if spread > _ROUNDING}
    return _without_slight(taught_shares(scaled, codes, shares))


def _usable_cues(sample: Array, settings: Settings) -> list[str]:
    colored = not settings.gray and has_color(sample["whole"]["thumbnail"])
    names = [name for name in CUES if name in (settings.cues or CUES)]
    if names == ["color"] and not colored:
        cause = "--gray drops it" if settings.gray else "the images are gray"
        raise InputError(f"Colour is the only cue, but {cause}. Add structure or texture.")
    return [name for name in names if colored or name != "color"]


def _vector_cue(name: str, values: Array) -> VectorCue:
    """Colour's bins share one unit. Other values are standardised, and half whitened."""
    values = values.astype(np.float32)
    mean = values.mean(0)
    if name == "color":
        return VectorCue(name, mean, np.empty((len(mean), 0), np.float32))
    deviations = values.std(0)
    deviations += _LEAST_DEVIATION * deviations.mean() + FLAT
    standard = (values - mean) / deviations
    _, spreads, axes = np.linalg.svd(standard, full_matrices=len(mean) <= _MOST_AXES)
    spreads, axes = spreads[:_MOST_AXES], axes[:_MOST_AXES]
    spreads = np.pad(spreads, (0, len(axes) - len(spreads))) / max(spreads[0], FLAT)
    return VectorCue(name, mean, axes.T / deviations[:, None] / np.sqrt(spreads + _WHITENING_FLOOR))


def _shares(tables: dict[str, Array]) -> dict[str, float]:
    """The first cue, which is structure unless that is left out, judges the others."""
    (first, judge), *others = tables.items()
    weights = {first: 1.0}
    sameness = (
        max(1.0, _DIFFERENT / float(off_diagonal(judge).mean())) if first == "structure" else 1.0
    )
    for name, table in others:
        agreement = agreement_of(table, judge)
        benefit = _LEAST_AGREEMENT * (sameness**2 if name == "color" else 1)
        weights[name] = TRUST[name] * (max(agreement, benefit) / coherence_of(judge)) ** 2
    return _without_slight(weights)


def _without_slight(weights: dict[str, float]) -> dict[str, float]:
    """As shares of 1. Structure always stays, since bursts are found by it."""
    least = _LEAST_SHARE * sum(weights.values())
    kept = {name: max(w, least) for name, w in weights.items() if w >= least or name == "structure"}
    return {name: weight / sum(kept.values()) for name, weight in kept.items()}


def _with_network(shares: dict[str, float], tables: dict[str, Array]) -> dict[str, float]:
    """A network sees other things than the rest, so it need not agree. The more coherent leads."""
    rest = np.sum(
        [share * tables[n] / max(spread_of(tables[n]), FLAT) for n, share in shares.items()], 0
    )
    odds = (coherence_of(tables["network"]) / coherence_of(rest)) ** 2
    odds = float(np.clip(odds, 1 / _MOST_ODDS, _MOST_ODDS)) * spread_of(rest)
    return {name: share / (1 + odds) for name, share in (shares | {"network": odds}).items()}


def _scaled(
    blend: Blend,
    sample: Array,
    cues: dict[str, VectorCue],
    tables: dict[str, Array],
    shares: dict[str, float],
) -> Blend:
    """The blend in which each cue's distances spread by its share, and typically add up to 1."""
    scales = {name: share / max(spread_of(tables[name]), FLAT) for name, share in shares.items()}
    total = np.sum([scale * tables[name] for name, scale in scales.items()], 0)
    if spread_of(total) > FLAT:
        typical = float(np.mean(off_diagonal(total)))
        scales = {name: scale / typical for name, scale in scales.items()}
    else:
        scales = dict.fromkeys(shares, 1.0)

    def sketch_scale(name: str, sketch_table: Array) -> float:
        """Squared distances between sketches should vary as the cue's part of the blend does."""
        wanted = scales[name] * spread_of(tables[name])
        return (max(wanted, FLAT) / max(spread_of(sketch_table**2), FLAT)) ** 0.5

    scaled = tuple(
        cue._replace(
            scale=scales[name], share=shares[name], sketch_scale=sketch_scale(name, tables[name])
        )
        for name, cue in cues.items()
        if name in shares
    )
    if "structure" not in shares:
        return replace(blend, relit=False, structure_scale=0.0, vector_cues=scaled)
    sketches = blend.sketch(blend.rows(blend.items(sample)))
    return replace(
        blend,
        structure_scale=scales["structure"],
        structure_sketch_scale=sketch_scale("structure", euclidean(sketches)),
        vector_cues=scaled,
    )

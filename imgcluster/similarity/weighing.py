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
from imgcluster.runtime import parallel
from imgcluster.similarity.blend import Blend, VectorCue
from imgcluster.similarity.fixed import CosineMeasure, FaceMeasure, PaperMeasure
from imgcluster.similarity.measures import Measure
from imgcluster.similarity.recipes import Cues
from imgcluster.similarity.teaching import taught_shares

SAMPLE_SIZE = 768
_NEIGHBORS = 10

# A cue's weight against structure's is its trust times (agreement / structure's coherence)².
# Texture comes from the same pyramid as structure, so its agreement says less.
TRUST = {"structure": 1.0, "texture": 0.1, "color": 0.8}
_LEAST_AGREEMENT = 0.1  # Disagreeing with noise is no fault.
# Different things are further apart than this in structure. In a set that is all much nearer,
# structure has little to tell, and colour need not agree with it.
_DIFFERENT = 0.4
_LEAST_COHERENCE = 0.02
_LEAST_SHARE = 0.02
_MOST_ODDS = 4

# Framing or evening the light loses something too, so it must raise coherence by this factor.
_CLEAR_GAIN = 1.2
_LEAST_FRAMABLE = 0.1
# Objects at random places are coherent too, by place. If framing finds quite other neighbours,
# place was what had counted, and framing need not gain.
_OTHER_NEIGHBORS = 0.5
# Items this much nearer than usual are copies, on which all cues would agree.
_COPY = 0.1
_FLAT = 1e-6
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
    blend, table = _best_treatment(sample, settings, n_jobs)
    if (kept := _without_copies(table)).sum() > 2:
        sample, table = sample[kept], table[np.ix_(kept, kept)]
    values = {name: blend.values(sample, name) for name in names if name != "structure"}
    cues = {name: _vector_cue(name, values[name]) for name in values}
    tables = {"structure": table} if "structure" in names else {}
    tables |= {name: _euclidean(cue.vectors(values[name])) for name, cue in cues.items()}
    # Flat cards have no structure, and copies of one picture have nothing at all.
    varied = {name: table for name, table in tables.items() if _spread(table) > _ROUNDING}
    seen = varied.pop("network", None)
    shares = _shares(varied) if varied else {names[0]: 1.0}
    if seen is not None:
        shares = _with_network(shares, tables)
    if examples and len(examples[1]) > 2:
        records, codes = examples
        known = {
            name: _euclidean(cue.vectors(blend.values(records, name))) for name, cue in cues.items()
        }
        known["structure"] = blend.table(blend.items(records))
        spreads = {name: _spread(table) for name, table in tables.items()}
        known = {
            name: known[name] / spread for name, spread in spreads.items() if spread > _ROUNDING
        }
        shares = _without_slight(taught_shares(known, codes, shares))
    return _scaled(replace(blend, network=recipe.network), sample, cues, tables, shares)


def _usable_cues(sample: Array, settings: Settings) -> list[str]:
    colored = not settings.gray and has_color(sample["whole"]["thumbnail"])
    names = [name for name in CUES if name in (settings.cues or CUES)]
    if names == ["color"] and not colored:
        cause = "--gray drops it" if settings.gray else "the images are gray"
        raise InputError(f"Colour is the only cue, but {cause}. Add structure or texture.")
    return [name for name in names if colored or name != "color"]


def _best_treatment(sample: Array, settings: Settings, n_jobs: int | None) -> tuple[Blend, Array]:
    """Structure alone, framed or relit where that makes it clearly more coherent; and its table."""
    framable = (sample["whole"]["thumbnail"] != sample["framed"]["thumbnail"]).any(1).mean()
    blends = [
        Blend(settings.wavelet, settings.any_orientation, framed, relit)
        for framed in ([False, True] if framable > _LEAST_FRAMABLE else [False])
        for relit in (False, True)
    ]
    tasks = [(blend, blend.items(sample)) for blend in blends]
    tables = list(parallel.run(Blend.table, tasks, "Weighing cues", n_jobs, local=True))
    kept = _without_copies(tables[0])
    plain, *_ = trimmed = [table[np.ix_(kept, kept)] for table in tables]
    merits = []
    for blend, table in zip(blends, trimmed, strict=True):
        placed = blend.framed and _agreement(trimmed[2], plain) < _OTHER_NEIGHBORS
        merits.append(_coherence(table) / _CLEAR_GAIN ** (len(blend.treatments) - 2 * placed))
    best = int(np.argmax(merits))
    return blends[best], tables[best]


def _without_copies(table: Array) -> Array:
    return ~np.tril(table < _COPY * np.median(table), -1).any(1)


def _vector_cue(name: str, values: Array) -> VectorCue:
    """Colour's bins share one unit. Other values are standardised, and half whitened."""
    values = values.astype(np.float32)
    mean = values.mean(0)
    if name == "color":
        return VectorCue(name, mean, np.empty((len(mean), 0), np.float32))
    deviations = values.std(0)
    deviations += _LEAST_DEVIATION * deviations.mean() + _FLAT
    standard = (values - mean) / deviations
    _, spreads, axes = np.linalg.svd(standard, full_matrices=len(mean) <= _MOST_AXES)
    spreads, axes = spreads[:_MOST_AXES], axes[:_MOST_AXES]
    spreads = np.pad(spreads, (0, len(axes) - len(spreads))) / max(spreads[0], _FLAT)
    return VectorCue(name, mean, axes.T / deviations[:, None] / np.sqrt(spreads + _WHITENING_FLOOR))


def _euclidean(vectors: Array) -> Array:
    vectors = vectors.astype(np.float64)
    products = vectors @ vectors.T
    return np.sqrt(np.maximum(products.diagonal()[:, None] + products.diagonal() - 2 * products, 0))


def _others(table: Array) -> Array:
    """Each row without its own column."""
    return table[~np.eye(len(table), dtype=bool)].reshape(len(table), -1)


def _spread(table: Array) -> float:
    return float(_others(table).std()) if len(table) > 2 else 0.0


def _neighbors(table: Array) -> Array:
    count = min(_NEIGHBORS, max(2, len(table) // 4), len(table) - 1)
    return np.argsort(table - np.eye(len(table)), axis=1, kind="stable")[:, 1 : count + 1]


def _coherence(table: Array) -> float:
    near = _neighbors(table)
    if not near.size:
        return 1.0
    shared = (near[near][:, :, :, None] == near[:, None, None]).any(3).mean()
    # A few bland images are near everything, and lists share those even in noise.
    chance = (np.bincount(near.ravel()) ** 2).sum() / near.size / len(near)
    return max(float((shared - chance) / max(1 - chance, _FLAT)), _LEAST_COHERENCE)


def _separation(table: Array, near: Array) -> float:
    """By how many deviations the pairs in `near` are closer than their rows' other pairs."""
    others = _others(table)
    gains = others.mean(1) - np.take_along_axis(table, near, 1).mean(1)
    return float(np.mean(gains / np.maximum(others.std(1), _FLAT)))


def _agreement(table: Array, judge: Array) -> float:
    """How far `table` sets the judge's neighbours apart, over how far the judge itself does."""
    if len(judge) < 3:
        return 1.0
    near = _neighbors(judge)
    return _separation(table, near) / max(_separation(judge, near), _FLAT)


def _shares(tables: dict[str, Array]) -> dict[str, float]:
    """The first cue, which is structure unless that is left out, judges the others."""
    (first, judge), *others = tables.items()
    weights = {first: 1.0}
    sameness = max(1.0, _DIFFERENT / float(_others(judge).mean())) if first == "structure" else 1.0
    for name, table in others:
        agreement = _agreement(table, judge)
        benefit = _LEAST_AGREEMENT * (sameness**2 if name == "color" else 1)
        weights[name] = TRUST[name] * (max(agreement, benefit) / _coherence(judge)) ** 2
    return _without_slight(weights)


def _without_slight(weights: dict[str, float]) -> dict[str, float]:
    """As shares of 1. Structure always stays, since bursts are found by it."""
    least = _LEAST_SHARE * sum(weights.values())
    kept = {name: max(w, least) for name, w in weights.items() if w >= least or name == "structure"}
    return {name: weight / sum(kept.values()) for name, weight in kept.items()}


def _with_network(shares: dict[str, float], tables: dict[str, Array]) -> dict[str, float]:
    """A network sees other things than the rest, so it need not agree. The more coherent leads."""
    rest = np.sum(
        [share * tables[n] / max(_spread(tables[n]), _FLAT) for n, share in shares.items()], 0
    )
    odds = (_coherence(tables["network"]) / _coherence(rest)) ** 2
    odds = float(np.clip(odds, 1 / _MOST_ODDS, _MOST_ODDS)) * _spread(rest)
    return {name: share / (1 + odds) for name, share in (shares | {"network": odds}).items()}


def _scaled(
    blend: Blend,
    sample: Array,
    cues: dict[str, VectorCue],
    tables: dict[str, Array],
    shares: dict[str, float],
) -> Blend:
    """The blend in which each cue's distances spread by its share, and typically add up to 1."""
    scales = {name: share / max(_spread(tables[name]), _FLAT) for name, share in shares.items()}
    total = np.sum([scale * tables[name] for name, scale in scales.items()], 0)
    if _spread(total) > _FLAT:
        typical = float(np.mean(_others(total)))
        scales = {name: scale / typical for name, scale in scales.items()}
    else:
        scales = dict.fromkeys(shares, 1.0)

    def sketch_scale(name: str, sketch_table: Array) -> float:
        """Squared distances between sketches should vary as the cue's part of the blend does."""
        wanted = scales[name] * _spread(tables[name])
        return (max(wanted, _FLAT) / max(_spread(sketch_table**2), _FLAT)) ** 0.5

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
        structure_sketch_scale=sketch_scale("structure", _euclidean(sketches)),
        vector_cues=scaled,
    )

"""Fit the blend to a set, without labels, on a sample of its items.

Two things can be measured of a cue. Its *coherence* is how often an item's neighbours share their
own neighbours, more than by chance. Its *agreement* is how far it sets the neighbours found by
structure apart from other pairs. Colour is always coherent, since it has few dimensions, so it must
earn its weight by agreement. That counts for more where structure is too incoherent to be followed.
"""

from dataclasses import replace

import numpy as np

from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices
from imgcluster.similarity.blend import Blend, VectorTerm
from imgcluster.similarity.cue import Cue, ThumbnailCue, VectorCue
from imgcluster.similarity.cw_ssim import BATCH, sketches_of
from imgcluster.similarity.tables import (
    FLAT,
    agreement_of,
    coherence_of,
    deviation_of,
    euclidean,
    off_diagonal,
)
from imgcluster.similarity.treatments import best_treatment

SAMPLE_SIZE = 768
_MOST_ODDS = 4
_ROUNDING = 1e-4  # Distances that deviate no more than this are all alike.

Tables = dict[Cue, Array]  # The distances between all items of a sample.
Shares = dict[Cue, float]


def fit_blend(untreated: Blend, cues: list[Cue], sample: Array, n_jobs: int | None) -> Blend:
    """The blend of these cues for a set, from the records of a random sample of its items.

    `untreated` is a blend of CW-SSIM alone, which chooses the treatments even if it is no cue.
    """
    blend = best_treatment(untreated, sample, n_jobs)
    terms = {cue: _term_of(cue, blend, sample) for cue in cues if isinstance(cue, VectorCue)}
    tables = _tables_of(sample, blend, cues, terms, n_jobs)
    return _scaled(blend, sample, terms, tables, _shares(tables))


def _term_of(cue: VectorCue, blend: Blend, sample: Array) -> VectorTerm:
    values = blend.values(sample, cue).astype(np.float32)
    return VectorTerm(cue, values.mean(0), cue.fitted_axes(values))


def _tables_of(
    records: Array,
    blend: Blend,
    cues: list[Cue],
    terms: dict[VectorCue, VectorTerm],
    n_jobs: int | None,
) -> Tables:
    def table(cue: Cue) -> Array:
        if not isinstance(cue, VectorCue):
            return blend.table(blend.items(records), n_jobs)
        return euclidean(terms[cue].vectors(blend.values(records, cue)))

    return {cue: table(cue) for cue in cues}


def _shares(tables: Tables) -> Shares:
    # Flat cards have no structure, and copies of one picture have nothing at all.
    varied = [cue for cue in tables if deviation_of(tables[cue]) > _ROUNDING]
    judged = {cue: tables[cue] for cue in varied if cue.trust is not None}
    shares = _by_agreement(judged) if judged else {next(iter(tables)): 1.0}
    for cue in varied:
        if cue.trust is None:
            shares = _with_independent(shares, cue, tables)
    return shares


def _by_agreement(tables: Tables) -> Shares:
    """The first cue leads. Another weighs its trust times (agreement / the leader's coherence)²."""
    (leader, judge), *others = tables.items()
    of_leader = float(off_diagonal(judge).mean()) if isinstance(leader, ThumbnailCue) else np.inf
    weights, coherence = {leader: 1.0}, coherence_of(judge)
    for cue, table in others:
        assert isinstance(cue, VectorCue) and cue.trust is not None
        least = cue.least_agreement(float(off_diagonal(table).mean()), of_leader)
        agreement = max(agreement_of(table, judge), least)
        weights[cue] = cue.trust * (agreement / coherence) ** 2
    return {cue: weight / sum(weights.values()) for cue, weight in weights.items()}


def _with_independent(shares: Shares, cue: Cue, tables: Tables) -> Shares:
    """A cue that sees other things than the rest need not agree. The more coherent side leads."""
    rest = _total(_unit_scales(shares, tables), tables)
    odds = (coherence_of(tables[cue]) / coherence_of(rest)) ** 2
    odds = float(np.clip(odds, 1 / _MOST_ODDS, _MOST_ODDS)) * deviation_of(rest)
    return {each: share / (1 + odds) for each, share in (shares | {cue: odds}).items()}


def _unit_scales(shares: Shares, tables: Tables) -> Shares:
    """The scales at which the deviation of each cue's distances is its share."""
    return {cue: share / max(deviation_of(tables[cue]), FLAT) for cue, share in shares.items()}


def _total(scales: Shares, tables: Tables) -> Array:
    return np.sum([scale * tables[cue] for cue, scale in scales.items()], 0)


def _scaled(
    blend: Blend, sample: Array, terms: dict[VectorCue, VectorTerm], tables: Tables, shares: Shares
) -> Blend:
    """The blend in which each cue's deviation goes by its share, and a typical distance is 1."""
    scales = _unit_scales(shares, tables)
    total = _total(scales, tables)
    if deviation_of(total) > FLAT:
        typical = float(np.mean(off_diagonal(total)))
        scales = {cue: scale / typical for cue, scale in scales.items()}
    else:
        scales = dict.fromkeys(shares, 1.0)

    def sketch_scale(cue: Cue, sketch_table: Array) -> float:
        """Squared distances between sketches should vary as the cue's part of the blend does."""
        wanted = scales[cue] * deviation_of(tables[cue])
        return (max(wanted, FLAT) / max(deviation_of(sketch_table**2), FLAT)) ** 0.5

    vector_terms = tuple(
        term._replace(
            scale=scales[cue], sketch_scale=sketch_scale(cue, tables[cue]), share=shares[cue]
        )
        for cue, term in terms.items()
        if cue in shares
    )
    first, cw_ssim = blend.thumbnail_term, blend.cw_ssim
    if not (first and cw_ssim and first.cue in shares):
        return replace(blend, relit=False, thumbnail_term=None, vector_terms=vector_terms)
    grays = blend.grays(blend.items(sample))
    sketches = [sketches_of(cw_ssim.subbands(grays[part])) for part in slices(len(grays), BATCH)]
    first = first._replace(
        scale=scales[first.cue],
        sketch_scale=sketch_scale(first.cue, euclidean(np.vstack(sketches))),
    )
    return replace(blend, thumbnail_term=first, vector_terms=vector_terms)

"""What is done to all of a set's pictures before they are compared, chosen on a sample of them.

Each treatment loses something on pictures that do not need it. Where one is needed, the evidence
is of another order than chance, so each test below has a wide gap around its bar.
"""

from dataclasses import replace

import numpy as np

from imgcluster.options import N_NEIGHBORS
from imgcluster.reading.thumbnails import turned
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array
from imgcluster.similarity import angles
from imgcluster.similarity.blend import HALF_TURN, QUARTER_TURNS, Blend
from imgcluster.similarity.extractors import are_framed
from imgcluster.similarity.tables import agreement_of, coherence_of, neighbors_in
from imgcluster.similarity.turns import are_one_shape, match_when_turned

_SAMPLE_SIZE = 384
_LEAST_FRAMED = 0.1
# Objects lie anywhere if those that are alike once framed are hardly alike as they lie. That
# agreement is under 0.2 for scattered objects, and over 0.45 for others.
_SCATTERED = 0.35
# Objects lie at any angle if those that are alike once levelled did not lie alike. That concord is
# under 0.3 for such objects, and over 0.5 for upright ones.
_ANY_ANGLE = 0.4
_SQUARE = 0.7  # Their squareness is under 0.4, and over 0.95 for pages that were fed sideways.
_LEAST_LEVELLED = 1 / 3  # A few framed objects must not turn a set of photos.
_MOST_OBJECTS = 256
_ALIKE = 3
# Otherwise framing, or evening the light, must raise coherence by this factor.
_LEAST_GAIN = 1.2


def best_treatment(untreated: Blend, sample: Array, n_jobs: int | None) -> Blend:
    """A blend of CW-SSIM alone, treated as the sample needs."""
    sample = sample[:_SAMPLE_SIZE]
    views = _views(untreated, sample, n_jobs)
    blends = [replace(view, relit=relit) for relit in (False, True) for view in views]
    tasks = [(blend, blend.items(sample), 1) for blend in blends]
    tables = list(parallel.run(Blend.table, tasks, "Weighing cues", n_jobs, local=True))

    # Where objects lie anywhere, those in one place are coherent too, and mean nothing.
    agreement = agreement_of(tables[0], tables[1]) if len(views) == 2 else 1
    merits = {}
    for blend, table in zip(blends, tables, strict=True):
        merit = coherence_of(table) * (1 if blend.framed else min(1, agreement / _SCATTERED))
        merits[blend] = merit / _LEAST_GAIN ** len(blend.treatments)  # Each must pay its way.
    best = max(merits, key=merits.__getitem__)
    if best.turns != (0,):
        return best
    as_they_lie = tables[blends.index(best)][:_MOST_OBJECTS, :_MOST_OBJECTS]
    return replace(best, turned=_turns(best, sample[:_MOST_OBJECTS], as_they_lie, n_jobs))


def _turns(blend: Blend, sample: Array, as_they_lie: Array, n_jobs: int | None) -> tuple[int, ...]:
    if len(sample) <= N_NEIGHBORS:
        return ()
    cw_ssim, grays = blend.cw_ssim, blend.grays(blend.items(sample))
    assert cw_ssim
    rows = cw_ssim.rows(grays)

    def table(turn: int) -> Array:
        found = np.full_like(as_they_lie, np.nan)
        cw_ssim.fill_table(found, cw_ssim.rows(turned(grays, turn)), rows)
        return np.minimum(found, found.T)  # One picture's turn is the other's turn back.

    by_quarter, by_half = parallel.run(table, [(1,), (2,)], None, n_jobs, local=True)
    for turns, with_turn in ((QUARTER_TURNS, by_quarter), (HALF_TURN, by_half)):
        if match_when_turned(as_they_lie, with_turn):
            return () if are_one_shape(as_they_lie, with_turn) else turns
    return ()


def _views(untreated: Blend, sample: Array, n_jobs: int | None) -> list[Blend]:
    """The ways to look at the pictures that are worth a trial: whole, framed, or levelled."""
    objects = sample[are_framed(sample)]
    share = len(objects) / len(sample)
    if share > _LEAST_LEVELLED and _lie_at_any_angle(objects, untreated, n_jobs):
        return [replace(untreated, framed=True, levelled=True)]
    if share > _LEAST_FRAMED:
        return [untreated, replace(untreated, framed=True)]
    return [untreated]


def _lie_at_any_angle(objects: Array, untreated: Blend, n_jobs: int | None) -> bool:
    if len(objects) <= _ALIKE:
        return False
    objects = objects[:_MOST_OBJECTS]
    blend = replace(untreated, any_orientation=False, framed=True, levelled=True)
    alike = neighbors_in(blend.table(blend.items(objects), n_jobs))[:, :_ALIKE]
    thumbnails = objects["framed"]["thumbnail"]
    if angles.squareness(thumbnails, alike) > _SQUARE:
        return False
    return angles.concord(thumbnails, alike) < _ANY_ANGLE

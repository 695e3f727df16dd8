"""What is done to all of a set's pictures before they are compared, chosen on a sample of them.

Each treatment loses something on pictures that do not need it. Where one is needed, the evidence
is of another order than chance, so each test below has a wide gap around its bar.
"""

from dataclasses import replace

from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array
from imgcluster.similarity import angles
from imgcluster.similarity.blend import Blend
from imgcluster.similarity.extractors import are_framed
from imgcluster.similarity.tables import agreement_of, coherence_of, neighbors_in

_SAMPLE_SIZE = 384
_LEAST_FRAMED = 0.1
# Objects lie anywhere if those that are alike once framed are hardly alike as they lie. That
# agreement is under 0.2 for scattered objects, and over 0.45 for others.
_SCATTERED = 0.35
# Objects lie at any angle if those that are alike once levelled did not lie alike. That concord is
# under 0.3 for such objects, and over 0.5 for upright ones.
_ANY_ANGLE = 0.4
_LEAST_LEVELLED = 1 / 3  # A few framed objects must not turn a set of photos.
_MOST_OBJECTS = 256
_ALIKE = 3
# Otherwise framing, or evening the light, must raise coherence by this factor.
_CLEAR_GAIN = 1.2


def best_treatment(untreated: Blend, sample: Array, n_jobs: int | None) -> Blend:
    """A blend of CW-SSIM alone, treated as the sample needs."""
    sample = sample[:_SAMPLE_SIZE]
    views = _views(untreated, sample, n_jobs)
    blends = [replace(view, relit=relit) for relit in (False, True) for view in views]
    tasks = [(blend, blend.items(sample), 1) for blend in blends]
    tables = list(parallel.run(Blend.table, tasks, "Weighing cues", n_jobs, local=True))

    has_both_views = len(views) == 2
    are_scattered = has_both_views and agreement_of(tables[0], tables[1]) < _SCATTERED
    merits = {}
    for blend, table in zip(blends, tables, strict=True):
        if blend.framed or not are_scattered:
            merits[blend] = coherence_of(table)
            for _ in blend.treatments:  # Each must pay its way.
                merits[blend] /= _CLEAR_GAIN
    return max(merits, key=merits.__getitem__)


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
    return bool(angles.concord(objects["framed"]["thumbnail"], alike) < _ANY_ANGLE)

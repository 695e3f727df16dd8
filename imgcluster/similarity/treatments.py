"""What is done to all of a set's pictures before they are compared, chosen on a sample of them.

Each treatment loses something on pictures that do not need it. Where one is needed, the evidence
is of another order than chance, so each test below has a wide gap around its bar.
"""

from dataclasses import replace

import numpy as np

from imgcluster.indexing import Array
from imgcluster.runtime import parallel
from imgcluster.similarity import angles
from imgcluster.similarity.blend import Blend
from imgcluster.similarity.recipes import are_framed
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


def best_treatment(whole: Blend, sample: Array, n_jobs: int | None) -> Blend:
    """Structure alone, treated as the sample needs."""

    def tables_of(blends: list[Blend]) -> list[Array]:
        tasks = [(blend, blend.items(sample), 1) for blend in blends]
        return list(parallel.run(Blend.table, tasks, "Weighing cues", n_jobs, local=True))

    sample = sample[:_SAMPLE_SIZE]
    objects = are_framed(sample)
    views = [whole, replace(whole, framed=True)] if objects.mean() > _LEAST_FRAMED else [whole]
    if objects.mean() > _LEAST_LEVELLED and _lie_at_any_angle(sample[objects], whole, n_jobs):
        views = [replace(whole, framed=True, levelled=True)]
    blends = [replace(view, relit=relit) for relit in (False, True) for view in views]
    tables = tables_of(blends)
    scattered = len(views) > 1 and agreement_of(tables[0], tables[1]) < _SCATTERED
    merits = [
        coherence_of(table) / _CLEAR_GAIN ** len(blend.treatments)
        if blend.framed or not scattered
        else 0
        for blend, table in zip(blends, tables, strict=True)
    ]
    return blends[int(np.argmax(merits))]


def _lie_at_any_angle(objects: Array, whole: Blend, n_jobs: int | None) -> bool:
    if len(objects) <= _ALIKE:
        return False
    objects = objects[:_MOST_OBJECTS]
    blend = replace(whole, any_orientation=False, framed=True, levelled=True)
    alike = neighbors_in(blend.table(blend.items(objects), n_jobs))[:, :_ALIKE]
    return bool(angles.concord(objects["framed"]["thumbnail"], alike) < _ANY_ANGLE)

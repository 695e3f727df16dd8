"""New images of a kind that has no name.

One such image looks like a hard case of some named kind. Several give themselves away: they are
nearer to each other than to any fitted image, and all their guesses are unsure.
"""

import numpy as np

from imgcluster.runtime.indexing import Array

N_FELLOWS = 5
_STEPS = 3
_LEAST_RANK = 0.2
_SURE = 0.6  # A crowd of this confidence stands, however much surer the fitted pictures are.


def in_unsure_crowds(confidence: Array, usual: Array, fellows: Array) -> Array:
    """Whether each new image lies among new ones that are less sure than most fitted pictures.

    `usual` has the confidence of those pictures. `fellows` has each new image's nearest images,
    with -1 for a fitted one, which vouches for it.
    """
    ranks = np.searchsorted(np.sort(usual), confidence) / len(usual)
    return (_averaged(ranks, fellows) < _LEAST_RANK) & (_averaged(confidence, fellows) < _SURE)


def _averaged(values: Array, fellows: Array) -> Array:
    for _ in range(_STEPS):
        values = np.c_[values, np.append(values, 1)[fellows]].mean(1)
    return values

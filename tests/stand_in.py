"""A SigLIP that knows the fixture's pictures by heart, and needs no weights."""

import numpy as np

from imgcluster.networks import siglip

SUBJECTS = "astronaut camera chelsea coffee coins rocket gravel page".split()


def _axis(number):
    return np.eye(siglip.WIDTH)[number]


class StandIn:
    """A phrase that ends in a picture's subject has a logit of 0 on it, and all others -10."""

    def __init__(self, pictures):
        self._subjects = [name.split("/")[0] for name in pictures]
        self._pixels = np.array([self._small(picture) for picture in pictures.values()])
        self.n_seen = self.n_read = 0

    @staticmethod
    def _small(picture):
        return np.asarray(picture.convert("L").resize((16, 16)), float).ravel()

    def vector(self, picture, n_turns):
        self.n_seen += 1
        nearest = np.abs(self._pixels - self._small(picture)).sum(1).argmin()
        own = _axis(SUBJECTS.index(self._subjects[nearest]))
        return (2.93 * _axis(-1) + 10 * own) / siglip.LOGIT_SCALE

    def text_vectors(self, texts, n_jobs):
        self.n_read += len(texts)
        ends = [text.split()[-1] for text in texts]
        return np.array([_axis(-1) + _axis([*SUBJECTS, end].index(end)) for end in ends])

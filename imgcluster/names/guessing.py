"""What names would do to a finished result, and which images are most worth naming.

All of it runs on the stored graph, so it compares no images and leaves the cues' weights alone.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from imgcluster.graph.propagation import propagate, propagate_names, step_of
from imgcluster.graph.weights import weights_of
from imgcluster.grouping.findings import Findings
from imgcluster.names.known import UNNAMED
from imgcluster.names.naming import by_leader, unclaimed
from imgcluster.runtime.indexing import Array, ByImage

# An image with a clear lead for one name is worth this share of one whose best two are level.
_SURE_WORTH = 0.1
_NOISE = 1.0  # Of a name, in units of a point's own prior variance before propagation.
_FAINT = 0.5  # Names hardly reach an image that gets less than this share of the mean.
_TINY = 1e-30
_CANDIDATES = 1024
_FEWEST_CANDIDATES = 64
_WORK = 2_000_000  # Images times candidates.


class Guesser:
    """In each method, `name_ids` has a number for each image's name, UNNAMED or NOWHERE."""

    def __init__(self, result: Findings) -> None:
        model = result.require_model()
        self._series, self._weights = model.series, weights_of(model.links, model.link_distances)
        self._linked = np.diff(self._weights.indptr) > 0

    @cached_property
    def _step(self) -> sparse.csr_array:
        return step_of(self._weights)

    def propagate(self, name_ids: ByImage) -> tuple[ByImage, ByImage]:
        """Each image's strongest name, or -1 if none reaches it; and that name's lead."""
        names, leads = propagate_names(self._weights, by_leader(self._series, name_ids))
        return names[self._series], leads[self._series]

    def guesses(self, name_ids: ByImage, names: ByImage, labels: ByImage) -> ByImage:
        """The `names` from `propagate`, but only in the clusters that a name claims."""
        members = np.flatnonzero((labels >= 0) & (name_ids >= UNNAMED))
        guessed = np.full(len(name_ids), UNNAMED)
        if not len(members):
            return guessed
        claimed = members[~np.isin(labels[members], unclaimed(labels[members], name_ids[members]))]
        # An image that no name reaches takes that of an example in its cluster.
        examples, of_cluster = members[name_ids[members] >= 0], np.full(labels.max() + 1, UNNAMED)
        of_cluster[labels[examples]] = name_ids[examples]
        guessed[claimed] = np.where(
            names[claimed] >= 0, names[claimed], of_cluster[labels[claimed]]
        )
        return np.where(name_ids == UNNAMED, guessed, UNNAMED)

    def likeliest(self, image: int, name_ids: ByImage) -> Array:
        """All names, the likeliest for this image first."""
        source, name_ids = np.zeros(len(name_ids), np.float32), by_leader(self._series, name_ids)
        source[self._series[image]] = 1
        reached, named = propagate(self._step, source), name_ids >= 0
        totals = (
            np.bincount(name_ids[named], reached[named])
            / np.bincount(name_ids[named]).clip(1) ** 0.5
        )
        return np.argsort(-totals, kind="stable")

    def _within_reach(self, named: ByImage) -> ByImage:
        """From 0 to 1. Far from all names, the nearest has a clear lead that means nothing."""
        reached = propagate(self._step, named.astype(np.float32))
        mean = reached.sum() / max(1, self._linked.sum())
        return np.minimum(1, reached / max(_FAINT * mean, _TINY))

    def to_name(self, n: int, name_ids: ByImage, leads: ByImage) -> Array:
        """The n unnamed images whose names would settle most, the first most.

        Propagation is a Gaussian field on the graph. Each pick takes most of the variance that the
        earlier ones and the names have left, and counts for more where two names are level.
        """
        named = by_leader(self._series, name_ids) >= 0
        open_ = (name_ids == UNNAMED) & ~named[self._series]
        free = sparse.diags_array((~named).astype(np.float32))
        step = sparse.csr_array(free @ self._step @ free)  # A named image holds no doubt.
        pool = np.flatnonzero(open_ & self._linked)
        count = min(max(_FEWEST_CANDIDATES, 2 * n, _WORK // len(name_ids)), _CANDIDATES + 2 * n)
        pool = np.random.default_rng(0).permutation(pool)[:count]
        sources = np.zeros((len(name_ids), len(pool)), np.float32)
        sources[pool, np.arange(len(pool))] = 1
        covariances, picks = propagate(step, sources), list[int]()
        worth = (1 - (1 - _SURE_WORTH) * leads * self._within_reach(named)).astype(np.float32)
        for _ in range(min(n, len(pool))):
            variances = covariances[pool, np.arange(len(pool))] + _NOISE
            gains = worth[pool] * np.einsum("ij,ij->j", covariances, covariances) / variances
            gains[picks] = -1
            picks.append(best := int(gains.argmax()))
            covariances -= np.outer(covariances[:, best] / variances[best], covariances[pool[best]])
        # Outliers and further shots settle nothing but themselves, so they come last.
        rest = np.setdiff1d(np.flatnonzero(name_ids == UNNAMED), pool[picks])
        return np.r_[pool[picks], rest[np.argsort(~open_[rest], kind="stable")]][:n]

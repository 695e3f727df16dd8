"""What names would do to a finished result, and which images are most worth naming.

All of it runs on the stored graph, so it compares no images and leaves the cues' weights alone.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from imgcluster.findings import Findings
from imgcluster.graph.spreading import spread, spread_names, step_of
from imgcluster.graph.weights import weights_of
from imgcluster.grouping.naming import by_leader, unclaimed
from imgcluster.indexing import Array, ByImage
from imgcluster.reading.known import UNNAMED

# An image with a clear lead for one name is worth this share of one whose best two are level.
_SURE_WORTH = 0.1
_NOISE = 1.0  # Of a name, in units of a point's own prior variance before spreading.
_FAINT = 0.5  # Names hardly reach an image that gets less than this share of the mean.
_TINY = 1e-30
_CANDIDATES = 1024
_FEWEST_CANDIDATES = 64
_WORK = 2_000_000  # Images times candidates.


class Guesser:
    """In each method, `codes` has a number for each image's name, UNNAMED or NOWHERE."""

    def __init__(self, result: Findings) -> None:
        model = result.require_model()
        self._series, self._weights = model.series, weights_of(model.links, model.link_distances)
        self._linked = np.diff(self._weights.indptr) > 0

    @cached_property
    def _step(self) -> sparse.csr_array:
        return step_of(self._weights)

    def spread(self, codes: ByImage) -> tuple[ByImage, ByImage]:
        """Each image's strongest name, or -1 if none reaches it; and that name's lead."""
        names, leads = spread_names(self._weights, by_leader(self._series, codes))
        return names[self._series], leads[self._series]

    def guesses(self, codes: ByImage, names: ByImage, labels: ByImage) -> ByImage:
        """The `names` from `spread`, but only in the clusters that a name claims."""
        members = np.flatnonzero((labels >= 0) & (codes >= UNNAMED))
        guessed = np.full(len(codes), UNNAMED)
        if not len(members):
            return guessed
        claimed = members[~np.isin(labels[members], unclaimed(labels[members], codes[members]))]
        # An image that no name reaches takes that of an example in its cluster.
        examples, of_cluster = members[codes[members] >= 0], np.full(labels.max() + 1, UNNAMED)
        of_cluster[labels[examples]] = codes[examples]
        guessed[claimed] = np.where(
            names[claimed] >= 0, names[claimed], of_cluster[labels[claimed]]
        )
        return np.where(codes == UNNAMED, guessed, UNNAMED)

    def likeliest(self, image: int, codes: ByImage) -> Array:
        """All names, the likeliest for this image first."""
        source, codes = np.zeros(len(codes), np.float32), by_leader(self._series, codes)
        source[self._series[image]] = 1
        reached, named = spread(self._step, source), codes >= 0
        totals = (
            np.bincount(codes[named], reached[named]) / np.bincount(codes[named]).clip(1) ** 0.5
        )
        return np.argsort(-totals, kind="stable")

    def _within_reach(self, named: ByImage) -> ByImage:
        """From 0 to 1. Far from all names, the nearest has a clear lead that means nothing."""
        reached = spread(self._step, named.astype(np.float32))
        mean = reached.sum() / max(1, self._linked.sum())
        return np.minimum(1, reached / max(_FAINT * mean, _TINY))

    def to_name(self, n: int, codes: ByImage, leads: ByImage) -> Array:
        """The n unnamed images whose names would settle most, the first most.

        Spreading is a Gaussian field on the graph. Each pick takes most of the variance that the
        earlier ones and the names have left, and counts for more where two names are level.
        """
        named = by_leader(self._series, codes) >= 0
        open_ = (codes == UNNAMED) & ~named[self._series]
        free = sparse.diags_array((~named).astype(np.float32))
        step = sparse.csr_array(free @ self._step @ free)  # A named image holds no doubt.
        pool = np.flatnonzero(open_ & self._linked)
        count = min(max(_FEWEST_CANDIDATES, 2 * n, _WORK // len(codes)), _CANDIDATES + 2 * n)
        pool = np.random.default_rng(0).permutation(pool)[:count]
        sources = np.zeros((len(codes), len(pool)), np.float32)
        sources[pool, np.arange(len(pool))] = 1
        covariances, picks = spread(step, sources), list[int]()
        worth = (1 - (1 - _SURE_WORTH) * leads * self._within_reach(named)).astype(np.float32)
        for _ in range(min(n, len(pool))):
            variances = covariances[pool, np.arange(len(pool))] + _NOISE
            gains = worth[pool] * np.einsum("ij,ij->j", covariances, covariances) / variances
            gains[picks] = -1
            picks.append(best := int(gains.argmax()))
            covariances -= np.outer(covariances[:, best] / variances[best], covariances[pool[best]])
        # Outliers and further shots settle nothing but themselves, so they come last.
        rest = np.setdiff1d(np.flatnonzero(codes == UNNAMED), pool[picks])
        return np.r_[pool[picks], rest[np.argsort(~open_[rest], kind="stable")]][:n]

"""The network cue: what an image network sees, a built-in one or the user's own."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from PIL import Image

from imgcluster.errors import InputError
from imgcluster.networks.built_in import BUILT_IN, graph_of
from imgcluster.networks.opening import identity_of, runner_of
from imgcluster.runtime.indexing import Array
from imgcluster.similarity.cue import VectorCue
from imgcluster.similarity.measure import ALL_TURNS

_TINY = 1e-12
_MOST_AXES = 384
_WHITENING_FLOOR = 0.01  # As a share of the widest axis's deviation.


@dataclass(frozen=True)
class Network(VectorCue):
    identity: str
    """Its name, or a hash of its files and its preprocessing."""
    length: int
    path: str | None = field(default=None, repr=False)
    """That of the user's own file."""
    gray: bool = False
    note: str = field(default="", repr=False, compare=False)
    """Why it stands in for another."""

    name = "network"
    words = "what a network sees"
    trust = None
    is_costly = True

    @classmethod
    def at(cls, network: str) -> Self:
        """By name or path. A built-in one needs its weights only once it has a picture to see."""
        identity = identity_of(network)
        if network in BUILT_IN:
            return cls(identity, BUILT_IN[network].length)
        return cls(identity, runner_of(network, identity).length, network)

    @property
    def option(self) -> str:
        """What --network must say to run it again."""
        return self.path or self.identity

    def weights(self) -> bytes:
        return b"" if self.path else graph_of(self.identity)

    def open(self, weights: memoryview) -> None:
        runner_of(self.option, self.identity, weights)

    @property
    def record(self) -> np.dtype:
        return np.dtype((np.float16, self.length))

    def prepare(self, picture: Image.Image, small: Array, any_orientation: bool) -> Array:
        return self.vector(picture, any_orientation)

    def vector(self, picture: Image.Image, any_orientation: bool) -> Array:
        runner = runner_of(self.option, self.identity)
        picture = picture.convert("L") if self.gray else picture
        return runner.vector(picture, len(ALL_TURNS) if any_orientation else 1)

    def describe(self, prepared: list[Any], any_orientation: bool) -> Array:
        return np.array(prepared)

    def fitted_axes(self, values: Array) -> Array:
        """Whitened halfway, and not standardised. Its weak axes still tell kinds apart."""
        _, strengths, axes = np.linalg.svd(values - values.mean(0), full_matrices=False)
        count = np.clip(len(values) - 1, 1, _MOST_AXES)
        strengths = strengths[:count] / max(strengths[0], _TINY)
        return axes[:count].T / np.sqrt(strengths + _WHITENING_FLOOR)

    def finished(self, projected: Array) -> Array:
        """Only a vector's direction says what a picture shows."""
        return projected / np.maximum(np.linalg.norm(projected, axis=1, keepdims=True), _TINY)

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("identity", "length", "path", "gray")}

    def reopened(self, network: str | None) -> Self:
        """This same network, at another path if it has moved."""
        other = self.at(network or self.option)
        if not self._is(other):
            raise InputError(
                f"These clusters were made with {self.option}, and {other.option} is not that "
                "network as it was. Give the same one, or cluster again."
            )
        return replace(other, gray=self.gray)

    def _is(self, other: "Network") -> bool:
        return other.identity == self.identity


CUE = Network

"""The network cue: what an image network sees, the built-in one or the user's own."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
from PIL import Image

from imgcluster.errors import InputError
from imgcluster.networks.runner import BUILT_IN, identity_of, runner_of
from imgcluster.runtime.indexing import Array
from imgcluster.similarity.cue import VectorCue
from imgcluster.similarity.measure import ALL_TURNS

_TINY = 1e-12


@dataclass(frozen=True)
class Network(VectorCue):
    identity: str
    """Its name, or a hash of its files and its preprocessing."""
    length: int
    path: str | None = field(default=None, repr=False)

    name = "network"
    words = "what a network sees"
    trust = None
    is_costly = True

    @classmethod
    def at(cls, path: str | None) -> Self:
        """The network in an ONNX file, or the built-in one. Raises if it cannot be used."""
        identity = identity_of(path)
        return cls(identity, runner_of(path, identity).length, path)

    @property
    def record(self) -> np.dtype:
        return np.dtype((np.float16, self.length))

    def prepare(self, picture: Image.Image, small: Array, any_orientation: bool) -> Array:
        return self.vector(picture, any_orientation)

    def vector(self, picture: Image.Image, any_orientation: bool) -> Array:
        runner = runner_of(self.path, self.identity)
        return runner.vector(picture, len(ALL_TURNS) if any_orientation else 1)

    def describe(self, prepared: list[Any], any_orientation: bool) -> Array:
        return np.array(prepared)

    def finished(self, projected: Array) -> Array:
        """Only a vector's direction says what a picture shows."""
        return projected / np.maximum(np.linalg.norm(projected, axis=1, keepdims=True), _TINY)

    def state(self) -> dict[str, Any]:
        return asdict(self)

    def reopened(self, network: str | None) -> Self:
        """This same network, at another path if it has moved."""
        other = self.at(network or self.path)
        if not self._is(other):
            raise InputError(
                f"These clusters were made with {self.path or BUILT_IN}, and {other.path} is not "
                "that network as it was. Give the same one, or cluster again."
            )
        return other

    def _is(self, other: "Network") -> bool:
        return other.identity == self.identity


CUE = Network

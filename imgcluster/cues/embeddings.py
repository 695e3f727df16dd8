"""The user's own vectors, in place of all other cues."""

from dataclasses import dataclass

from imgcluster.runtime.indexing import Array
from imgcluster.similarity import euclidean
from imgcluster.similarity.measure import Measure


@dataclass(frozen=True, eq=False)
class CosineMeasure(Measure):
    """1 − the cosine between embeddings, which must have unit length."""

    length: int

    burst_distance = 1e-4

    @property
    def shares(self) -> dict[str, float]:
        return {"embeddings": 1.0}

    @property
    def words(self) -> dict[str, str]:
        return {"embeddings": "your embeddings"}

    @property
    def embedding_length(self) -> int:
        return self.length

    def vectors(self, items: Array, turn: int = 0) -> list[Array]:
        return [euclidean.padded(items["vector"])]

    def _term(self, term: int, squares: Array) -> Array:
        return squares / 2

"""A run's findings, with the ways to show and store them."""

import os
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from imgcluster.errors import check_count
from imgcluster.grouping.findings import Findings
from imgcluster.options import N_FOUND
from imgcluster.store import formats

if TYPE_CHECKING:
    import networkx
    from matplotlib.figure import Figure

    from imgcluster.finding import Finder
    from imgcluster.names.guessing import Guesser


class Result(Findings):
    """The groups found in a set of images. Get one from `cluster_folder` or `Result.load`.

    Only the attributes and methods that docs/python.md lists are public.
    """

    @classmethod
    def of(cls, findings: Findings) -> Self:
        return cls(**{each.name: getattr(findings, each.name) for each in fields(findings)})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a saved result, or the one in an output folder."""
        return cls.of(formats.load(Path(path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, thumbnails included, to one file."""
        formats.save(self, Path(path))

    @cached_property
    def guesser(self) -> "Guesser":
        """It keeps the costly part of its work for later calls."""
        from imgcluster.names.guessing import Guesser

        return Guesser(self.with_examples)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def to_name(self, n: int) -> np.ndarray:
        """Positions in `paths` of the n unnamed images that are most worth naming next."""
        check_count("n", n)
        whole = self.with_examples
        return self.guesser.to_name(n, whole.known, range(len(self.paths), len(whole.paths)))

    def find(
        self, image: Any = None, n: int = N_FOUND, *, words: str | None = None
    ) -> list[tuple[int, float]]:
        """The n images that are most like a picture, or like an English phrase, the best first.

        `image` is a path, a PIL image, an array, or a position in `paths`. Each image comes as its
        position, and a score that is higher for a better match.
        """
        return self._finder.find(image, words, n)

    @cached_property
    def _finder(self) -> "Finder":
        from imgcluster.finding import Finder

        return Finder(self)

    def misplaced(self, labels: Any) -> list[tuple[int, Any]]:
        """The images whose label seems wrong, the likeliest mistake first.

        `labels` has one for each of `paths`, or None. Each image comes as its position, and the
        label that it seems to have, which is None if it is like no class.
        """
        from imgcluster.names.misplaced import doubts_among, labels_by_image

        return [(x.image, x.seems) for x in doubts_among(self, labels_by_image(labels, self))]

    def contact_sheet(self, max_clusters: int = 20, per_cluster: int = 12) -> "Figure":
        """A Matplotlib figure with a row for each of the largest clusters, medoid first."""
        from imgcluster.output.figures import contact_sheet

        return contact_sheet(self, max_clusters, per_cluster)

    def decision_graph(self) -> "Figure":
        """A Matplotlib figure of density against distinctiveness, with peaks and outliers."""
        from imgcluster.output.figures import decision_graph

        return decision_graph(self)

    def to_networkx(self) -> "networkx.Graph":
        """The neighbour graph. Nodes are positions in `paths`, and edges hold a `distance`."""
        from imgcluster.output.graphml import neighbor_graph

        return neighbor_graph(self)

    def write_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write `to_networkx()` as GraphML."""
        from imgcluster.output.graphml import write_graphml

        write_graphml(self, Path(path))

    def __repr__(self) -> str:
        return (
            f"Result(images={len(self.paths)}, clusters={self.n_clusters}, "
            f"outliers={(self.labels < 0).sum()}, skipped={len(self.skipped)})"
        )

    def _repr_html_(self) -> str:
        from imgcluster.output.excerpts import notebook_html

        return notebook_html(self)

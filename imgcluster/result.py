"""A run's findings, with the ways to show and store them."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from imgcluster.errors import check_count
from imgcluster.grouping.findings import Findings
from imgcluster.store import formats

if TYPE_CHECKING:
    import networkx
    from matplotlib.figure import Figure


class Result(Findings):
    """The groups found in a set of images. Get one from `cluster_folder` or `Result.load`.

    Only the attributes and methods that docs/python.md lists are public.
    """

    @classmethod
    def of(cls, findings: Findings) -> Self:
        return cls(**vars(findings))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a saved result, or the one in an output folder."""
        return cls.of(formats.load(Path(path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, thumbnails included, to one file."""
        formats.save(self, Path(path))

    def to_name(self, n: int) -> np.ndarray:
        """Positions in `paths` of the n unnamed images that are most worth naming next."""
        from imgcluster.names.guessing import Guesser

        check_count("n", n)
        guesser, name_ids = Guesser(self), self.known.name_ids
        return guesser.to_name(n, name_ids, guesser.propagate(name_ids)[1])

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
        from imgcluster.output.report import notebook_html

        return notebook_html(self)

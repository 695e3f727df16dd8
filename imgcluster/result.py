"""What a run found, image by image."""

import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from imgcluster import archive
from imgcluster.errors import InputError
from imgcluster.grouping import Level
from imgcluster.peaks.updates import members_of
from imgcluster.settings import Settings

if TYPE_CHECKING:
    import networkx
    from matplotlib.figure import Figure

Array = np.ndarray

FILE_NAME = "result.npz"


class PerImage(NamedTuple):
    """Arrays with a row for each image, which hold at every level."""

    thumbnails: Array
    embeddings: Array
    """Of width 0 unless the user supplied them."""
    duplicates: Array
    """The number of the image's near-duplicate group, or -1."""
    neighbors: Array
    neighbor_distances: Array
    density: Array
    distinctiveness: Array
    reach: Array
    """How near a new image must be to join this one's cluster."""


class Model(NamedTuple):
    """What, besides the images, it takes to place new ones."""

    color: bool


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The groups found in a set of images. Get one from `cluster_folder` or `Result.load`.

    Only the attributes and methods that docs/python.md lists are public.
    """

    paths: list[str]
    """The images that were read. One passed as pixels is named "image 0", "image 1", …"""
    skipped: dict[str, str]
    """The files that could not be used, each with its cause."""
    warning: str
    """Empty, or why the groups are weak and what to try."""
    settings: Settings
    model: Model | None
    """None where the images were only assigned to another result's clusters."""
    per_image: PerImage
    groupings: list[Level]
    chosen: int

    @property
    def level(self) -> Level:
        return self.groupings[self.chosen]

    @property
    def labels(self) -> Array:
        """Each image's cluster, numbered from the largest down; -1 is an outlier."""
        return self.level.labels

    @property
    def n_clusters(self) -> int:
        return len(self.level.separation)

    @property
    def medoid_indices(self) -> Array:
        """Each cluster's most central image, as a position in `paths`."""
        return self.level.medoids

    @property
    def medoids(self) -> list[str]:
        """Each cluster's most central image, as a path."""
        return [self.paths[index] for index in self.medoid_indices]

    @property
    def separation(self) -> Array:
        """For each cluster, the share of its neighbour links that stay inside it."""
        return self.level.separation

    @property
    def duplicates(self) -> list[Array]:
        """Groups of copies and near-copies, as positions in `paths`."""
        return members_of(self.per_image.duplicates)

    @property
    def levels(self) -> list[int]:
        """The numbers of clusters that `at_level` offers, from coarse to fine."""
        return [len(level.separation) for level in self.groupings]

    def at_level(self, n_clusters: int) -> Self:
        """The same images in one of the coarser or finer groupings. Nothing is recomputed."""
        if n_clusters not in self.levels:
            raise InputError(
                f"There is no level with {n_clusters} clusters. Choose from "
                f"{', '.join(map(str, self.levels))}, or cluster again with that number."
            )
        return replace(self, chosen=self.levels.index(n_clusters))

    def members(self, cluster: int) -> Array:
        """Positions in `paths` of a cluster's images: the medoid, then the rest by distance."""
        members = np.flatnonzero(self.labels == cluster)
        ordinary = ~np.isin(members, self.medoid_indices)
        return members[np.lexsort((self.level.distances[members], ordinary))]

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
        from imgcluster.output.network import neighbor_graph

        return neighbor_graph(self)

    def write_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write `to_networkx()` as GraphML."""
        from imgcluster.output.network import write_graphml

        write_graphml(self, Path(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, thumbnails included, to one file."""
        header = {
            "paths": self.paths,
            "skipped": self.skipped,
            "warning": self.warning,
            "settings": asdict(self.settings),
            "model": self.model and self.model._asdict(),
            "n_levels": len(self.groupings),
            "chosen": self.chosen,
        }
        arrays: dict[str, Any] = self.per_image._asdict()
        for number, level in enumerate(self.groupings):
            arrays |= {f"{name}_{number}": part for name, part in level._asdict().items()}
        archive.write(Path(path), "result", header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a saved result, or the one in an output folder."""
        file = Path(path, FILE_NAME) if os.path.isdir(path) else Path(path)
        with archive.reading(file, "result") as (header, arrays):
            result = cls(
                header["paths"],
                header["skipped"],
                header["warning"],
                Settings(**header["settings"]),
                header["model"] and Model(**header["model"]),
                PerImage(*(arrays[name] for name in PerImage._fields)),
                [
                    Level(*(arrays[f"{name}_{number}"] for name in Level._fields))
                    for number in range(header["n_levels"])
                ],
                header["chosen"],
            )
            if {len(part) for part in (*result.per_image, result.labels)} != {len(result.paths)}:
                raise ValueError("the arrays differ in length")
        return result

    def __repr__(self) -> str:
        return (
            f"Result(images={len(self.paths)}, clusters={self.n_clusters}, "
            f"outliers={(self.labels < 0).sum()}, skipped={len(self.skipped)})"
        )

    def _repr_html_(self) -> str:
        from imgcluster.output.report import notebook_html

        return notebook_html(self)

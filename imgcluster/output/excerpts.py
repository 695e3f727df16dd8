"""A few pictures of each group, for a figure or a notebook."""

import base64
import os

import jinja2
import numpy as np
from PIL import Image

from imgcluster.cues.faces import FaceExtractor
from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings
from imgcluster.output.table import summary
from imgcluster.reading.decode import decode
from imgcluster.reading.names import printable
from imgcluster.reading.thumbnails import PREVIEW_SIDE, as_picture, jpeg_preview
from imgcluster.runtime.indexing import Array

_FURTHEST = 2


def shown_picture(result: Findings, index: int) -> Image.Image:
    """The image from its file, or else what its thumbnail shows."""
    try:
        side = FaceExtractor().side if result.settings.faces else PREVIEW_SIDE
        picture = decode(result.paths[index], side, True).picture
    except InputError:
        picture = as_picture(result.whole_thumbnails[index])
    if not result.settings.faces:
        return picture
    scale = np.divide(picture.size, result.sources[index].tolist()[:2])
    return picture.resize((PREVIEW_SIDE,) * 2, box=tuple(result.boxes[index] * np.tile(scale, 2)))


def leading_rows(result: Findings, max_clusters: int) -> dict[str, np.ndarray]:
    """The members of the first clusters and the outliers, by title."""
    names = result.names
    clusters = np.unique(result.labels[result.labels >= 0])[:max_clusters]
    rows = {printable(names[at] or f"Cluster {at}"): result.members(at) for at in clusters}
    return rows | ({"Outliers": result.members(-1)} if (result.labels < 0).any() else {})


def notebook_html(result: Findings, max_clusters: int = 12, per_cluster: int = 10) -> str:
    def tile(index: int) -> tuple[str, str]:
        jpeg = jpeg_preview(shown_picture(result, index))
        return printable(os.path.basename(result.paths[index])), base64.b64encode(jpeg).decode()

    def shown(members: Array) -> list[list[tuple[str, str]]]:
        """The most central, and then the furthest, which show where a group goes wrong."""
        far = _FURTHEST * (len(members) > per_cluster)
        ends = members[: per_cluster - far], members[len(members) - far :]
        return [[tile(index) for index in end] for end in ends]

    rows = [
        (title, len(members), *shown(members))
        for title, members in leading_rows(result, max_clusters).items()
    ]
    more = max(0, result.n_clusters - max_clusters)
    loader = jinja2.PackageLoader("imgcluster.output")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    template = environment.get_template("notebook.html")
    return template.render(summary=summary(result), rows=rows, more=more)

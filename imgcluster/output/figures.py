"""Matplotlib figures of a result."""

import io

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from imgcluster.errors import InputError, check_count
from imgcluster.grouping.findings import Findings
from imgcluster.output.excerpts import leading_rows, shown_picture

_TILE = 96
_GAP = 4


class ShownFigure(Figure):
    """Shows itself in a notebook that has not yet set Matplotlib up."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png")
        return png.getvalue()


def contact_sheet(result: Findings, max_clusters: int, per_cluster: int) -> Figure:
    check_count("max_clusters", max_clusters)
    check_count("per_cluster", per_cluster)
    rows = leading_rows(result, max_clusters)
    columns = min(per_cluster, max(len(members) for members in rows.values()))
    step = _TILE + _GAP
    sheet = Image.new("RGB", (columns * step - _GAP, len(rows) * step - _GAP), "white")
    for y, members in enumerate(rows.values()):
        for x, index in enumerate(members[:columns]):
            picture = shown_picture(result, index).convert("RGB")
            sheet.paste(ImageOps.pad(picture, (_TILE, _TILE), color="white"), (x * step, y * step))
    figure = ShownFigure((2 + 0.7 * columns, 0.5 + 0.7 * len(rows)), layout="constrained")
    axes = figure.add_subplot(frame_on=False, xticks=[])
    axes.imshow(np.asarray(sheet))
    titles = [f"{title} ({len(members):,})" for title, members in rows.items()]
    axes.set_yticks(np.arange(len(rows)) * step + _TILE / 2, titles, parse_math=False)
    axes.tick_params(length=0)
    return figure


def decision_graph(result: Findings) -> Figure:
    if result.model is None:
        raise InputError("Assigned images have no decision graph. Use the clustered result.")
    x, y = result.model.density, result.model.distinctiveness
    figure = ShownFigure((6, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="density", ylabel="distinctiveness")
    axes.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04))
    peaks, outliers = result.model.centers[result.chosen].peaks, result.labels < 0
    axes.scatter(
        x[~outliers], y[~outliers], 8, "0.6", linewidths=0, label="images", rasterized=True
    )
    axes.scatter(x[peaks], y[peaks], 40, "tab:blue", label="cluster peaks")
    axes.scatter(x[outliers], y[outliers], 40, "tab:red", marker="x", label="outliers")
    axes.legend(loc="center left")
    return figure

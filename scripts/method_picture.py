"""Draw docs/method.jpg from a real run: python scripts/method_picture.py FILE

The images are crops of the photos that scikit-image ships.
"""

import sys

import networkx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnnotationBbox, OffsetImage
from PIL import Image, ImageOps
from skimage import data

import imgcluster as ic
from imgcluster.reading.thumbnails import gray_part
from imgcluster.similarity.cw_ssim import TwoLevels
from imgcluster.similarity.subbands import GRID, N_VALUES

SUBJECTS = ("astronaut", "chelsea", "coffee", "rocket")
CROPS, TILE, COLUMNS = 20, 96, 6
SHOWN_BANDS = (0, 4, 8, 12)


def crops():
    rng, images = np.random.default_rng(0), []
    for name in SUBJECTS * CROPS:
        photo = Image.fromarray(getattr(data, name)()).convert("RGB").rotate(rng.uniform(-25, 25))
        half = min(photo.size) * rng.uniform(0.2, 0.32)
        x, y = np.array(photo.size) / 2 + rng.uniform(-0.3, 0.3, 2) * half
        images.append(photo.resize((TILE, TILE), box=(x - half, y - half, x + half, y + half)))
    return [images[at] for at in rng.permutation(len(images))]


def sheet(axes, rows):
    step = TILE + 8
    page = Image.new("RGB", (step * max(map(len, rows)), step * len(rows)), "white")
    for y, tiles in enumerate(rows):
        for x, tile in enumerate(tiles):
            page.paste(tile.resize((TILE, TILE), Image.Resampling.NEAREST), (x * step, y * step))
    axes.imshow(page)


def bands_of(result, image):
    """Its gray thumbnail, and the magnitudes of a few of its subbands."""
    gray = gray_part(result.thumbnails[[image]])
    values = TwoLevels("steerable").subbands(gray)[0, :N_VALUES].reshape(GRID, GRID, 2, -1)
    sizes = np.hypot(values[:, :, 0], values[:, :, 1])
    bands = [255 * sizes[..., band] / sizes[..., band].max() for band in SHOWN_BANDS]
    return [Image.fromarray(each.astype(np.uint8)) for each in (gray[0], *bands)]


def draw_graph(axes, result, images):
    graph = result.to_networkx()
    places = networkx.kamada_kawai_layout(
        networkx.compose(far_apart(graph), graph), weight="distance"
    )
    networkx.draw_networkx_edges(graph, places, ax=axes, alpha=0.2)
    for node, place in places.items():
        axes.add_artist(
            AnnotationBbox(OffsetImage(images[node], zoom=0.15), place, pad=0, frameon=False)
        )


def far_apart(graph):
    """Long edges between all nodes, so that the layout also places parts that no edge joins."""
    complete = networkx.complete_graph(graph)
    networkx.set_edge_attributes(complete, 2.0, "distance")
    return complete


def draw_peaks(axes, result):
    x, y, peaks = (
        result.model.density,
        result.model.distinctiveness,
        result.model.centers[result.chosen].peaks,
    )
    axes.scatter(x, y, 10, "0.6")
    axes.scatter(x[peaks], y[peaks], 50, "tab:blue", label="peaks")
    axes.set(xlabel="density", ylabel="distance to a denser image", xticks=[], yticks=[])
    axes.legend(loc="lower left")


def main(file):
    images = crops()
    result = ic.ImageClusterer().fit(images).result_
    figure = Figure((15, 3.3), layout="constrained")
    panels = figure.subplots(1, 5)
    sheet(panels[0], [images[at : at + COLUMNS] for at in range(0, 5 * COLUMNS, COLUMNS)])
    sheet(
        panels[1],
        [[images[at], *bands_of(result, at)] for at in result.medoid_indices],
    )
    draw_graph(panels[2], result, images)
    draw_peaks(panels[3], result)
    rows = [[images[at] for at in result.members(k)[:COLUMNS]] for k in range(result.n_clusters)]
    for row in rows:
        row[0] = ImageOps.expand(row[0], 8, "#1f77b4")
    sheet(panels[4], rows)
    titles = (
        "Images",
        "Thumbnails and subbands",
        "Neighbour graph",
        "Density peaks",
        "Groups and their medoids",
    )
    for number, (axes, title) in enumerate(zip(panels, titles, strict=True), 1):
        axes.set_title(f"{number}. {title}")
        if axes is not panels[3]:
            axes.set_axis_off()
    figure.savefig(file, dpi=100)
    print(result)


if __name__ == "__main__":
    main(sys.argv[1])

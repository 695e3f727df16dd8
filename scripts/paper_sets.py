"""The paper's data sets, loaded or generated as it describes."""

from typing import NamedTuple

import numpy as np
import panels
from PIL import Image
from sklearn.datasets import make_moons

PENDIGITS = {3: [1, 3, 5], 5: [0, 2, 4, 6, 7], 8: range(8), 10: range(10)}

# Of the paper's 3, 5 and 8, the t that suits each shape. Other points take 5.
SHAPES = {"Flame": 5, "Spiral": 3, "Compound": 3, "Aggregation": 5, "R15": 5, "D31": 5}


class Set(NamedTuple):
    name: str
    points: np.ndarray
    truth: np.ndarray
    t: int = 5
    images: np.ndarray | None = None
    fourth_root: bool = False  # Whether the paper takes the fourth root of the density.


def gaussian_sets(data):
    """The A-, S- and Dim-sets."""
    first_five = np.unique(panels.load_points(data, "a1")[1])[:5]
    yield Set("A0", *panels.load_points(data, "a1", first_five))
    for number in (1, 2, 3):
        yield Set(f"A{number}", *panels.load_points(data, f"a{number}"))
    a3, labels = panels.load_points(data, "a3")
    centers = np.array([a3[labels == label].mean(0) for label in np.unique(labels)])
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(50), 100)

    def around(name, centers, variance):
        return Set(name, rng.normal(centers[truth], np.sqrt(variance)), truth)

    # The paper's SSE figures for the S-sets fit a tenth of the variances that it states.
    for number in (1, 2, 3, 4):
        yield around(f"S{number}", centers, 0.002 * number / 10)
    for p, sigma in ((3, 0.001), (6, 0.004), (9, 0.007), (12, 0.01)):
        yield around(f"D{p}", np.c_[centers, rng.random((50, p - 2))], sigma)


def shape_sets(data):
    """The paper does not say how it made Crescent and Path-based; these are the usual forms."""
    points, truth = make_moons(1000, noise=0.06, random_state=0)
    yield Set("Crescent", panels.normalised(points), truth, 8)
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(3), 300)
    angles = rng.uniform(-0.25 * np.pi, 1.25 * np.pi, 300)
    arc = rng.normal(np.c_[np.cos(angles), np.sin(angles)], 0.03)
    inner = [rng.normal((x, 0), 0.1, (300, 2)) for x in (-0.35, 0.35)]
    yield Set("Path-based", panels.normalised(np.vstack([arc, *inner])), truth, 8)
    for name, t in SHAPES.items():
        yield Set(name, *panels.load_points(data, name.lower()), t)


def pendigits_sets(data):
    for part in ("train", "test"):
        for k, digits in PENDIGITS.items():
            # The files hold each digit as a one-hot row, read as a decimal number.
            classes = [10 ** (9 - digit) for digit in digits]
            yield Set(f"PD-{part}-{k}", *panels.load_points(data, f"pendigits_{part}", classes))


def image_sets(data):
    for title, (name, classes) in panels.PAPER.items():
        images, truth = panels.load_images(data, name, classes)
        small = np.stack([Image.fromarray(image).resize((32, 32)) for image in images])
        pixels = images.reshape(len(images), -1) / 255
        large = name == "coil100"
        yield Set(title, pixels, truth, 4 if large else 3, small, fourth_root=large)

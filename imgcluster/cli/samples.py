"""The demo's images, from the data that scikit-image and scikit-learn ship.

Every image of a kind shows something else: another coin, another patch, another person's writing.
"""

import io
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data, measure
from sklearn.datasets import load_digits

from imgcluster.errors import InputError
from imgcluster.store.archive import atomic_file

_SIDE = 128
_PER_KIND = 16
_SURFACES = {"brick": "bricks", "grass": "grass", "immunohistochemistry": "tissue"}
_DIGITS = {0: "zeros", 3: "threes", 4: "fours"}
_STRANGERS = ("retina", "rocket")
_COIN_SHADE, _COIN_AREA, _COIN_REACH = 125, 500, 36


def samples() -> Iterator[tuple[str, Image.Image]]:
    """Relative paths and pictures. Each kind has a folder, so `--truth folders` works."""
    kinds = {name: _patches(getattr(data, source)()) for source, name in _SURFACES.items()}
    kinds |= {name: _handwritten(digit) for digit, name in _DIGITS.items()}
    kinds |= {name: [Image.fromarray(getattr(data, name)())] for name in _STRANGERS}
    for name, pictures in (kinds | {"coins": _coins()}).items():
        for number, picture in enumerate(pictures[:_PER_KIND]):
            yield f"{name}/{number:02}.png", picture.resize((_SIDE, _SIDE))
    yield "tissue/00 small.png", kinds["tissue"][0].reduce(2)


def _patches(photo: np.ndarray) -> list[Image.Image]:
    corners = product(range(0, len(photo), _SIDE), repeat=2)
    return [Image.fromarray(photo[y : y + _SIDE, x : x + _SIDE]) for y, x in corners]


def _handwritten(digit: int) -> list[Image.Image]:
    digits = load_digits()
    ink = np.pad(digits.images[digits.target == digit][::10], ((0, 0), (1, 1), (1, 1)))
    return [Image.fromarray((255 - 255 * each / ink.max()).astype(np.uint8)) for each in ink]


def _coins() -> list[Image.Image]:
    photo = data.coins()
    spots = measure.regionprops(measure.label(photo > _COIN_SHADE))
    boxes = np.array([spot.bbox for spot in spots if spot.area > _COIN_AREA and spot.bbox[0]])
    centers = (boxes[:, :2] + boxes[:, 2:]) // 2
    padded, side = np.pad(photo, _COIN_REACH, "edge"), 2 * _COIN_REACH
    return [Image.fromarray(padded[y : y + side, x : x + side]) for y, x in centers]


def write_samples(folder: Path) -> None:
    for name, picture in samples():
        path, buffer = folder / name, io.BytesIO()
        picture.save(buffer, "PNG", compress_level=1)
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_file(path) as file:
                file.write(buffer.getvalue())
        elif path.read_bytes() != buffer.getvalue():
            raise InputError(f"{path} is not the demo's own file. Choose another folder with -o.")

"""Shifted, turned and relit views of photos that scikit-image ships, for tests and fixtures."""

import numpy as np
from PIL import Image, ImageEnhance
from skimage import data

_SUBJECTS = ("astronaut", "camera", "chelsea", "coffee", "coins", "rocket")
_ONE_OFFS = ("gravel", "page")
_VIEWS = 14
_SIDE = 160


def _view(photo, random):
    half = min(photo.size) * random.uniform(0.37, 0.41)
    x, y = np.array(photo.size) / 2 + random.uniform(-0.07, 0.07, 2) * half
    turned = photo.rotate(random.uniform(-7, 7), Image.Resampling.BICUBIC)
    view = turned.resize((_SIDE, _SIDE), box=(x - half, y - half, x + half, y + half))
    return ImageEnhance.Brightness(view).enhance(random.uniform(0.7, 1.2))


def photo_views():
    """Relative paths and pictures. Each subject has a folder, so `--truth folders` works."""
    random = np.random.default_rng(0)
    for name in (*_SUBJECTS, *_ONE_OFFS):
        photo = Image.fromarray(getattr(data, name)())
        photo.thumbnail((2 * _SIDE, 2 * _SIDE))
        for number in range(_VIEWS if name in _SUBJECTS else 1):
            yield f"{name}/{name}_{number:02}.png", _view(photo, random)

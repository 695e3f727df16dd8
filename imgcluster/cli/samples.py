"""The demo's images: shifted, turned and relit views of photos that scikit-image ships."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageEnhance
from skimage import data

from imgcluster.errors import InputError
from imgcluster.store.archive import atomic_file

_SUBJECTS = ("astronaut", "camera", "chelsea", "coffee", "coins", "rocket")
_ONE_OFFS = ("gravel", "page")
_VIEWS = 14
_SIDE = 160


def _view(photo: Image.Image, random: np.random.Generator) -> Image.Image:
    half = min(photo.size) * random.uniform(0.37, 0.41)
    x, y = np.array(photo.size) / 2 + random.uniform(-0.07, 0.07, 2) * half
    turned = photo.rotate(random.uniform(-7, 7), Image.Resampling.BICUBIC)
    view = turned.resize((_SIDE, _SIDE), box=(x - half, y - half, x + half, y + half))
    return ImageEnhance.Brightness(view).enhance(random.uniform(0.7, 1.2))


def samples() -> Iterator[tuple[str, Image.Image]]:
    """Relative paths and pictures. Each subject has a folder, so `--truth folders` works."""
    random = np.random.default_rng(0)
    for name in (*_SUBJECTS, *_ONE_OFFS):
        photo = Image.fromarray(getattr(data, name)())
        photo.thumbnail((2 * _SIDE, 2 * _SIDE))
        for number in range(_VIEWS if name in _SUBJECTS else 1):
            yield f"{name}/{name}_{number:02}.png", _view(photo, random)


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

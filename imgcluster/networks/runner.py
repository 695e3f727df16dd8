"""An image network on ONNX Runtime."""

from typing import Any

import numpy as np
from PIL import Image

from imgcluster.errors import InputError
from imgcluster.networks.preprocessing import Preprocessing
from imgcluster.reading.thumbnails import turned
from imgcluster.runtime.indexing import Array

_INPUT_TYPES = {
    f"tensor({a})": b for a, b in {"float": "f4", "float16": "f2", "uint8": "u1"}.items()
}
_BEST_OUTPUTS = ("image_embeds", "pooler_output")


class Runner:
    """A session, with the input's size, layout and type as its file declares them."""

    def __init__(self, session: Any, wanted: Preprocessing, every_output: bool) -> None:
        inputs = sorted(session.get_inputs(), key=lambda each: len(each.shape) != 4)
        names, self._session = [output.name for output in session.get_outputs()], session
        if len(inputs) != 1 and _BEST_OUTPUTS[0] not in names:
            raise ValueError(f"it takes {len(inputs)} inputs")
        # A whole CLIP wants some text too, which changes nothing in its vectors for images.
        self._text = {
            each.name: np.ones(
                [size if isinstance(size, int) and size > 0 else 1 for size in each.shape],
                each.type.removeprefix("tensor").strip("()"),
            )
            for each in inputs[1:]
        }
        shape = [size if isinstance(size, int) and size > 0 else 0 for size in inputs[0].shape]
        if len(shape) != 4 or inputs[0].type not in _INPUT_TYPES:
            raise ValueError(f"it takes a {inputs[0].type} of shape {inputs[0].shape}")
        self._input, self._dtype = inputs[0].name, _INPUT_TYPES[inputs[0].type]
        self._channels_last = shape[3] in (1, 3) and shape[1] not in (1, 3)
        batch, height, width, channels = (
            shape if self._channels_last else np.take(shape, [0, 2, 3, 1])
        )
        self._batch, self._mode = batch or 1, "L" if channels == 1 else "RGB"
        self._size = int(width or wanted.size[0]), int(height or wanted.size[1])
        mean, std = (np.ravel(values).astype(np.float32) for values in (wanted.mean, wanted.std))
        self._mean, self._std = (255 * (x.mean() if channels == 1 else x) for x in (mean, std))
        self._middle = wanted.middle
        best = [name for name in _BEST_OUTPUTS if name in names]
        self._outputs = names if every_output else (best or names)[:1]
        trials = [self.vector(f("L"), 1) for f in (Image.linear_gradient, Image.radial_gradient)]
        self.length = len(trials[0])
        if self.length < 2 or np.array_equal(trials[0], trials[1]):
            raise ValueError("it gives the same vector, or one number, for different images")

    def vector(self, picture: Image.Image, n_turns: int) -> Array:
        if n_turns > 1:
            pixels = np.asarray(picture)[None]
            turns = (Image.fromarray(turned(pixels, turn)[0]) for turn in range(n_turns))
            return np.mean([self.vector(each, 1) for each in turns], 0)
        box = _middle_of(picture, self._middle) if self._middle else None
        resized = picture.convert(self._mode).resize(self._size, Image.Resampling.BICUBIC, box)
        pixels = np.atleast_3d(np.asarray(resized))
        pixels = pixels if self._dtype == "u1" else (pixels - self._mean) / self._std
        pixels = pixels if self._channels_last else pixels.transpose(2, 0, 1)
        batch = np.repeat(pixels[None].astype(self._dtype), self._batch, 0)
        outputs = self._session.run(self._outputs, {self._input: batch, **self._text})
        vector = np.concatenate([self._pooled(np.asarray(each, np.float32)[0]) for each in outputs])
        if not np.isfinite(vector).all():
            raise InputError("The network gives NaN. Check its normalisation.")
        return vector / (np.linalg.norm(vector) or 1)

    def _pooled(self, output: Array) -> Array:
        """The mean over a map's positions, or over a transformer's tokens."""
        output = np.atleast_1d(output.squeeze())
        if output.ndim == 3:  # A map has the shape of the picture, on whichever axes it lies.
            sides, shape = np.log(output.shape), np.log(self._size[1] / self._size[0])
            as_last, as_first = np.abs(sides[:2] - sides[1:] - shape)
            if as_first < as_last or (as_first == as_last and not self._channels_last):
                return output.mean((1, 2))
        return output.reshape(-1, output.shape[-1]).mean(0)


def _middle_of(picture: Image.Image, share: float) -> tuple[float, float, float, float]:
    (width, height), side = picture.size, share * min(picture.size)
    return (width - side) / 2, (height - side) / 2, (width + side) / 2, (height + side) / 2

"""How a network wants its pixels. That of a user says so in the JSON file beside it."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imgcluster.errors import InputError

_WHITE = 255


class Preprocessing(NamedTuple):
    """Floats are (pixel / 255 − mean) / std. ImageNet's values are the default."""

    mean: Any = (0.485, 0.456, 0.406)
    std: Any = (0.229, 0.224, 0.225)
    size: tuple[int, int] = (224, 224)
    """The width and height, for a network that takes any."""
    middle: float | None = None
    """If it sees only a square in the middle of a picture: that one's share of the shorter side."""


def config_beside(network: str) -> dict[str, Any]:
    file = Path(network).with_suffix(".json")
    try:
        return dict(json.loads(file.read_bytes())) if file.is_file() else {}
    except (ValueError, TypeError):
        raise _unusable(network) from None


def scaling_of(config: dict[str, Any]) -> dict[str, Any]:
    return {key: config.get(f"image_{key}") or config[key] for key in ("mean", "std") if config}


def preprocessing_of(network: str) -> Preprocessing:
    """From our own two keys, or from those of Hugging Face's preprocessor_config.json."""
    if not (config := config_beside(network)):
        return Preprocessing()
    try:
        scaling = scaling_of(config) if config.get("do_normalize", True) else {"mean": 0, "std": 1}
        factor = config.get("rescale_factor", 1 / _WHITE) if config.get("do_rescale", True) else 1
        mean, std = (np.ravel(scaling[key]) / (_WHITE * factor) for key in ("mean", "std"))
        if not ({len(mean), len(std)} <= {1, 3} and (std > 0).all()):
            raise ValueError("not one or three positive numbers")
        return Preprocessing(mean.tolist(), std.tolist(), _size_of(config))
    except (ValueError, KeyError, TypeError, ZeroDivisionError):
        raise _unusable(network) from None


def _size_of(config: dict[str, Any]) -> tuple[int, int]:
    """The picture is squeezed to the size that the network would get in the end."""
    size = (config.get("do_center_crop", True) and config.get("crop_size")) or config.get("size")
    if isinstance(size, dict):
        size = size.get("shortest_edge") or (size["height"], size["width"])
    height, width = np.broadcast_to(size or Preprocessing().size, 2).tolist()
    return int(width), int(height)


def _unusable(network: str) -> InputError:
    file = Path(network).with_suffix(".json")
    return InputError(f'{file} must be JSON such as {{"mean": 0.5, "std": [1, 1, 1]}}.')

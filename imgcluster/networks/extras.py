"""The optional packages that the networks need."""

from importlib.util import find_spec

from imgcluster.errors import InputError

_RUNTIME = {"onnxruntime": "onnxruntime", "onnx": "onnx"}
_PHOTOS = _RUNTIME | {"huggingface_hub": "huggingface-hub", "safetensors": "safetensors"}
# For each extra, its modules and what pip calls them.
PACKAGES = {
    "photos": _PHOTOS,
    "words": _PHOTOS | {"sentencepiece": "sentencepiece"},
    "faces": {"dlib": "dlib-bin"} | _RUNTIME,
}


def missing(extra: str, *modules: str) -> list[str]:
    """The packages that are not installed, among these modules of an extra or else all of them."""
    packages = PACKAGES[extra]
    return [packages[module] for module in modules or packages if not find_spec(module)]


def require(extra: str, *modules: str) -> None:
    if missing(extra, *modules):
        raise InputError(
            f'--{extra} needs the {extra} extra. In a clone, run: pip install ".[{extra}]"; '
            f"elsewhere: pip install {' '.join(missing(extra))}"
        )

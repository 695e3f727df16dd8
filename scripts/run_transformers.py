"""DINOv2 as transformers runs it on PyTorch: the benchmarks' rival, and the tests' reference.

python scripts/run_transformers.py tests/reference/dinov2.npz
"""

import sys

import numpy as np
from PIL import Image
from skimage import data

from imgcluster.networks.dinov2 import SIDE
from imgcluster.networks.weights import WEIGHTS

NAMES = ("dinov2-small", "dinov2-base")
PUBLISHED_SIDE = 224
SIDES = (SIDE, PUBLISHED_SIDE)


def reference_pictures(side):
    """Three photos and a page, at a size from which transformers' crop needs no resizing."""
    short = round(side * 256 / PUBLISHED_SIDE)
    sizes = (short, short), (short + 60, short), (short, short + 40), (short + 100, short)
    arrays = data.astronaut(), data.chelsea(), data.coffee(), data.page()
    return [Image.fromarray(x).convert("RGB").resize(s) for x, s in zip(arrays, sizes, strict=True)]


class Dinov2:
    def __init__(self, name, side=PUBLISHED_SIDE):
        from transformers import AutoModel, BitImageProcessorPil

        source = {"pretrained_model_name_or_path": WEIGHTS[name].repository}
        source["revision"] = WEIGHTS[name].revision
        self.model = AutoModel.from_pretrained(**source).eval()
        self.processor = BitImageProcessorPil.from_pretrained(
            **source,
            size={"shortest_edge": round(side * 256 / PUBLISHED_SIDE)},
            crop_size={"height": side, "width": side},
        )

    def vectors(self, images, batch=8):
        """The class token of each file or picture."""
        import torch

        found = []
        for start in range(0, len(images), batch):
            some = images[start : start + batch]
            pictures = [(Image.open(x) if isinstance(x, str) else x).convert("RGB") for x in some]
            with torch.inference_mode():
                output = self.model(**self.processor(pictures, return_tensors="pt"))
            found.append(output.pooler_output.numpy())
        return np.vstack(found)


if __name__ == "__main__":
    np.savez(
        sys.argv[1],
        **{
            f"{name} {side}": Dinov2(name, side).vectors(reference_pictures(side))
            for name in NAMES
            for side in SIDES
        },
    )

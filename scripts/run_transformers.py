"""The networks as transformers runs them on PyTorch: the benchmarks' rival, the tests' reference.

python scripts/run_transformers.py tests/reference
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

from imgcluster.networks.dinov2 import SIDE
from imgcluster.networks.weights import WEIGHTS

NAMES = ("dinov2-small", "dinov2-base")
PUBLISHED_SIDE = 224
SIDES = (SIDE, PUBLISHED_SIDE)
PHRASES = ["A photo of a cat.", "a cup of coffee", "T-shirt", "a scanned invoice, page 2 of a café"]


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


class Siglip:
    def __init__(self):
        from transformers import AutoModel, AutoTokenizer, SiglipImageProcessorPil

        name, pinned = WEIGHTS["siglip"].repository, {"revision": WEIGHTS["siglip"].revision}
        self.model = AutoModel.from_pretrained(name, **pinned).eval()
        self.processor = SiglipImageProcessorPil.from_pretrained(name, **pinned)
        self.tokenizer = AutoTokenizer.from_pretrained(name, **pinned)

    def vectors(self, pictures):
        import torch

        with torch.inference_mode():
            pixels = self.processor(pictures, return_tensors="pt")
            return self.model.get_image_features(**pixels).pooler_output.numpy()

    def reference(self):
        import torch

        tokens = self.tokenizer(PHRASES, padding="max_length", return_tensors="pt").input_ids
        pixels = self.processor(reference_pictures(PUBLISHED_SIDE), return_tensors="pt")
        with torch.inference_mode():
            output = self.model(input_ids=tokens, **pixels)
        found = tokens, output.image_embeds, output.text_embeds, output.logits_per_image
        return dict(zip(("tokens", "images", "texts", "logits"), map(np.array, found), strict=True))


if __name__ == "__main__":
    np.savez(
        Path(sys.argv[1], "dinov2.npz"),
        **{
            f"{name} {side}": Dinov2(name, side).vectors(reference_pictures(side))
            for name in NAMES
            for side in SIDES
        },
    )
    np.savez(Path(sys.argv[1], "siglip.npz"), **Siglip().reference())

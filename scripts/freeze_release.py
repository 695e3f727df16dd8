"""Store what the installed release writes: python scripts/freeze_release.py FILE.zip

tests/test_stored.py opens these files with every later version. Run this once for each new format,
with the release that introduces it. It uses only the public interface.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import imgcluster as ic

OPTIONS = {
    "default": {"gray": True},
    "color": {},
    "morlet": {"transform": "morlet"},
    "any_orientation": {"any_orientation": True},
    "paper": {"preset": "paper", "n_clusters": 6},
    "embeddings": {},
}
SIDE = 40
FITTED_VIEWS = 6


def command(*arguments):
    subprocess.run([sys.executable, "-m", "imgcluster", *map(str, arguments)], check=True)


def sample_images(scratch):
    """Images to fit, and new ones that range from near to far from those."""
    command("demo", "-o", scratch / "demo")
    files = sorted((scratch / "demo" / "images").glob("*/*.png"))
    small = {file: Image.open(file).convert("RGB").resize((SIDE, SIDE)) for file in files}
    fitted = [image for file, image in small.items() if int(file.stem[-2:]) < FITTED_VIEWS]
    new = [image for file, image in small.items() if int(file.stem[-2:]) == FITTED_VIEWS]
    new += [image.rotate(angle) for image in new for angle in (6, 12, 90)]
    new += [Image.merge("RGB", image.split()[::-1]) for image in new[:6]]
    return np.stack([*fitted, fitted[0]]), np.stack(new)


def vectors(images):
    coarse = images[:, ::8, ::8].reshape(len(images), -1).astype(float)
    return coarse - coarse.mean(1, keepdims=True)


def described(result):
    graph = result.to_networkx()
    return {
        "labels": result.labels.tolist(),
        "medoid_indices": result.medoid_indices.tolist(),
        "separation": result.separation.tolist(),
        "duplicates": [group.tolist() for group in result.duplicates],
        "levels": [result.at_level(k).labels.tolist() for k in result.levels],
        "members": result.members(0).tolist(),
        "warning": result.warning,
        "n_edges": graph.number_of_edges(),
    }


def freeze(root, scratch):
    fitted, new = sample_images(scratch)
    expected = {"root": str(root)}
    np.savez_compressed(root / "new.npz", images=new, embeddings=vectors(new))
    for name, options in OPTIONS.items():
        given = [vectors(x) if name == "embeddings" else None for x in (fitted, new)]
        model = ic.ImageClusterer(**options).fit(fitted, embeddings=given[0])
        model.save(root / f"{name}.npz")
        predicted = model.predict(new, embeddings=given[1]).tolist()
        expected[name] = described(model.result_) | {"predicted": predicted}
    for name, images in (("images", fitted), ("new", new)):
        (root / name).mkdir()
        for number, image in enumerate(images):
            Image.fromarray(image).save(root / name / f"{number:02}.png")
    (root / "images" / "empty.png").touch()
    command("cluster", root / "images", "-o", root / "out")
    command("assign", root / "out", root / "new", "-o", root / "assigned")
    for name in ("out", "assigned"):
        expected[name] = described(ic.Result.load(root / name))
    (root / "expected.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch, "release")
        root.mkdir()
        freeze(root, Path(scratch))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", root)

"""Measure the finding of duplicates: python scripts/duplicates.py DATA

Photos from the folders panel each get one edited copy, among others that get none.
"""

import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
import panels
from PIL import Image, ImageDraw, ImageEnhance, ImageOps

import imgcluster as ic

SETS = ("eth80", "grocery_packages", "clothing", "ucmerced", "intel_scenes", "kth_tips")
COPIED, UNCOPIED = 25, 25


def resized(share):
    return lambda image: image.resize([round(share * side) for side in image.size])


def warmed(image):
    return Image.fromarray(np.clip(np.asarray(image) * [1.08, 1, 0.9], 0, 255).astype("u1"))


def watermarked(image):
    marked = image.copy()
    ImageDraw.Draw(marked).text((8, image.height - 22), "© sample", "white", font_size=14)
    return marked


# Each edit, and the JPEG quality that the copy is saved at.
EDITS = {
    "saved again at JPEG quality 80": (lambda image: image, 80),
    "saved again at JPEG quality 40": (lambda image: image, 40),
    "half the size": (resized(0.5), 90),
    "twice the size": (resized(2), 90),
    "black bars": (lambda image: ImageOps.expand(image, (0, image.height // 8), "black"), 85),
    "white frame": (lambda image: ImageOps.expand(image, 12, "white"), 85),
    "another white balance": (warmed, 85),
    "a fifth darker": (lambda image: ImageEnhance.Brightness(image).enhance(0.8), 85),
    "made gray": (ImageOps.grayscale, 85),
    "5% cropped from each side": (lambda image: ImageOps.crop(image, image.width // 20), 90),
    "a watermark": (watermarked, 90),
    "mirrored": (ImageOps.mirror, 90),
}


def edits(args):
    panels.table("Duplicates", "the copy is", "pairs reported", "precision", "recall")
    files = [panels.load_folder(args.data, name)[0][: COPIED + UNCOPIED] for name in SETS]
    originals = [file for own in files for file in own[:COPIED]]
    others = [file for own in files for file in own[COPIED:]]
    true = {(at, len(originals) + at) for at in range(len(originals))}
    for title, (edit, quality) in EDITS.items():
        with tempfile.TemporaryDirectory() as scratch:
            copies = [Path(scratch, f"{at}.jpg") for at in range(len(originals))]
            for original, copy in zip(originals, copies, strict=True):
                edit(Image.open(original).convert("RGB")).save(copy, quality=quality)
            result = ic.ImageClusterer().fit([*originals, *copies, *others]).result_
        found = {pair for group in result.duplicates for pair in combinations(group.tolist(), 2)}
        right = len(found & true)
        panels.row(title, len(found), right / len(found) if found else "", right / len(true))


def look_alikes(args):
    panels.table("Duplicates in sets as they are", "set", "images", "pairs", "across classes")
    for name in (*panels.FOLDERS, "coil20", "olivetti", "umist", "yale"):
        images, truth = panels.load(args.data, name)
        groups = ic.ImageClusterer().fit(images).result_.duplicates
        pairs = [pair for group in groups for pair in combinations(truth[group], 2)]
        panels.row(name, len(truth), len(pairs), sum(a != b for a, b in pairs))


if __name__ == "__main__":
    sections = {"edits": edits, "look-alikes": look_alikes}
    panels.run(panels.parser(__doc__, sections), sections)

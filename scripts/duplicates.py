"""Measure the finding of duplicates and versions: python scripts/duplicates.py DATA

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
OTHER_SETS = ("flowers17", "receipts", "buildings", "pet_breeds", "things", "sign_digits")
SEPIA = np.array([[0.393, 0.769, 0.189], [0.349, 0.686, 0.168], [0.272, 0.534, 0.131]])
COPIED, UNCOPIED = 25, 25


def unchanged(image):
    return image


def resized(share):
    return lambda image: image.resize([round(share * side) for side in image.size])


def mapped(change):
    """An edit of RGB values from 0 to 1."""
    return lambda image: Image.fromarray(
        np.rint(255 * change(np.asarray(image) / 255).clip(0, 1)).astype("u1")
    )


def exposed(stops):
    return mapped(lambda x: x * 2 ** (stops / 2.2))


def enhanced(kind, factor):
    return lambda image: kind(image).enhance(factor)


def watermarked(image):
    marked = image.copy()
    ImageDraw.Draw(marked).text((8, image.height - 22), "© sample", "white", font_size=14)
    return marked


# Each edit, and the JPEG quality that the copy is saved at.
EDITS = {
    "saved again at JPEG quality 80": (unchanged, 80),
    "saved again at JPEG quality 40": (unchanged, 40),
    "half the size": (resized(0.5), 90),
    "three quarters of the size": (resized(0.75), 90),
    "twice the size": (resized(2), 90),
    "black bars": (lambda image: ImageOps.expand(image, (0, image.height // 8), "black"), 85),
    "white frame": (lambda image: ImageOps.expand(image, 12, "white"), 85),
    "3% brighter": (mapped(lambda x: 1.03 * x), 90),
    "5% more contrast": (enhanced(ImageEnhance.Contrast, 1.05), 90),
    "10% more saturation": (enhanced(ImageEnhance.Color, 1.1), 90),
    "sharpened a little": (enhanced(ImageEnhance.Sharpness, 1.5), 95),
    "2% warmer": (mapped(lambda x: x * [1.02, 1, 0.98]), 90),
    "a third of a stop darker": (exposed(-1 / 3), 90),
    "a stop darker": (exposed(-1), 90),
    "a stop brighter": (exposed(1), 90),
    "a fifth darker": (enhanced(ImageEnhance.Brightness, 0.8), 85),
    "gamma 0.7": (mapped(lambda x: x**0.7), 90),
    "an S-curve": (mapped(lambda x: x * x * (3 - 2 * x)), 90),
    "50% more saturation": (enhanced(ImageEnhance.Color, 1.5), 90),
    "another white balance": (mapped(lambda x: x * [1.08, 1, 0.9]), 85),
    "sepia": (mapped(lambda x: x @ SEPIA.T), 90),
    "made gray": (ImageOps.grayscale, 85),
    "a negative": (ImageOps.invert, 90),
    "5% cropped from each side": (lambda image: ImageOps.crop(image, image.width // 20), 90),
    "a watermark": (watermarked, 90),
    "mirrored": (ImageOps.mirror, 90),
}


def pairs_of(groups):
    return {pair for group in groups for pair in combinations(group.tolist(), 2)}


def found_pairs(result):
    """The pairs of duplicates, and the other pairs that show one picture."""
    duplicates = pairs_of(result.duplicates)
    return duplicates, pairs_of(result.version_groups) - duplicates


def edits(args, sets=SETS):
    columns = "copies", "duplicates", "versions", "originals left out", "false pairs"
    panels.table("Duplicates", "the copy is", *columns)
    files = [panels.load_folder(args.data, name)[0][: COPIED + UNCOPIED] for name in sets]
    originals = [file for own in files for file in own[:COPIED]]
    others = [file for own in files for file in own[COPIED:]]
    for title, (edit, quality) in EDITS.items():
        with tempfile.TemporaryDirectory() as scratch:
            copies, true = [], set()
            for at, original in enumerate(originals):
                copy = edit(image := Image.open(original).convert("RGB"))
                # A gray photo has no colour to edit.
                if edit is unchanged or copy.convert("RGB").tobytes() != image.tobytes():
                    true.add((at, len(originals) + len(copies)))
                    copies.append(Path(scratch, f"{at}.jpg"))
                    copy.save(copies[-1], quality=quality)
            result = ic.ImageClusterer().fit([*originals, *copies, *others]).result_
        duplicates, versions = found_pairs(result)
        shares = (len(found & true) / len(true) for found in (duplicates, versions))
        lost = int(result.model.spare[: len(originals)].sum())
        panels.row(title, len(true), *shares, lost, len((duplicates | versions) - true))


def look_alikes(args):
    columns = "duplicate pairs", "across classes", "version pairs", "across classes"
    panels.table("Duplicates in sets as they are", "set", "images", *columns)
    for name in (*panels.FOLDERS, "coil20", "olivetti", "umist", "yale"):
        images, truth = panels.load(args.data, name)
        cells = []
        for pairs in found_pairs(ic.ImageClusterer().fit(images).result_):
            cells += [len(pairs), sum(truth[a] != truth[b] for a, b in pairs)]
        panels.row(name, len(truth), *cells)


if __name__ == "__main__":
    sections = {
        "edits": edits,
        "other-edits": lambda args: edits(args, OTHER_SETS),
        "look-alikes": look_alikes,
    }
    panels.run(panels.parser(__doc__, sections), sections)

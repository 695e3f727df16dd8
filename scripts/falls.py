"""Measure how far the groups fall when a tidy set is changed: python scripts/falls.py DATA

Each trial draws up to 400 images of up to 20 classes, changes them in one way, and scores the drawn
images. The tests use the same changes on a small set.
"""

import io

import numpy as np
import panels
from panels import row, table
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageOps

import imgcluster as ic
from imgcluster.output.scores import score

SETS = ("coil20", "olivetti", "usps", "omniglot", "grocery_packages", "eth80", "rice_grains")
MOST_IMAGES, MOST_CLASSES = 400, 20
LONGEST_SIDE = 160
COLLAPSE = 0.3


def ground(image):
    corners = np.asarray(image)[[0, 0, -1, -1], [0, -1, 0, -1]]
    return tuple(int(value) for value in np.median(corners, 0))


def shot(image, rng):
    """The same picture a little turned, moved and zoomed, and exposed otherwise."""
    turned = image.rotate(rng.uniform(-7, 7), Image.Resampling.BICUBIC, fillcolor=ground(image))
    margins = rng.uniform(0, 0.05, 4) * np.tile(image.size, 2)
    box = (*margins[:2], *(image.size - margins[2:]))
    zoomed = turned.resize(image.size, box=box)
    return ImageEnhance.Brightness(zoomed).enhance(rng.uniform(0.85, 1.1))


# A change returns the drawn images first, and then any that it adds.


def three_shots(images, rng):
    return images + [shot(image, rng) for _ in range(2) for image in images]


def twelve_shots(images, rng):
    return images + [shot(image, rng) for _ in range(11) for image in images]


def one_long_burst(images, rng):
    return images + [shot(images[0], rng) for _ in range(200)]


def poor_copies(images, rng):
    def poor(image):
        file = io.BytesIO()
        image.filter(ImageFilter.BoxBlur(max(image.size) / 150)).save(file, "JPEG", quality=40)
        return Image.open(file).convert("RGB")

    return [poor(image) if number % 2 else image for number, image in enumerate(images)]


def side_light(images, rng):
    def lit(image):
        ramp = Image.linear_gradient("L").rotate(90 * rng.integers(4)).resize(image.size)
        return Image.composite(image, image.point(lambda value: value // 2), ramp)

    return [lit(image) for image in images]


def with_a_logo(images, rng):
    def signed(image):
        page = ImageOps.contain(image, (240, 240))
        corner = np.array([page.width - 45, 5, page.width - 5, 35])
        ImageDraw.Draw(page).rounded_rectangle(corner.tolist(), 6, "gold", "navy", 4)
        return page

    return [signed(image) if number % 3 == 0 else image for number, image in enumerate(images)]


def some_turned(images, rng):
    angles = rng.choice([0, 90, 180, 270], len(images), p=[0.7, 0.1, 0.1, 0.1]).tolist()
    return [image.rotate(angle, expand=True) for image, angle in zip(images, angles, strict=True)]


def scattered(images, rng):
    def on_a_page(image):
        page = Image.new("RGB", (320, 320), ground(image))
        small = ImageOps.contain(image, (int(rng.integers(60, 140)),) * 2)
        page.paste(small, tuple(rng.integers(4, 176, 2).tolist()))
        return page

    return [on_a_page(image) for image in images]


def spun(images, rng):
    bicubic = Image.Resampling.BICUBIC
    return [x.rotate(rng.uniform(0, 360), bicubic, True, fillcolor=ground(x)) for x in images]


CHANGES = (
    *(three_shots, twelve_shots, one_long_burst, poor_copies, side_light),
    *(with_a_logo, scattered, some_turned, spun),
)
ON_A_GROUND = {scattered: ("omniglot", "rice_grains"), spun: ("coil20", "omniglot", "rice_grains")}
SMALL = {"six classes of ten": (6, 10), "twenty classes of four": (20, 4)}


def drawn(images, truth, n_classes, size, rng):
    """Some images of some classes, as pictures; and their classes."""
    classes = rng.permutation(np.unique(truth))[:n_classes]
    picks = np.concatenate([rng.permutation(np.flatnonzero(truth == c))[:size] for c in classes])
    pictures = [Image.open(x) if isinstance(x, str) else Image.fromarray(x) for x in images[picks]]
    pictures = [picture.convert("RGB") for picture in pictures]
    for picture in pictures:
        picture.thumbnail((LONGEST_SIDE, LONGEST_SIDE))
    return pictures, truth[picks]


def chosen_and_best(images, truth):
    """The ARI of the chosen level, and of the best one."""
    result = ic.ImageClusterer().fit(images).result_
    aris = {k: score(truth, result.at_level(k).labels[: len(truth)]).ari for k in result.levels}
    return np.array([aris[result.n_clusters], max(aris.values())])


def falls(args):
    """A small draw has no twin, so its chosen level is held against its best."""
    found = {}
    for name in SETS:
        images, truth = panels.load(args.data, name)
        n_classes = min(MOST_CLASSES, len(set(truth)))
        for seed in args.seeds:
            rng = np.random.default_rng(seed)
            pictures, classes = drawn(images, truth, n_classes, MOST_IMAGES // n_classes, rng)
            plain = chosen_and_best(pictures, classes)
            for change in CHANGES:
                if name in ON_A_GROUND.get(change, SETS):
                    fall = plain - chosen_and_best(change(pictures, rng), classes)
                    found.setdefault(change.__name__.replace("_", " "), []).append(fall)
            for title, shape in SMALL.items():
                chosen, best = chosen_and_best(*drawn(images, truth, *shape, rng))
                found.setdefault(title, []).append([best - chosen, np.nan])
    table("Mean fall in ARI", "change", "chosen level", "best level", "collapses")
    for title, each in found.items():
        collapses = sum(chosen > COLLAPSE for chosen, _ in each)
        row(title, *np.mean(each, 0).tolist(), f"{collapses} of {len(each)}")


if __name__ == "__main__":
    parser = panels.parser(__doc__, {"falls": falls})
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    panels.run(parser, {"falls": falls})

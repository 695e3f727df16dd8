"""What the benchmarks share: their data sets, their command line and their tables."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from imgcluster import WeakStructureWarning

MAIN = [
    *("coil20", "coil100", "olivetti", "umist", "yale"),
    *("pie10", "digits", "usps", "mnist_test", "caltech20"),
]

FOLDERS = [
    *("eth80", "grocery_packages", "clothing", "sign_digits", "receipts"),
    *("omniglot", "kth_tips", "ucmerced", "flowers17", "intel_scenes"),
]

WIDE = [
    *FOLDERS,
    *("euro_coins", "rice_grains", "plankton", "document_pages", "buildings", "pet_breeds"),
]

PHOTOS = ["caltech40", "clothing", "flowers17", "intel_scenes", "pet_breeds", "things", "ucmerced"]

FEW_GROUPS = [
    ("coil20", [1, 3, 5, 7, 9]),
    ("coil20", [1, 2, 4]),
    ("coil20", [1]),
    ("umist", [2, 3, 4, 5]),
    ("mnist_test", [0, 1]),
    ("mnist_test", [0, 4, 7]),
]

# The paper's subsets.
PAPER = {
    "Coil-5": ("coil20", [1, 3, 5, 7, 9]),
    "Coil-10": ("coil20", range(2, 21, 2)),
    "Coil-15": ("coil20", [n for n in range(1, 21) if n % 4 != 3]),
    "Coil-20": ("coil20", None),
    "Coil-25": ("coil100", range(1, 101, 4)),
    "Coil-50": ("coil100", range(2, 101, 2)),
    "Coil-75": ("coil100", [n for n in range(1, 101) if n % 4 != 3]),
    "Coil-100": ("coil100", None),
    "Oliv.-10": ("olivetti", range(2, 41, 4)),
    "Oliv.-20": ("olivetti", range(1, 41, 2)),
    "Oliv.-30": ("olivetti", [n for n in range(1, 41) if n % 4]),
    "Oliv.-40": ("olivetti", None),
}


def shuffled(items, labels, classes=None):
    order = np.random.default_rng(0).permutation(len(labels))
    if classes is not None:
        order = order[np.isin(labels[order], list(classes))]
    return items[order], labels[order]


def stored_images(data, name):
    with np.load(Path(data, "images", f"{name}.npz")) as arrays:
        return arrays["images"], arrays["labels"]


def load_images(data, name, classes=None, color=False):
    images, labels = shuffled(*stored_images(data, name), classes)
    if images.ndim == 4 and not color:
        images = np.stack([Image.fromarray(image).convert("L") for image in images])
    return images, labels


def load_folder(data, name):
    """The paths of a folder's images, and their classes as numbers."""
    files = sorted(Path(data, "folders", name).glob("*/*"))
    labels = np.unique([file.parent.name for file in files], return_inverse=True)[1]
    return shuffled(np.array([str(file) for file in files]), labels)


def load(data, name):
    """A set of either panel."""
    return (load_images if name in MAIN else load_folder)(data, name)


def varied_views(data, n):
    """Distinct images: turned, shifted and zoomed views of coil100 and mnist_test, and classes."""
    rng = np.random.default_rng(0)
    objects, digits = load_images(data, "coil100"), load_images(data, "mnist_test")
    sources = [*objects[0], *digits[0]]
    classes = np.r_[objects[1], digits[1] + 1000]
    picks = np.resize(rng.permutation(len(sources)), n)

    def view(pixels):
        turned = (
            Image.fromarray(pixels)
            .resize((64, 64))
            .rotate(
                rng.uniform(-15, 15),
                Image.Resampling.BILINEAR,
                translate=tuple(rng.uniform(-3, 3, 2)),
            )
        )
        margin = rng.uniform(0, 5)
        return np.asarray(turned.resize((32, 32), box=(margin, margin, 64 - margin, 64 - margin)))

    return (view(sources[pick]) for pick in picks), classes[picks]


def normalised(points):
    return (points - points.min(0)) / np.maximum(np.ptp(points, axis=0), 1e-30)


def load_points(data, name, classes=None):
    with np.load(Path(data, "points", f"{name}.npz")) as arrays:
        points, labels = shuffled(arrays["points"].astype(float), arrays["labels"], classes)
    return normalised(points), labels


def recall(found, true):
    """The share of the true neighbours that were found."""
    return float((true[:, :, None] == found[:, None]).any(2).mean())


def write_files(images, folder):
    """Save the images as PNG files, whose sorted order is the order given."""
    folder.mkdir(parents=True)
    for number, image in enumerate(images):
        Image.fromarray(image).save(folder / f"{number:06}.png")
    return folder


def table(title, *columns):
    """Start a Markdown table."""
    print(f"\n### {title}\n")
    row(*columns)
    print("|" + "---|" * len(columns), flush=True)


def row(*cells):
    cells = ("" if cell != cell else cell for cell in cells)  # NaN stands for no figure.
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def parser(description, sections):
    made = argparse.ArgumentParser(description=description)
    made.add_argument("data", type=Path, help="folder with images/, folders/ and points/")
    made.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; default all")
    return made


def run(parser, sections):
    args = parser.parse_args()
    if not (args.data / "images").is_dir():
        parser.error(f"{args.data} has no images folder")
    for name in set(args.sections) - set(sections):
        parser.error(f"no section {name!r}; choose from {', '.join(sections)}")
    warnings.simplefilter("ignore", WeakStructureWarning)
    for name in args.sections or sections:
        sections[name](args)

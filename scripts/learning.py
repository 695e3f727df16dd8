"""Measure what is learned from names: python scripts/learning.py DATA [SECTION ...]"""

import tempfile
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import panels
from extras import fit, part_of, read
from panels import row, table
from PIL import Image, ImageEnhance, ImageFilter

import imgcluster as ic
from imgcluster import pipeline
from imgcluster.options import Resources

SEEDS = (10, 11, 12)
ROUNDS = 6
STRANGERS = (4, 10)
MODES = ({}, {"photos": True})


@cache
def loaded(data, name, uneven=False, **options):
    """With `uneven`, a fifth of the classes stay whole, and the rest shrink to a fifth."""
    dataset, truth = read(data, name, **options)
    truth = np.unique(truth, return_inverse=True)[1]
    if not uneven:
        return dataset, truth
    rng = np.random.default_rng(0)
    large = some_classes(truth, 1 / 5, rng)
    counts = [n if at in large else max(6, n // 5) for at, n in enumerate(np.bincount(truth))]
    kept = np.flatnonzero(drawn(truth, counts, rng))
    return part_of(dataset, kept), truth[kept]


def some_classes(truth, share, rng):
    return rng.permutation(truth.max() + 1)[: max(1, round(share * (truth.max() + 1)))]


def drawn(truth, counts, rng):
    """A mask of so many random images of each class."""
    given = np.zeros(len(truth), bool)
    for label, count in enumerate(np.broadcast_to(counts, truth.max() + 1)):
        given[rng.permutation(np.flatnonzero(truth == label))[:count]] = True
    return given


def names_of(result):
    return np.array([*(int(name or -1) for name in result.names), -1])[result.labels]


def guessed(dataset, truth, given, k_given=True, **options):
    k = len(set(truth[given])) if k_given else None
    return names_of(fit(dataset, np.where(given, truth, None), n_clusters=k, **options))


def by_set(args, title, columns, measure):
    """A table of the means over SEEDS, by default and then with --photos."""
    table(title, "set", *columns, *(f"--photos: {column}" for column in columns))
    rows = []
    for name in panels.FOLDERS:
        found = [[measure(name, np.random.default_rng(x), mode) for x in SEEDS] for mode in MODES]
        rows.append(np.mean(found, 1).ravel().tolist())
        row(name, *rows[-1])
    row("mean", *np.mean(rows, 0).tolist())


def few_then_many(dataset, truth, large, rng, options):
    """The share of the rest named right with three names a class; and of the images that are left
    once 80% of the `large` classes are named too, before and after that.
    """
    few, sizes = drawn(truth, 3, rng), np.bincount(truth)
    many = few | drawn(truth, np.isin(np.arange(len(sizes)), large) * sizes * 4 // 5, rng)
    before, after = (guessed(dataset, truth, given, **options) == truth for given in (few, many))
    return before[~few].mean(), before[~many].mean(), after[~many].mean()


def known(args):
    def measure(name, rng, options):
        dataset, truth = loaded(args.data, name, **options)
        shares = few_then_many(dataset, truth, some_classes(truth, 1 / 5, rng), rng, options)
        third = rng.random(len(truth)) < 1 / 3
        return *shares, (guessed(dataset, truth, third, **options) == truth)[~third].mean()

    columns = "three a class", "before", "after 80% of a fifth", "a third"
    by_set(args, "k given: the other images named right", columns, measure)


def uneven(args):
    def measure(name, rng, options):
        dataset, truth = loaded(args.data, name, uneven=True, **options)
        large = some_classes(truth, 1 / 5, np.random.default_rng(0))
        return few_then_many(dataset, truth, large, rng, options)

    columns = "three a class", "before", "after 80% of the large"
    by_set(args, "A few large classes, and many small ones", columns, measure)


def new_kinds(args):
    """Half of four fifths of the classes is named. The rest is in the same run, or assigned."""

    def measure(name, rng, options):
        dataset, truth = loaded(args.data, name, **options)
        filed = np.isin(truth, some_classes(truth, 4 / 5, rng))
        given = filed & (rng.random(len(truth)) < 0.5)
        old, new = np.flatnonzero(given), np.flatnonzero(~given)
        together = guessed(dataset, truth, given, k_given=False, **options)[new]
        fitted = fit(part_of(dataset, old), truth[old], **options)
        assigned = names_of(pipeline.assign(fitted, part_of(dataset, new), Resources()))
        return [
            share.mean()
            for names in (together, assigned)
            for share in ((names == truth[new])[filed[new]], names[~filed[new]] >= 0)
        ]

    columns = "right", "other classes named", "assign: right", "assign: other classes named"
    by_set(args, "New kinds, k not given", columns, measure)


def misplaced(args):
    result_of = cache(lambda name, **x: ic.Result.of(fit(loaded(args.data, name, **x)[0], **x)))

    def measure(name, rng, options):
        """Average precision, in which a mistake that is not listed counts as never found."""
        truth, result = loaded(args.data, name, **options)[1], result_of(name, **options)
        labels, wrong = truth.copy(), rng.permutation(len(truth))[: round(len(truth) / 20)]
        labels[wrong] = (truth[wrong] + rng.integers(1, truth.max() + 1, len(wrong))) % (
            truth.max() + 1
        )
        hits = np.isin([image for image, _ in result.misplaced(labels)], wrong)
        precisions = np.cumsum(hits) / np.arange(1, len(hits) + 1)
        return precisions[hits].sum() / len(wrong), hits.sum() / len(wrong), len(hits) / len(truth)

    columns = "average precision", "mistakes listed", "images listed"
    by_set(args, "5% of the labels wrong", columns, measure)


def strangers(args):
    """Up to 30 images each of six classes. One also holds a few of a kind from another set."""

    def some_of(name, n_classes, count, rng):
        files, truth = panels.load(args.data, name)
        classes = rng.permutation(np.unique(truth))[:n_classes]
        rows = np.concatenate(
            [rng.permutation(np.flatnonzero(truth == x))[:count] for x in classes]
        )
        return list(files[rows]), list(truth[rows])

    def measure(name, rng, options):
        files, labels = some_of(name, 6, 30, rng)
        others, shares = [each for each in panels.FOLDERS if each != name], []
        for count in STRANGERS:
            added = some_of(rng.choice(others), 1, count, rng)[0]
            result = ic.ImageClusterer(**options).fit(files + added).result_
            listed = result.misplaced(labels + labels[:1] * len(added))
            shares.append(sum(image >= len(files) for image, _ in listed) / len(added))
        return shares

    by_set(args, "A foreign kind in a class: listed", [f"of {n}" for n in STRANGERS], measure)


def in_other_tone(picture, gains, contrast, blur):
    picture = Image.fromarray((np.asarray(picture) * gains).clip(0, 255).astype(np.uint8))
    return ImageEnhance.Contrast(picture).enhance(contrast).filter(ImageFilter.GaussianBlur(blur))


CAMERAS = {
    "the same camera": ((1, 1, 1), 1, 0),
    "warm and soft": ((1.1, 1, 0.85), 1.15, 0.7),
    "cold and flat": ((0.85, 0.95, 1.1), 0.85, 0),
    "strongly yellow": ((0.95, 0.75, 0.55), 1, 0),
    "dark and green": ((0.7, 0.8, 0.7), 1, 0),
}


def cameras(args):
    table("Every fourth image from another camera: named right", "set", *CAMERAS)
    rows = []
    for name in panels.FOLDERS:
        files, truth = panels.load(args.data, name)
        truth, is_new = np.unique(truth, return_inverse=True)[1], np.arange(len(files)) % 4 == 0
        model = ic.ImageClusterer().fit(files[~is_new], known=truth[~is_new])
        names = np.array([*(int(x or -1) for x in model.result_.names), -1])
        pictures = [Image.open(file).convert("RGB") for file in files[is_new]]
        found = (
            model.predict([in_other_tone(x, *how) for x in pictures]) for how in CAMERAS.values()
        )
        rows.append([float((names[labels] == truth[is_new]).mean()) for labels in found])
        row(name, *rows[-1])
    row("mean", *np.mean(rows, 0).tolist())


def asked_right(dataset, truth, chosen, **options):
    """The share of the rest named right, after three names a class in all, in six rounds."""
    given, rng = np.zeros(len(truth), bool), np.random.default_rng(0)
    result = fit(dataset, **options)
    for count in map(len, np.array_split(range(3 * len(set(truth))), ROUNDS)):
        by_chance = rng.choice(np.flatnonzero(~given), count, replace=False)
        given[ic.Result.of(result).to_name(count) if chosen else by_chance] = True
        if chosen or given.sum() == 3 * len(set(truth)):
            k = len(set(truth[given]))
            result = fit(dataset, np.where(given, truth, None), n_clusters=k, **options)
    return float((names_of(result) == truth)[~given].mean())


def asking(args):
    table("Which images to name", "set", "to_name", "at random", "--photos", "at random")
    rows = []
    for name in panels.FOLDERS:
        cases = product(MODES, (True, False))
        rows.append(
            [asked_right(*loaded(args.data, name, **x), chosen, **x) for x, chosen in cases]
        )
        row(name, *rows[-1])
    row("mean", *np.mean(rows, 0).tolist())


def growing(args):
    """Three views each of 90 objects are named. Views of those and five new objects are added."""
    images, truth = panels.load_images(args.data, "coil100", color=True)
    old = np.flatnonzero(truth <= 90)
    earlier, later = old[:-260], np.r_[old[-260:], np.flatnonzero(truth > 95)]
    examples = [at for label in range(1, 91) for at in np.flatnonzero(truth[earlier] == label)[:3]]
    with tempfile.TemporaryDirectory() as scratch:
        root, names = Path(scratch), []
        lines = (f"first/{at:06}.png,object {truth[earlier][at]}\n" for at in examples)
        (root / "known.csv").write_text("".join(lines))
        for folder, added in (("first", earlier), ("second", later)):
            panels.write_files(images[added], root / "images" / folder)
            result = ic.cluster_folder(root / "images", known=root / "known.csv")
            names.append(np.array([*result.names, None])[result.labels[: len(earlier)]])
    table("A growing folder", "images", "added", "keep their name")
    row(len(earlier), len(later), float((names[0] == names[1]).mean()))


SECTIONS = {
    each.__name__: each
    for each in (known, uneven, new_kinds, asking, misplaced, strangers, cameras, growing)
}

if __name__ == "__main__":
    panels.run(panels.parser(__doc__, SECTIONS), SECTIONS)

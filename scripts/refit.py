"""Refit the method's constants, and score them on sets left out: python scripts/refit.py DATA

`rule` varies each constant of the rule for k, and `blend` the trust in texture and colour.
Sets are perturbed too.
"""

from itertools import product
from unittest.mock import patch

import numpy as np
import panels
from panels import row, table
from sklearn.metrics import adjusted_rand_score

from imgcluster.copies.catalog import Catalog
from imgcluster.copies.shots import Residuals, find_series
from imgcluster.cues.choosing import extractor_for, measure_for
from imgcluster.cues.color import Color
from imgcluster.cues.texture import Texture
from imgcluster.grouping.groups import ClusteredGraph
from imgcluster.names.given import known_of
from imgcluster.neighbors.neighborhood import find_neighborhood
from imgcluster.neighbors.search import Search
from imgcluster.options import Resources, Settings
from imgcluster.peaks import rule as rules
from imgcluster.reading.dataset import from_images

# Each constant is tried at its value in use, and at these multiples of it.
FACTORS = (0.5, 0.8, 1.25, 2)
CANDIDATES = [
    rules.RULE,
    *(
        rules.RULE._replace(**{name: value * factor})
        for (name, value), factor in product(rules.RULE._asdict().items(), FACTORS)
    ),
]
TRUSTS = list(product((0.05, 0.1, 0.2), (0.4, 0.8, 1.6)))
WHOLE_SET = 6  # A whole set counts as much as its perturbations together.
FEW_IMAGES = 10
VERY_FEW_IMAGES = 4
EXTRACTOR = extractor_for(Settings(), None)


def read(images):
    return from_images(images, EXTRACTOR, None, None)


def hierarchy_of(data, truth):
    """What the rule is shown, and the ARI of each partition over the graph's points."""
    catalog = Catalog.of(data, known_of(None, data), None)
    first = catalog.to_items.up
    series = find_series(catalog, False, Residuals(), None)[0]
    measure = measure_for(Settings(), EXTRACTOR, 0, catalog.sample(series.alike), None)
    search = Search(measure, measure.items(data.records[first]), "auto", Resources())
    near = find_neighborhood(search, series.leaders, np.ones(len(first), bool))
    hierarchy = ClusteredGraph.of(near).hierarchy
    aris = [
        adjusted_rand_score(truth[first][near.points], partition.labels)
        for partition in hierarchy.partitions
    ]
    return rules.Evidence(hierarchy), np.array(aris)


def variants(name, truth):
    """Masks for the whole set, half of its images, half of its classes, and small parts."""
    classes = np.random.default_rng(0).permutation(np.unique(truth))
    yield "whole", np.ones(len(truth), bool)
    yield "half of the images", np.arange(len(truth)) % 2 == 0
    yield "half of the classes", np.isin(truth, classes[: len(classes) // 2])
    yield "three classes", np.isin(truth, classes[-3:])
    place = np.array([(truth[:at] == label).sum() for at, label in enumerate(truth)])
    few = place < FEW_IMAGES
    yield "four images of ten classes", (place < VERY_FEW_IMAGES) & np.isin(truth, classes[:10])
    yield "a few images of five classes", few & np.isin(truth, classes[:5])
    for source, few in panels.FEW_GROUPS:
        if source == name:
            yield "few-groups panel", np.isin(truth, few)


def all_hierarchies(data):
    for name in (*panels.FOLDERS, *panels.MAIN):
        images, truth = panels.load(data, name)
        for variant, mask in variants(name, truth):
            yield name, variant, *hierarchy_of(read(images[mask]), truth[mask])


def choices(evidence):
    return [candidate.choose(evidence, may_be_one=False) for candidate in CANDIDATES]


def report_rule(hierarchies):
    names, kinds, evidence, aris = zip(*hierarchies, strict=True)
    names, kinds = np.array(names), np.array(kinds)
    scores = np.transpose([a[choices(each)] for each, a in zip(evidence, aris, strict=True)])
    weights = np.where(kinds == "whole", WHOLE_SET, 1)
    fitted, left_out = (scores @ weights).argmax(), np.empty(len(names))
    for name in set(names):
        own = names == name
        left_out[own] = scores[(scores @ (weights * ~own)).argmax(), own]
    print(f"\nBest on all sets: {CANDIDATES[fitted]}\nIn use: {rules.RULE}")
    columns = scores[0], left_out, np.array([each.max() for each in aris])
    table("The rule for k, by ARI", "set", "in use", "with the set left out", "best partition")
    masks = {name: (names == name) & (kinds == "whole") for name in dict.fromkeys(names)}
    for title, panel in (("folders panel", panels.FOLDERS), ("main panel", panels.MAIN)):
        masks[f"mean, {title}"] = np.isin(names, panel) & (kinds == "whole")
    masks |= {f"mean, {kind}": kinds == kind for kind in dict.fromkeys(kinds) if kind != "whole"}
    for title, mask in masks.items():
        row(title, *(float(column[mask].mean()) for column in columns))


def rule(args):
    report_rule(all_hierarchies(args.data))


def blend(args):
    """The best partition's ARI is the score here, which keeps the rule for k out of it."""
    scores = np.empty((len(panels.FOLDERS), len(TRUSTS)))
    for at, name in enumerate(panels.FOLDERS):
        images, truth = panels.load(args.data, name)
        data = read(images)
        for column, (texture, color) in enumerate(TRUSTS):
            with patch.object(Texture, "trust", texture), patch.object(Color, "trust", color):
                scores[at, column] = hierarchy_of(data, truth)[1].max()
    table("Trust", "chosen on", "texture", "colour", "ARI there", "on the other half", "its best")
    for start in (0, 1):
        own, other = scores[start::2].mean(0), scores[1 - start :: 2].mean(0)
        best, sets = own.argmax(), ", ".join(panels.FOLDERS[start::2])
        row(sets, *TRUSTS[best], *map(float, (own[best], other[best], other.max())))
    print(f"\nIn use: {Texture.trust} for texture, {Color.trust} for colour")


if __name__ == "__main__":
    sections = {"rule": rule, "blend": blend}
    panels.run(panels.parser(__doc__, sections), sections)

"""Refit the method's constants, and score them on sets left out: python scripts/refit.py DATA

`rule` fits the rule for k, and `blend` the trust in texture and colour. Sets are perturbed too.
"""

from itertools import product
from unittest.mock import patch

import numpy as np
import panels
from panels import row, table
from sklearn.metrics import adjusted_rand_score

from imgcluster.estimators.medoids import LDPSMedoids
from imgcluster.graph import knn
from imgcluster.neighbors.items import distinct
from imgcluster.neighbors.neighborhood import survey
from imgcluster.neighbors.search import Search
from imgcluster.options import Resources, Settings
from imgcluster.peaks import rule as rules
from imgcluster.reading.dataset import from_images
from imgcluster.similarity import weighing
from imgcluster.similarity.recipes import recipe_for

LULLS = list(product((0.35, 0.4, 0.45, 0.5, 0.55), (6, 8, 10, 12)))
BARS = list(product(np.arange(70, 124, 6) / 100, (0.67, 0.75, 0.83), (15, 30, 45, 60)))
TRUSTS = list(product((0.05, 0.1, 0.2), (0.4, 0.8, 1.6)))
WHOLE_SET = 6  # A whole set counts as much as its perturbations together.
FEW_IMAGES = 10
VERY_FEW_IMAGES = 4
RECIPE = recipe_for(Settings(), None)


def records_of(images):
    return from_images(images, RECIPE, None, None).records


def ladder_of(records, truth):
    """What the rule is shown of the ladder, and the ARI of each rung, over the graph's points."""
    first = distinct(records, None)[0].up
    measure = weighing.fit_measure(
        records[first[: weighing.SAMPLE_SIZE]], RECIPE, 0, Settings(), None
    )
    near = survey(Search(measure, measure.items(records[first]), "auto", Resources()))
    model = LDPSMedoids(metric="precomputed", judge="seams", outlier_threshold=None)
    ladder = model.fit(knn.from_lists(near.links, near.link_distances)).ladder_
    aris = [adjusted_rand_score(truth[first][near.points], rung.labels) for rung in ladder.rungs]
    return rules.Evidence(ladder), np.array(aris)


def variants(name, truth):
    """Masks for the whole set, half of its images, half of its classes, and small parts."""
    classes = np.random.default_rng(0).permutation(np.unique(truth))
    yield "whole", np.ones(len(truth), bool)
    yield "half of the images", np.arange(len(truth)) % 2 == 0
    yield "half of the classes", np.isin(truth, classes[: len(classes) // 2])
    yield "three classes", np.isin(truth, classes[-3:])
    yield "one class", truth == classes[0]
    place = np.array([(truth[:at] == label).sum() for at, label in enumerate(truth)])
    few = place < FEW_IMAGES
    yield "four images of ten classes", (place < VERY_FEW_IMAGES) & np.isin(truth, classes[:10])
    yield "a few images of one class", few & (truth == classes[1])
    yield "a few images of five classes", few & np.isin(truth, classes[:5])
    for source, few in panels.FEW_GROUPS:
        if source == name:
            yield "few-groups panel", np.isin(truth, few)


def all_ladders(data):
    for name in (*panels.FOLDERS, *panels.MAIN):
        images, truth = panels.load(data, name)
        records = records_of(images)
        for variant, mask in variants(name, truth):
            yield name, variant, *ladder_of(records[mask], truth[mask])


def choices(evidence):
    """The rung that each pairing of LULLS and BARS chooses."""
    lulls = [rules.Rule(*lull).first_lull(evidence) for lull in LULLS]
    seams = [rules.Rule(0, 0, *bar).best_seams(evidence.seams) for bar in BARS]
    return [by_seams if lull is None else lull for lull, by_seams in product(lulls, seams)]


def report_rule(ladders):
    names, kinds, evidence, aris = zip(*ladders, strict=True)
    names, kinds = np.array(names), np.array(kinds)
    scores = np.transpose([a[choices(each)] for each, a in zip(evidence, aris, strict=True)])
    weights = np.where(kinds == "whole", WHOLE_SET, 1)
    fitted, left_out = (scores @ weights).argmax(), np.empty(len(names))
    for name in set(names):
        own = names == name
        left_out[own] = scores[(scores @ (weights * ~own)).argmax(), own]
    lull, bar = list(product(LULLS, BARS))[fitted]
    in_use = np.array([a[rules.RULE.choose(each)] for each, a in zip(evidence, aris, strict=True)])
    print(f"\nBest on all sets: {rules.Rule(*lull, *map(float, bar))}\nIn use: {rules.RULE}")
    columns = in_use, left_out, np.array([each.max() for each in aris])
    table("The rule for k, by ARI", "set", "in use", "with the set left out", "best rung")
    masks = {name: (names == name) & (kinds == "whole") for name in dict.fromkeys(names)}
    for title, panel in (("folders panel", panels.FOLDERS), ("main panel", panels.MAIN)):
        masks[f"mean, {title}"] = np.isin(names, panel) & (kinds == "whole")
    masks |= {f"mean, {kind}": kinds == kind for kind in dict.fromkeys(kinds) if kind != "whole"}
    for title, mask in masks.items():
        row(title, *(float(column[mask].mean()) for column in columns))


def rule(args):
    report_rule(all_ladders(args.data))


def blend(args):
    """The best rung's ARI is the score here, which keeps the rule for k out of it."""
    scores = np.empty((len(panels.FOLDERS), len(TRUSTS)))
    for at, name in enumerate(panels.FOLDERS):
        images, truth = panels.load(args.data, name)
        records = records_of(images)
        for column, (texture, color) in enumerate(TRUSTS):
            with patch.dict(weighing.TRUST, texture=texture, color=color):
                scores[at, column] = ladder_of(records, truth)[1].max()
    table("Trust", "chosen on", "texture", "colour", "ARI there", "on the other half", "its best")
    for start in (0, 1):
        own, other = scores[start::2].mean(0), scores[1 - start :: 2].mean(0)
        best, sets = own.argmax(), ", ".join(panels.FOLDERS[start::2])
        row(sets, *TRUSTS[best], *map(float, (own[best], other[best], other.max())))
    print(f"\nIn use: {weighing.TRUST}")


if __name__ == "__main__":
    sections = {"rule": rule, "blend": blend}
    panels.run(panels.parser(__doc__, sections), sections)

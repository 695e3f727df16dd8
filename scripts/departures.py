"""What each departure from the paper is worth: python scripts/departures.py DATA

Each row of the table undoes one part of the default method, on the main panel.
"""

from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import panels

from imgcluster import grouping, pipeline
from imgcluster.graph import knn, weights
from imgcluster.options import Resources, Settings
from imgcluster.peaks import partition
from imgcluster.reading.dataset import from_images
from imgcluster.scores import score
from imgcluster.similarity import measures

DEFAULT = grouping.group


class Neighbors:
    """Stands in for a cache, so that most rows share one set's similarities."""

    def __init__(self):
        self.known = {}

    def neighborhood(self, recipe, items, compute):
        if recipe not in self.known:
            self.known[recipe] = compute()
        return self.known[recipe]


def on_three_neighbors(near, *rest):
    fewer = replace(near, links=near.links[:, :3], link_distances=near.link_distances[:, :3])
    return DEFAULT(fewer, *rest)


def on_raw_lengths(near, *rest):
    raw = knn.from_lists(near.links, near.link_distances)
    with patch.object(weights.Edges, "lengths", lambda self: raw):
        return DEFAULT(near, *rest)


CHANGES = {
    "none: the default": nullcontext(),
    "the published index": patch.object(measures, "DefaultMeasure", measures.PaperMeasure),
    "three neighbours": patch.object(grouping, "group", on_three_neighbors),
    "raw edge lengths": patch.object(grouping, "group", on_raw_lengths),
    "no damping between sequences": patch.object(weights, "_SIDEWAYS", 1),
    "no vote of neighbours": patch.object(partition, "_follow_neighbors", lambda *_: False),
    "the paper's graph and τ*": patch.object(grouping, "group", grouping.group_as_published),
}


def departures(args):
    aris = {name: [] for name in CHANGES}
    for name in panels.MAIN:
        images, truth = panels.load_images(args.data, name)
        data, cache = from_images(images, None, Resources()), Neighbors()
        for title, change in CHANGES.items():
            with change:
                labels = pipeline.fit(data, Settings(), Resources(), cache).labels
            aris[title].append(score(truth, labels).ari)
    panels.table("ARI with one departure undone", "change", "mean", *panels.MAIN)
    for title, values in aris.items():
        panels.row(title, float(np.mean(values)), *(f"{value:.2f}" for value in values))


if __name__ == "__main__":
    sections = {"departures": departures}
    panels.run(panels.parser(__doc__, sections), sections)

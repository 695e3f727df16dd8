"""Measure grouping quality: python scripts/quality.py DATA [SECTION ...]

Every run has default settings, gray images in shuffled order and no k, unless it says otherwise.
"""

import random
import tempfile
from pathlib import Path

import numpy as np
import panels
import paper_figures
import run_clustimage
from panels import load_images, row, table
from PIL import Image
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.decomposition import PCA

import imgcluster as ic
from imgcluster.graph.weights import Edges
from imgcluster.scores import score

SCORES = ("k", "ARI", "NMI", "accuracy", "r_e", "r_t", "r_f")


def cluster(images, **options):
    return ic.ImageClusterer(**options).fit(images).result_


def panel(title, sets):
    table(title, "set", "classes", *SCORES, "best level's ARI", "warning")
    aris = []
    for name, (images, truth) in sets:
        result = cluster(images)
        scores = score(truth, result.labels)
        best = max(score(truth, result.at_level(k).labels).ari for k in result.levels)
        row(name, len(set(truth)), *scores, best, "yes" if result.warning else "")
        aris.append(scores.ari)
    row("mean", "", "", float(np.mean(aris)), *[""] * 7)


def main_panel(args):
    panel("Main panel", ((name, load_images(args.data, name)) for name in panels.MAIN))


def few_groups(args):
    sets = ((f"{n} {c}", load_images(args.data, n, c)) for n, c in panels.FEW_GROUPS)
    panel("Few-groups panel", sets)


def paper_panel(args):
    table("Paper panel", "set", "k", "r_e", "r_t", "r_f", "paper's k", "r_e", "r_t", "r_f", "met")
    for title, (name, classes) in panels.PAPER.items():
        published = paper_figures.COUNTS[title][-1], *paper_figures.medoid_rates(title)
        images, truth = load_images(args.data, name, classes)
        ours = score(truth, cluster(images).labels)
        met = ours.r_e <= published[1] and ours.r_t >= published[2]
        row(title, ours.k, ours.r_e, ours.r_t, ours.r_f, *published, "yes" if met else "no")


def options(args):
    table("Options", "set", "default ARI", "Morlet", "k given", "paper preset, k given")
    rows = []
    for name in panels.MAIN:
        images, truth = load_images(args.data, name)
        k = len(set(truth))
        variants = ({}, {"transform": "morlet"}, {"n_clusters": k})
        variants += ({"n_clusters": k, "preset": "paper"},)
        rows.append([score(truth, cluster(images, **v).labels).ari for v in variants])
        row(name, *rows[-1])
    row("mean", *np.mean(rows, 0).tolist())


def hard_cases(args):
    data, rng = args.data, np.random.default_rng(0)
    table("Hard cases", "case", *SCORES[:4])
    for name in ("coil100", "caltech20"):
        images, truth = load_images(data, name, color=True)
        row(f"{name} in colour", *score(truth, cluster(images).labels)[:4])
    faces, people = panels.stored_images(data, "olivetti")
    draws = []
    for _ in range(50):
        photos = [np.flatnonzero(people == p) for p in rng.choice(40, 10, replace=False) + 1]
        chosen = np.concatenate([rng.choice(own, 4, replace=False) for own in photos])
        draws.append(score(people[chosen], cluster(faces[chosen]).labels)[:4])
    row("10 people × 4 photos, mean of 50 random draws", *np.mean(draws, 0).tolist())
    first = np.concatenate([np.flatnonzero(people == p)[:4] for p in range(1, 11)])
    row("first 10 people × first 4 photos", *score(people[first], cluster(faces[first]).labels)[:4])
    for sigma in (2, 5):
        noisy = np.repeat(faces, 6, 0) + rng.normal(0, sigma, (6 * len(faces), 64, 64))
        labels = cluster(noisy.clip(0, 255)).labels
        row(f"olivetti × 6, noise σ = {sigma}/255", *score(np.repeat(people, 6), labels)[:4])

    table("2% of caltech20 photos planted", "set", "planted flagged", "others flagged")
    photos = load_images(data, "caltech20")[0]
    for name in ("coil20", "olivetti", "umist"):
        images, shares = load_images(data, name)[0], []
        for _ in range(5):
            picks = photos[rng.choice(len(photos), round(0.02 * len(images)), replace=False)]
            planted = [Image.fromarray(pick).resize(images.shape[:0:-1]) for pick in picks]
            flagged = cluster([*images, *planted]).labels == -1
            shares.append([flagged[len(images) :].mean(), flagged[: len(images)].mean()])
        row(f"{name}, mean of 5 draws", *np.mean(shares, 0).tolist())

    table("Other checks", "check", "result")
    row("warning on 300 noise images", cluster(rng.random((300, 32, 32))).warning[:27])
    row("coil20 fitted on every other image: the rest placed right", placed_right(data))
    for name in ("coil20", "olivetti"):
        row(f"{name} fitted on half its classes: the others get -1", unseen_refused(data, name))


def placed_right(data):
    """Fitted on every other coil20 image: the share of the rest that join their own object."""
    images, truth = panels.stored_images(data, "coil20")
    model = ic.ImageClusterer().fit(images[::2])
    majority = [
        np.bincount(truth[::2][model.labels_ == c]).argmax() for c in range(model.n_clusters_)
    ]
    return float((np.array([*majority, -1])[model.predict(images[1::2])] == truth[1::2]).mean())


def unseen_refused(data, name):
    """Fitted on the odd classes: the share of the even classes' images that get -1."""
    images, truth = load_images(data, name)
    model = ic.ImageClusterer().fit(images[truth % 2 == 1])
    return float((model.predict(images[truth % 2 == 0]) == -1).mean())


def leiden(result):
    """Leiden at resolution 1, on the weighted graph of the result's neighbours."""
    import igraph

    images = result.model
    weights = Edges.from_lists(images.neighbors, images.neighbor_distances).weights.tocoo()
    upper = weights.row < weights.col
    graph = igraph.Graph(weights.shape[0], np.c_[weights.row, weights.col][upper].tolist())
    random.seed(0)
    return graph.community_leiden("modularity", weights.data[upper].tolist()).membership


def rivals(args):
    columns = ("clustimage", "clustimage, wide", "PCA + HDBSCAN", "k-means told k", "Leiden")
    table("Rivals, by ARI", "set", "imgcluster", *columns)
    rows = []
    for name in panels.MAIN:
        images, truth = load_images(args.data, name)
        result, pixels = cluster(images), images.reshape(len(images), -1) / 255
        found = [result.labels]
        with tempfile.TemporaryDirectory() as scratch:
            folder = panels.write_files(images, Path(scratch, "images"))
            # Enlarging small images and drawing a t-SNE map only cost it time.
            setup = {"dim": images.shape[:0:-1], "grayscale": True, "embedding": "none"}
            for fit in ({}, {"min_clust": 2, "max_clust": 120}):
                found.append(run_clustimage.labels(folder, args.limit, setup, fit))
        found.append(HDBSCAN(copy=True).fit_predict(PCA(50, random_state=0).fit_transform(pixels)))
        found.append(KMeans(len(set(truth)), n_init=10, random_state=0).fit_predict(pixels))
        found.append(leiden(result))
        rows.append([np.nan if labels is None else score(truth, labels).ari for labels in found])
        row(name, *("timed out" if np.isnan(ari) else ari for ari in rows[-1]))
    row("mean of those finished", *np.nanmean(rows, 0).tolist())


SECTIONS = {
    "main": main_panel,
    "few": few_groups,
    "paper": paper_panel,
    "hard": hard_cases,
    "options": options,
    "rivals": rivals,
}

if __name__ == "__main__":
    parser = panels.parser(__doc__, SECTIONS)
    parser.add_argument("--limit", type=float, default=300, help="seconds allowed to clustimage")
    panels.run(parser, SECTIONS)

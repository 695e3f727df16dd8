"""Measure grouping quality: python scripts/quality.py DATA [SECTION ...]

Every run has default settings, shuffled images and no k, unless it says otherwise. The main panel
is gray, and the wide panel is as its files are.
"""

import random
import tempfile
from pathlib import Path

import numpy as np
import panels
import paper_figures
import run_clustimage
from falls import chosen_and_best
from panels import load_images, row, table
from PIL import Image
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score

import imgcluster as ic
from imgcluster.graph.weights import weights_of
from imgcluster.options import CUES
from imgcluster.output.scores import score

RESOLUTIONS = 2.0 ** np.arange(-6, 4.5, 0.5)
OPTION_SETS = 7  # The paper preset is too slow for the larger sets that follow.
SCORES = ("k", "ARI", "NMI", "accuracy", "r_e", "r_t", "r_f")


def cluster(images, **options):
    return ic.ImageClusterer(**options).fit(images).result_


def usual_classes(truth, labels):
    """Each cluster's largest class, and then -1 for the outliers."""
    return np.array(
        [*(np.bincount(truth[labels == c]).argmax() for c in range(labels.max() + 1)), -1]
    )


def confidence_auroc(result, truth):
    members = result.labels >= 0
    right = (usual_classes(truth, result.labels)[result.labels] == truth)[members]
    return np.nan if right.all() else float(roc_auc_score(right, result.confidence[members]))


def panel(title, sets):
    columns = ("accuracy", "best level", "best Leiden", "k given", "confidence AUROC", "warning")
    table(title, "set", "classes", "k", "ARI", *columns)
    rows = []
    for name, (images, truth) in sets:
        result, k = cluster(images), len(set(truth))
        scores = score(truth, result.labels)
        best = max(score(truth, result.at_level(k).labels).ari for k in result.levels)
        rival = max(score(truth, labels).ari for labels in leiden(result, RESOLUTIONS))
        given = score(truth, cluster(images, n_clusters=k).labels).ari
        rows.append(
            [scores.ari, scores.accuracy, best, rival, given, confidence_auroc(result, truth)]
        )
        row(name, k, scores.k, *rows[-1], "yes" if result.warning else "")
    row("mean", "", "", *np.nanmean(rows, 0).tolist(), "")


def wide_panel(args):
    panel("Wide panel", ((name, panels.load(args.data, name)) for name in panels.WIDE))


def main_panel(args):
    panel("Main panel", ((name, load_images(args.data, name)) for name in panels.MAIN))


def few_groups(args):
    table("Few-groups panel", "set", "k", "ARI")
    aris = []
    for name, classes in panels.FEW_GROUPS:
        images, truth = load_images(args.data, name, classes)
        scores = score(truth, cluster(images).labels)
        row(f"{name} {classes}", scores.k, scores.ari)
        aris.append(scores.ari)
    row("mean", "", float(np.mean(aris)))

    table("Two to four random classes, six draws", "set", "ARI", "best level")
    rng, rows = np.random.default_rng(0), []
    for name in panels.MAIN:
        (images, truth), draws = load_images(args.data, name), []
        for count in (2, 3, 4) * 2:
            chosen = np.isin(truth, rng.choice(np.unique(truth), count, replace=False))
            draws.append(chosen_and_best(images[chosen], truth[chosen]))
        rows.append(np.mean(draws, 0))
        row(name, *rows[-1].tolist())
    row("mean", *np.mean(rows, 0).tolist())


def cues(args):
    table("Each cue alone, by ARI", "set", *CUES, "blend", "its weights", "treatment")
    rows = []
    for name in panels.FOLDERS:
        images, truth = panels.load(args.data, name)
        result, aris = cluster(images), []
        for cue in CUES:
            try:
                aris.append(score(truth, cluster(images, cues=cue).labels).ari)
            except ic.InputError:  # The set is gray.
                aris.append(np.nan)
        rows.append([*aris, score(truth, result.labels).ari])
        weights = " / ".join(f"{result.cues.get(cue, 0):.2f}" for cue in CUES)
        row(name, *rows[-1], weights, ", ".join(result.model.measure.treatments))
    row("mean", *np.nanmean(rows, 0).tolist(), "", "")


def paper_panel(args):
    table("Paper panel", "set", "k", "r_e", "r_t", "r_f", "paper's k", "r_e", "r_t", "r_f", "met")
    for title, (name, classes) in panels.PAPER.items():
        published = paper_figures.COUNTS[title][-1], *paper_figures.medoid_rates(title)
        images, truth = load_images(args.data, name, classes)
        ours = score(truth, cluster(images).labels)
        met = ours.r_e <= published[1] and ours.r_t >= published[2]
        row(title, ours.k, ours.r_e, ours.r_t, ours.r_f, *published, "yes" if met else "no")


def options(args):
    table("Options, by ARI", "set", "Morlet", "paper preset, k given")
    rows = []
    for name in panels.MAIN[:OPTION_SETS]:
        images, truth = load_images(args.data, name)
        variants = {"wavelet": "morlet"}, {"n_clusters": len(set(truth)), "preset": "paper"}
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
    row("coil20 fitted on a random half, five draws: the rest placed right", placed_right(data))
    for name in ("coil20", "olivetti"):
        row(f"{name} fitted on half its classes: the others get -1", unseen_refused(data, name))
        row(f"{name} through the public stages: ARI", by_public_stages(data, name))


def placed_right(data, draws=5):
    """Fitted on a random half of coil20: the share of the rest that join their own object."""
    images, truth = panels.stored_images(data, "coil20")
    shares = []
    for seed in range(draws):
        fitted, rest = np.split(np.random.default_rng(seed).permutation(len(truth)), 2)
        model = ic.ImageClusterer().fit(images[fitted])
        classes = usual_classes(truth[fitted], model.labels_)
        shares.append((classes[model.predict(images[rest])] == truth[rest]).mean())
    return float(np.mean(shares))


def by_public_stages(data, name):
    """The ARI of LDPSMedoids on ten neighbours by the published CW-SSIM, at 32×32 and level 1."""
    images, truth = load_images(data, name)
    distances = 1 - ic.cw_ssim_matrix([Image.fromarray(x).resize((32, 32)) for x in images], 1)
    model = ic.LDPSMedoids(metric="precomputed", n_neighbors=10)
    return score(truth, model.fit_predict(distances)).ari


def unseen_refused(data, name):
    """Fitted on the odd classes: the share of the even classes' images that get -1."""
    images, truth = load_images(data, name)
    model = ic.ImageClusterer().fit(images[truth % 2 == 1])
    return float((model.predict(images[truth % 2 == 0]) == -1).mean())


def leiden(result, resolutions):
    """Leiden's labels at each resolution, on the weighted graph of the result's neighbours."""
    import igraph

    weights = weights_of(result.model.neighbors, result.model.neighbor_distances).tocoo()
    upper = weights.row < weights.col
    graph = igraph.Graph(weights.shape[0], np.c_[weights.row, weights.col][upper].tolist())
    random.seed(0)
    values = weights.data[upper].tolist()
    return [graph.community_leiden("modularity", values, r).membership for r in resolutions]


def rivals(args):
    columns = ("clustimage", "clustimage, wide", "PCA + HDBSCAN", "k-means told k")
    table("Rivals, by ARI", "set", *columns)
    rows = []
    for name in panels.MAIN:
        images, truth = load_images(args.data, name)
        pixels, found = images.reshape(len(images), -1) / 255, []
        with tempfile.TemporaryDirectory() as scratch:
            folder = panels.write_files(images, Path(scratch, "images"))
            # Enlarging small images and drawing a t-SNE map only cost it time.
            setup = {"dim": images.shape[:0:-1], "grayscale": True, "embedding": "none"}
            for fit in ({}, {"min_clust": 2, "max_clust": 120}):
                found.append(run_clustimage.labels(folder, args.limit, setup, fit))
        found.append(HDBSCAN(copy=True).fit_predict(PCA(50, random_state=0).fit_transform(pixels)))
        found.append(KMeans(len(set(truth)), n_init=10, random_state=0).fit_predict(pixels))
        rows.append([np.nan if labels is None else score(truth, labels).ari for labels in found])
        row(name, *("timed out" if np.isnan(ari) else ari for ari in rows[-1]))
    row("mean of those finished", *np.nanmean(rows, 0).tolist())


SECTIONS = {
    "wide": wide_panel,
    "cues": cues,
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

"""Measure --photos and --faces: python scripts/extras.py DATA [SECTION ...]"""

from functools import cache

import numpy as np
import panels
from panels import row, table
from PIL import Image
from sklearn.cluster import HDBSCAN, KMeans

import imgcluster as ic
from imgcluster import pipeline
from imgcluster.cues.choosing import extractor_for
from imgcluster.options import Options, Resources
from imgcluster.output.scores import score
from imgcluster.reading.dataset import from_images

TILE = 250  # The side of an lfw photo.


@cache
def read(data, name, **options):
    """A set's images, read once for all the fits that use them."""
    images, truth = panels.load(data, name)
    return from_images(images, extractor_for(Options(**options).settings, None), None, None), truth


def fit(dataset, known=None, **options):
    return pipeline.fit(dataset, Options(**options).settings, Resources(), known)


def photos(args):
    table("--photos", "set", "classes", "k", "ARI", "best level", "default", "network's weight")
    rows = {}
    for name in dict.fromkeys([*panels.PHOTOS, *panels.WIDE]):
        dataset, truth = read(args.data, name, photos=True)
        result = fit(dataset, photos=True)
        best = max(score(truth, result.at_level(k).labels).ari for k in result.levels)
        default = score(truth, fit(read(args.data, name)[0]).labels).ari
        rows[name] = score(truth, result.labels).ari, best, default
        row(name, len(set(truth)), result.n_clusters, *rows[name], result.cues["network"])
    for title, names in (
        ("photo panel", panels.PHOTOS),
        ("wide panel", panels.WIDE),
        ("all", rows),
    ):
        row(title, "", "", *np.mean([rows[name] for name in names], 0).tolist(), "")


def photos_drawn(args):
    """The number of groups is a close call on some sets, so one run says too little."""
    table("--photos on random 95% of each set", "draw", *panels.PHOTOS, "mean")
    for seed in range(100, 110):
        aris = []
        for name in panels.PHOTOS:
            dataset, truth = read(args.data, name, photos=True)
            kept = np.flatnonzero(np.random.default_rng(seed).random(len(truth)) < 0.95)
            aris.append(score(truth[kept], fit(part_of(dataset, kept), photos=True).labels).ari)
        row(seed, *aris, float(np.mean(aris)))


def part_of(dataset, kept):
    arrays = {name: getattr(dataset, name)[kept] for name in ("records", "embeddings", "sources")}
    paths = [dataset.paths[at] for at in kept]
    return dataset._replace(**arrays, paths=paths, originals=paths, inputs=np.arange(len(kept)))


def photos_rivals(args):
    """What users can put together: DINOv2-small at 224 from transformers, and then UMAP."""
    from run_transformers import Dinov2
    from umap import UMAP

    table("Rivals on the photo panel", "set", "UMAP + HDBSCAN", "UMAP + k-means told k")
    network, rows = Dinov2("dinov2-small"), []
    for name in panels.PHOTOS:
        files, truth = panels.load(args.data, name)
        umap = UMAP(n_components=10, min_dist=0, metric="cosine", random_state=0, n_jobs=1)
        mapped = umap.fit_transform(network.vectors(files.tolist()))
        rivals = HDBSCAN(copy=True), KMeans(len(set(truth)), n_init=10, random_state=0)
        rows.append([score(truth, rival.fit_predict(mapped)).ari for rival in rivals])
        row(name, *rows[-1])
    row("mean", *np.mean(rows, 0).tolist())


def faces(args):
    import dlib

    table("--faces", "case", "result")
    files, truth = panels.load(args.data, "lfw")
    model = ic.ImageClusterer(faces=True).fit(files)
    row("lfw: ARI", score(truth, model.labels_).ari)
    turned = [
        Image.open(file).rotate(90 * (at % 2) * (1 + at % 3)) for at, file in enumerate(files)
    ]
    labels = ic.ImageClusterer(faces=True).fit(turned).labels_
    row("lfw with half of its photos turned: ARI", score(truth, labels).ari)
    descriptors = [dlib.vector(each) for each in model.result_.model.vectors.tolist()]
    whispered = np.array(dlib.chinese_whispers_clustering(descriptors, 0.5))
    row(
        "Chinese whispers on the same descriptors",
        score(truth, model.result_.by_input(whispered)).ari,
    )
    some = np.union1d(np.flatnonzero(truth < 20), np.unique(truth, return_index=True)[1])
    labels = ic.ImageClusterer(faces=True).fit(files[some]).labels_
    row("20 people in full, 42 once each: ARI", score(truth[some], labels).ari)
    half = ic.ImageClusterer(faces=True).fit(files[truth % 2 == 0])
    row(
        "fitted on half the people: others get -1",
        float((half.predict(files[truth % 2 == 1]) < 0).mean()),
    )
    row("collages: faces found and placed right", collages(files, truth))
    images, people = panels.load(args.data, "olivetti")
    row("olivetti: ARI", score(people, ic.ImageClusterer(faces=True).fit(images).labels_).ari)


def collages(files, truth):
    """Two to four photos side by side. A photo's labelled face is the one over its centre."""
    cuts = np.cumsum(np.random.default_rng(0).integers(2, 5, len(files)))
    groups = np.split(np.arange(len(files)), cuts[cuts < len(files)])
    sheets = [np.hstack([Image.open(files[at]).convert("RGB") for at in group]) for group in groups]
    result, labels = ic.ImageClusterer(faces=True).fit(sheets).result_, np.full(len(files), -1)
    for sheet, (left, top, right, bottom), label in zip(
        result.inputs, result.boxes, result.labels, strict=True
    ):
        for place, at in enumerate(groups[sheet]):
            if left < (place + 0.5) * TILE < right and top < TILE / 2 < bottom:
                labels[at] = label
    return score(truth, labels).accuracy


SECTIONS = {each.__name__: each for each in (photos, photos_drawn, photos_rivals, faces)}

if __name__ == "__main__":
    panels.run(panels.parser(__doc__, SECTIONS), SECTIONS)

"""Measure --words and find: python scripts/wording.py DATA [SECTION ...]

Keep the machine otherwise idle for `large`, `vector` and `example`, which time things.
"""

import csv
import tempfile
import warnings
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import panels
from panels import PHOTOS, row, table
from PIL import Image
from sklearn.metrics import adjusted_rand_score
from speed import COMMAND, by_turns, process

import imgcluster as ic
from imgcluster.finding import Finder
from imgcluster.names import seeing
from imgcluster.names.guessing import Guesser
from imgcluster.names.known import Known
from imgcluster.names.naming import keys_in
from imgcluster.names.wording import logits_of
from imgcluster.networks import towers

LARGE = ["clothing", "flowers17", "intel_scenes", "pet_breeds"]
SEEDS = range(100, 104)


def words_of(data, *sets):
    """For each class's folder, its word."""
    with open(Path(data, "words.csv"), newline="", encoding="utf-8") as file:
        rows = [each for each in csv.DictReader(file) if each["set"] in sets]
    return {Path(data, "folders", x["set"], x["class"]).resolve(): x["words"] for x in rows}


def truth_of(result, words):
    return np.array([words[Path(path).resolve().parent] for path in result.paths])


def names_of(result):
    return np.array([*(name or "" for name in result.names), ""])[result.labels]


def clustered(args, name, words, k=None, out=None):
    """Each set keeps its output folder, so that the network sees it only once."""
    folders = [Path(args.data, "folders", each) for each in (LARGE if name == "large" else [name])]
    with warnings.catch_warnings(action="ignore"):
        return ic.cluster_folder(folders, k, words=words, out=Path(args.work, out or name))


def seeing_all(args, name, words, k):
    with patch.object(seeing, "ALL_UP_TO", 10**9):
        return clustered(args, name, words, k)


def with_means(title, columns, measure):
    table(title, "set", *columns)
    rows = []
    for name in PHOTOS:
        rows.append(measure(name))
        row(name, *rows[-1])
    row("mean", *np.mean(rows, 0).tolist())


def words(args):
    """The network alone gives each picture the word with the highest logit."""

    def measure(name):
        listed = sorted(set((by_class := words_of(args.data, name)).values()))
        truth = truth_of(result := clustered(args, name, listed, len(listed)), by_class)
        phrases, seen = seeing_all(args, name, listed, len(listed)).worded
        alone = np.array(listed)[logits_of(seen.vectors, phrases[:-1]).argmax(1)]
        halves = []
        for seed in SEEDS:
            count = (len(listed) + seed % 2) // 2
            half = np.random.default_rng(seed).permutation(listed)[:count].tolist()
            found, inside = names_of(clustered(args, name, half)), np.isin(truth, half)
            halves.append([np.mean((found == truth)[inside]), np.mean(found[~inside] != "")])
        return [
            float(np.mean(names_of(result) == truth)),
            float(np.mean(alone == truth[seen.images])),
            adjusted_rand_score(truth, result.labels),
            *np.mean(halves, 0).tolist(),
        ]

    columns = "right, k given", "network alone", "ARI", "half: right", "half: others named"
    with_means("Sorting by words", columns, measure)


def names(args):
    """The share of the other images that are right, as review would show them."""

    def measure(name):
        listed = sorted(set((by_class := words_of(args.data, name)).values()))
        truth = truth_of(result := clustered(args, name, listed, len(listed)), by_class)
        guesser, rng = Guesser(result), np.random.default_rng(SEEDS[0])

        def right(given, wanted=truth):
            known = Known.of(len(truth), given)
            keys = keys_in(result, result.chosen, known, guesser.guesses(known))
            found = np.array(known.with_words(listed).names)[keys]
            return float(np.mean((found == wanted)[(wanted != "") & (known.name_ids < 0)]))

        def renamed(word):
            return right(dict.fromkeys(three(word), "new"), np.where(truth == word, "new", ""))

        def three(word):
            return rng.permutation(np.flatnonzero(truth == word))[:3].tolist()

        return [
            right({at: word for word in listed for at in three(word)}),
            right({at: str(truth[at]) for at in rng.permutation(len(truth))[::3].tolist()}),
            float(np.mean([renamed(word) for word in rng.permutation(listed)[:5]])),
        ]

    columns = "three a class", "a third", "a class that follows three of a new name"
    with_means("Words and names, k given", columns, measure)


def phrases(args):
    """The share of a class among the first four, by its word and by one of its images."""

    def measure(name):
        listed = sorted(set((by_class := words_of(args.data, name)).values()))
        truth = truth_of(result := clustered(args, name, listed), by_class)
        finder, rng = Finder(result, Path(args.work, name)), np.random.default_rng(SEEDS[0])
        by_word = [[truth[at] == x for at, _ in finder.find(None, x, 4)] for x in listed]
        some = rng.permutation(len(truth))[:50].tolist()
        found = [[truth[at] == truth[x] for at, _ in result.find(x, 5)[1:]] for x in some]
        return [float(np.mean(by_word)), float(np.mean(found))]

    with_means("find: right among the first four", ("by words", "by example"), measure)


def large(args):
    by_class = words_of(args.data, *LARGE)
    listed = sorted(set(by_class.values()))
    others = [f"nice {word}" for word in listed[1:]]
    folders = [Path(args.data, "folders", name) for name in LARGE]
    towers.image_graph(), towers.text_vectors(["a"], 1)  # They are built once on a machine.
    table("Four sets as one folder", "run", "seconds", "ratio", "peak, GB", "seen", "right")
    with tempfile.TemporaryDirectory() as scratch:

        def run(out, *flags):
            return process(COMMAND, "cluster", *folders, "-o", Path(scratch, out), *flags)

        def quality(result):
            right = np.mean(names_of(result) == truth_of(result, by_class))
            return len(result.worded.seen.images), float(right)

        base, peak = run("photos", "--photos")
        row("--photos", base, 1.0, peak, "", "")
        first, peak = run("words", "--words", ",".join(listed), "-k", len(listed))
        row("--words", first, first / base, peak, *quality(ic.Result.load(Path(scratch, "words"))))
        again, peak = run("words", "--words", ",".join(others), "-k", len(others))
        row("other words, against the first run", again, again / first, peak, "", "")


def all_seen(args):
    listed = sorted(set((by_class := words_of(args.data, *LARGE)).values()))
    table("Four sets as one folder", "seen", "right", "find by words: right among the first 20")
    for run in (clustered, seeing_all):
        truth = truth_of(result := run(args, "large", listed, len(listed)), by_class)
        finder = Finder(result, Path(args.work, "large"))
        found = [[truth[at] == x for at, _ in finder.find(None, x, 20)] for x in listed]
        right = np.mean(names_of(result) == truth)
        row(len(result.worded.seen.images), float(right), float(np.mean(found)))


def vector(args):
    """Ours runs one image on each core. Theirs may also share each image among the cores."""
    import torch
    from run_transformers import Siglip

    from imgcluster.runtime.workers import in_threads

    files = panels.load_folder(args.data, "flowers17")[0][:8]
    pictures, rival = [Image.open(file).convert("RGB") for file in files], Siglip()
    tasks, runner = [(picture, 1) for picture in pictures], towers.image_runner()
    table("One image's vector", "cores", "transformers, s", "ours, s", "ratio")
    for cores in (1, 2):
        torch.set_num_threads(cores)
        ours, *theirs = by_turns(
            lambda cores=cores: list(in_threads(runner.vector, tasks, cores)),
            lambda: [rival.vectors([picture]) for picture in pictures],
            partial(rival.vectors, pictures),
            repeats=3,
        )
        row(cores, min(theirs) / len(files), ours / len(files), ours / min(theirs))


def example(args):
    images = list(panels.varied_views(args.data, args.size + 1)[0])
    table("find by one new image", "among", "seconds")
    with tempfile.TemporaryDirectory() as scratch:
        new = next(panels.write_files(images[-1:], Path(scratch, "new")).iterdir())
        folder = panels.write_files(images[:-1], Path(scratch, "in"))
        process(COMMAND, "cluster", folder, "-o", out := Path(scratch, "out"))
        row(f"{args.size:,}", min(process(COMMAND, "find", out, new)[0] for _ in range(3)))


SECTIONS = {x.__name__: x for x in (words, names, phrases, large, all_seen, vector, example)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as work:
        parser = panels.parser(__doc__, SECTIONS)
        parser.add_argument("--work", default=work, help="a folder that keeps the caches")
        parser.add_argument("--size", type=int, default=100_000)
        panels.run(parser, SECTIONS)

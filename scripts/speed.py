"""Measure speed and memory: python scripts/speed.py DATA [SECTION ...]

Each ratio is our time over that of another thing in the same run, so lower is faster. Keep the
machine otherwise idle.
"""

import filecmp
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import panels
import run_clustimage
from browsing import reviewing, seconds_to_guess, seconds_to_open
from numpy.lib.stride_tricks import sliding_window_view
from panels import load_images, row, table
from PIL import Image, ImageChops
from scipy.ndimage import uniform_filter
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

import imgcluster as ic
from imgcluster.cues.choosing import extractor_for
from imgcluster.cues.structure import Structure
from imgcluster.names.guessing import Guesser
from imgcluster.names.known import Known
from imgcluster.neighbors.search import Search
from imgcluster.networks import face_models, places
from imgcluster.networks.weights import DLIB
from imgcluster.options import Resources, Settings
from imgcluster.output.scores import score
from imgcluster.reading.dataset import from_images
from imgcluster.reading.thumbnails import PREVIEW_SIDE
from imgcluster.similarity import pairs, subbands, wavelets
from imgcluster.similarity.blend import Blend, ThumbnailTerm
from imgcluster.similarity.extractors import CueExtractor

COMMAND = str(Path(sys.executable).with_name("imgcluster"))

PHOTO_SETS = ("flowers17", "intel_scenes", "ucmerced", "grocery_packages")

# Linux counts a parent's memory in its child's peak, so a small process stands between them.
# Worker processes count too, from a look each second.
MEASURE = """import contextlib, psutil, resource, subprocess, sys, threading, time
start, peak = time.perf_counter(), 0
def watch():
    global peak
    while not time.sleep(1):
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in psutil.Process().children(True)))
threading.Thread(target=watch, daemon=True).start()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
own = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, max(peak, own * (1 if sys.platform == "darwin" else 1024)))"""


def seconds(work, repeats=3):
    """The least time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def by_turns(*works, repeats=9):
    """The least time of each. Taking turns spreads the machine's slow spells over all of them."""
    return np.min([[seconds(work, 1) for work in works] for _ in range(repeats)], 0).tolist()


def process(*command, **environment):
    """A command's seconds and its peak memory in GB."""
    line = [sys.executable, "-c", MEASURE, *map(str, command)]
    output = subprocess.check_output(line, env=os.environ | environment)
    elapsed, peak = map(float, output.split())
    return elapsed, peak / 1e9


def whole_command(folder, *options, **environment):
    """Seconds, GB and the result of `imgcluster cluster` with no image cache."""
    with tempfile.TemporaryDirectory() as out:
        cost = process(COMMAND, "cluster", folder, "-o", out, *options, **environment)
        return *cost, ic.Result.load(out)


def plain_means(bands):
    return sliding_window_view(bands, (7, 7), (1, 2)).mean((3, 4))


def filtered_means(bands):
    return uniform_filter(bands, (1, 7, 7))[:, 3:-3, 3:-3]


def loop_index(a, b, weights, mean):
    """The published index for one pair, from cached bands and a way to average windows."""
    ratio = 2 * np.abs(mean(a * b.conj())) / mean(np.abs(a) ** 2 + np.abs(b) ** 2)
    return (ratio * weights).sum((1, 2)).mean()


def kernels(args):
    table("Kernels", "what", "ours", "against", "ratio")
    images = load_images(args.data, "coil20")[0]
    n = len(images)
    bank = wavelets.filter_bank("steerable", (32, 32), (2,), 8, (16, 16))
    bands = wavelets.sampled_bands(
        wavelets.spectra_of(images[:100] / np.float32(255)), bank, (16, 16)
    )
    bands = np.ascontiguousarray(bands.transpose(3, 0, 1, 2), np.complex128)
    bell = np.exp(-((np.arange(10) - 4.5) ** 2) / 32)
    weights, upper = np.outer(bell, bell) / bell.sum() ** 2, np.triu_indices(100, 1)

    def loop(mean):
        return [loop_index(bands[i], bands[j], weights, mean) for i, j in np.transpose(upper)]

    fast = n * (n - 1) / 2 / seconds(lambda: ic.cw_ssim_matrix(images), 7)
    for name, mean in (("plain NumPy", plain_means), ("SciPy uniform_filter", filtered_means)):
        slow = len(upper[0]) / seconds(partial(loop, mean))
        title = f"cw_ssim_matrix against a {name} loop, pairs/s"
        row(title, f"{fast:,.0f}", f"{slow:,.0f}", f"{slow / fast:.2g}")
    error = np.abs(ic.cw_ssim_matrix(images)[upper] - loop(plain_means)).max()
    row("largest difference from the plain loop", f"{error:.1e}", "", "")

    measure = Blend("steerable", False, ThumbnailTerm(Structure()))
    items = measure.items(from_images(images, CueExtractor(()), None, None).records)
    rows, chosen = measure.cw_ssim.rows(measure.grays(items)), np.arange(256)
    block, square = pairs.make_block(rows[:16]), np.ones((2048, 2048), np.float32)
    with threadpool_limits(1):
        product, calls = by_turns(
            lambda: square @ square,
            lambda: [pairs.mean_scores(rows, chosen, block) for _ in range(50)],
            repeats=20,
        )
    matmul = 2 * 2048**3 / product / 1e9
    ours = 8 * 16 * subbands.GRID**2 * len(chosen) * 16 * 50 / calls / 1e9
    row("default kernel against float32 matmul, GFLOP/s on one core", ours, matmul, matmul / ours)

    def stage(n_jobs):
        search = Search(measure, items, "exact", Resources(n_jobs=n_jobs))
        search.nearest(np.arange(n), np.arange(n), 16)

    two, one = by_turns(partial(stage, 2), partial(stage, 1))
    row("similarity stage on two threads against one, s", two, one, two / one)


def write_photos(data, folder, count, size):
    """Distinct JPEGs with a camera's grain, enlarged from the folders panel."""
    files = np.concatenate([panels.load_folder(data, name)[0] for name in PHOTO_SETS])
    grain = np.random.default_rng(0).normal(128, 3, (*size[::-1], 3)).astype(np.uint8)
    folder.mkdir()

    def write(number):
        photo, rng = (
            Image.open(files[number % len(files)]).convert("RGB"),
            np.random.default_rng(number),
        )
        box = np.tile(photo.size, 2) * (rng.uniform(0, 0.2, 4) + np.array([0, 0, 0.8, 0.8]))
        photo = photo.resize(size, Image.Resampling.BILINEAR, tuple(box))
        photo = ImageChops.add(photo, Image.fromarray(grain), offset=-128)
        photo.save(folder / f"{number:06}.jpg", quality=90)

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, range(count)))
    return folder


def decode_reduced(file):
    with Image.open(file) as photo:
        photo.draft(None, (PREVIEW_SIDE, PREVIEW_SIDE))
        photo.load()


def decoding(args):
    columns = ("whole command, s", "peak GB", "decoding alone on two threads, s", "ratio")
    table("500 JPEGs of 12 megapixels", *columns)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        folder, ours, bare = write_photos(args.data, Path(scratch, "in"), 500, (4000, 3000)), [], []
        for _ in range(3):
            ours.append(whole_command(folder)[:2])
            bare.append(seconds(lambda: list(pool.map(decode_reduced, folder.iterdir())), 1))
    row(*min(ours), min(bare), min(ours)[0] / min(bare))


def rerun_times(folder):
    """Seconds for a fresh run, 1% more and no change; and whether all give one clusters.csv."""
    with tempfile.TemporaryDirectory() as scratch:
        kept, new = Path(scratch, "kept"), Path(scratch, "new")
        process(COMMAND, "cluster", folder, "-o", kept, "--exclude", "030*")
        more, none, fresh = (
            process(COMMAND, "cluster", folder, "-o", out)[0] for out in (kept, kept, new)
        )
        same = filecmp.cmp(kept / "clusters.csv", new / "clusters.csv", shallow=False)
    return fresh, more, none, same


def rerun(args):
    columns = ("fresh run, s", "1% more, s", "ratio", "no change, s", "ratio", "same clusters.csv")
    table("Reruns on a folder of 30,000", "files", *columns)
    views = panels.varied_views(args.data, 30_300)[0]
    for title, write, repeats in (
        ("32×32 PNG", lambda to: panels.write_files(views, to), 3),
        ("640×480 JPEG", lambda to: write_photos(args.data, to, 30_300, (640, 480)), 1),
    ):
        with tempfile.TemporaryDirectory() as scratch:
            folder = write(Path(scratch, "in"))
            trials = [rerun_times(folder) for _ in range(repeats)]
        fresh, more, none, same = np.min(trials, 0).tolist()
        row(title, fresh, more, more / fresh, none, none / fresh, "yes" if same else "no")


def clustimage(args):
    columns = ("seconds", "peak GB", "ARI", "clustimage's seconds", "its ARI", "ratio")
    table("Whole command against clustimage's defaults", "set", *columns)
    images, truth = load_images(args.data, "coil20")
    with tempfile.TemporaryDirectory() as scratch:
        folder = panels.write_files(images, Path(scratch, "images"))
        elapsed, peak, result = min((whole_command(folder) for _ in range(3)), key=lambda r: r[0])
        spent = np.inf
        for _ in range(2):
            start = time.perf_counter()
            theirs = run_clustimage.labels(folder, args.limit)
            spent = min(spent, time.perf_counter() - start)
    ari = "stopped" if theirs is None else score(truth, theirs).ari
    row("coil20", elapsed, peak, score(truth, result.labels).ari, spent, ari, elapsed / spent)


def approximate(args):
    columns = ("true ten found", "exact ARI", "approximate ARI", "exact s", "approximate s")
    table("Approximate against exact neighbours", "set", *columns)
    sets = {name: load_images(args.data, name) for name in ("coil100", "mnist_test")}
    files = np.concatenate([panels.load_folder(args.data, name)[0] for name in panels.FOLDERS])
    sets["the folders panel as one set"] = files, [os.path.dirname(file) for file in files]
    for name, (images, truth) in sets.items():
        models = [ic.ImageClusterer(search=way) for way in ("exact", "approximate")]
        times = [seconds(partial(model.fit, images), 1) for model in models]
        true, found = (model.result_.model.neighbors for model in models)
        recall = panels.recall(found, true)
        aris = [score(truth, model.labels_).ari for model in models]
        row(f"{name}, {len(images):,} images", recall, *aris, *times)


def scale(args):
    columns = ("seconds", "ratio", "peak GB", "output GB", "report opens in, s", "k", "ARI")
    table("Whole command on varied views", "images", *columns)
    base, timed = None, (sys.executable, Path(__file__).with_name("run_in_stages.py"))
    for n in args.sizes:
        images, truth = panels.varied_views(args.data, n)
        with tempfile.TemporaryDirectory() as scratch:
            folder, out = panels.write_files(images, Path(scratch, "in")), Path(scratch, "out")
            times = Path(scratch, "stages.json")
            elapsed, peak = process(*timed, times, "cluster", folder, "-o", out)
            spent = json.loads(times.read_text())
            size = sum(file.stat().st_size for file in out.rglob("*")) / 1e9
            opening, labels = (
                seconds_to_open((out / "report.html").as_uri()),
                ic.Result.load(out).labels,
            )
        base = base or elapsed
        row(f"{n:,}", elapsed, elapsed / base, peak, size, opening, *score(truth, labels)[:2])
    table(f"Stages at {n:,} images", "stage", "seconds")
    for stage, part in (*spent.items(), ("The rest", elapsed - sum(spent.values()))):
        row(stage, f"{part:.1f}")


def arrays(args):
    table("ImageClusterer on the same views as an array", "images", "seconds", "ratio", "peak GB")
    fit = "import sys, numpy, imgcluster; imgcluster.ImageClusterer().fit(numpy.load(sys.argv[1]))"
    base = None
    for n in args.sizes:
        with tempfile.TemporaryDirectory() as scratch:
            np.save(file := Path(scratch, "views.npy"), list(panels.varied_views(args.data, n)[0]))
            elapsed, peak = process(sys.executable, "-c", fit, file)
        base = base or elapsed
        row(f"{n:,}", elapsed, elapsed / base, peak)


def points(args):
    table("LDPSMeans", "what", "result")
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "points.npy")
        np.save(file, panels.load_points(args.data, "birch1")[0])
        fit = (
            "import sys, numpy, imgcluster; k = imgcluster.LDPSMeans().fit(numpy.load(sys.argv[1]))"
            ".n_clusters_; open(sys.argv[1], 'w').write(str(k))"
        )
        elapsed, peak = process(sys.executable, "-c", fit, file)
        row("birch1", f"k = {json.loads(file.read_text())}, {elapsed:.1f} s, {peak:.2f} GB")
    a3, model = panels.load_points(args.data, "a3")[0], ic.LDPSMeans(outlier_threshold=None)
    ours, reached, start = seconds(lambda: model.fit(a3)), 0, time.perf_counter()
    for seed in range(1000):
        reached += round(KMeans(50, n_init=1, random_state=seed).fit(a3).inertia_, 2) <= 6.99
    theirs = (time.perf_counter() - start) / max(reached, 1)
    row("a3, k not given", f"SSE {model.inertia_:.2f} in {ours:.2f} s")
    row("k-means++ told k", f"{reached} of 1,000 restarts reach it, one every {theirs:.2f} s")
    row("our time over that", ours / theirs)


def photos(args):
    """Our side also makes every other cue. Theirs is timed at several batch sizes."""
    from run_transformers import Dinov2

    columns = ("transformers at 224, s", "ours, s", "ratio", "ours on one core, s", "ratio")
    table("Files to vectors", "network", "files", *columns)
    for name, count in (("dinov2-small", 192), ("dinov2-base", 48)):
        sets = (panels.load_folder(args.data, each)[0] for each in PHOTO_SETS)
        files = [str(file) for paths in sets for file in paths[: count // len(PHOTO_SETS)]]
        extractor, rival = extractor_for(Settings(photos=True, network=name), None), Dinov2(name)
        ours = [partial(from_images, files, extractor, None, n_jobs) for n_jobs in (2, 1)]
        theirs = [partial(rival.vectors, files, batch) for batch in (1, 8)]
        two, one, *others = by_turns(*ours, *theirs, repeats=3)
        row(name, len(files), min(others), two, two / min(others), one, two / one)


def photos_command(args):
    table("The whole command with --photos", "files", "graph", "seconds", "peak, GB")
    small = [file for name in PHOTO_SETS for file in panels.load_folder(args.data, name)[0][:250]]
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, "in")).mkdir()
        for number, file in enumerate(small):
            photo = Image.open(file).convert("RGB")
            photo.resize((4000, 3000), Image.Resampling.BILINEAR).save(folder / f"{number}.jpg")
        (listed := Path(scratch, "small.txt")).write_text("\n".join(small))
        shutil.rmtree(places.cache() / "graphs", ignore_errors=True)
        runs = (("1,000 small", listed, "built"), ("1,000 of 12 megapixels", folder, "kept"))
        for title, given, graph in runs:
            took, peak = process(COMMAND, "cluster", given, "-o", Path(scratch, graph), "--photos")
            row(title, graph, took, peak)


def faces(args):
    """From files to records, against a loop that only decodes and calls the library."""
    import dlib

    table("Faces", "files", "one core, s", "bare loop, s", "ratio", "two cores, s", "ratio")
    detector, landmarks = dlib.get_frontal_face_detector(), face_models.models()[0]
    descriptor = dlib.face_recognition_model_v1(str(places.find(DLIB, DLIB.files[1]).path))

    def bare(file):
        pixels = np.array(Image.open(file).convert("RGB"))
        for box in detector(pixels, 1):
            descriptor.compute_face_descriptor(pixels, landmarks(pixels, box))

    files = panels.load_folder(args.data, "lfw")[0][:40].tolist()
    extractor = extractor_for(Settings(faces=True), None)
    stages = [partial(from_images, files, extractor, None, n_jobs) for n_jobs in (1, 2)]
    one, two, plain = by_turns(*stages, partial(for_each, bare, files), repeats=3)
    row(len(files), one, plain, one / plain, two, two / one)


def faces_command(args):
    table("The whole command with --faces on lfw", "seconds", "peak, GB")
    row(*whole_command(Path(args.data, "folders", "lfw"), "--faces")[:2])


def edits(args):
    table("From an edit to new guesses, at 10,000 images", "named", "seconds")
    images, truth = panels.varied_views(args.data, 10_000)
    classes, firsts = np.unique(truth, return_index=True)
    stages = {
        "a few images, 1 name": np.flatnonzero(truth == classes[0])[:3],
        "10 images, 10 names": firsts[:10],
        "3 images a name": np.concatenate([np.flatnonzero(truth == x)[:3] for x in classes]),
        "a third of all": np.arange(0, len(truth), 3),
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = panels.write_files(images, Path(scratch, "in"))
        process(COMMAND, "cluster", folder, "-o", out := Path(scratch, "out"))
        with reviewing(out) as address:
            for title, named in stages.items():
                row(title, seconds_to_guess(address, named, truth))


def learner(args):
    """Time and peak memory of the learner alone. Random vectors have no repeats to set aside."""
    table("The learner", "images", "features, s", "guesses, s", "misplaced, s", "GB", "the fit, s")
    for n in args.sizes:
        rng, truth = np.random.default_rng(0), np.arange(n) // (n // 100)
        vectors = rng.normal(size=(100, 64))[truth] + rng.normal(size=(n, 64))
        images, start = rng.integers(0, 256, (n, 6, 6), np.uint8), time.perf_counter()
        result = ic.ImageClusterer().fit(images, embeddings=vectors).result_
        fit = time.perf_counter() - start
        known = Known.of(n, {at: str(label) for at, label in enumerate(truth) if at % 5})
        features = seconds(result.guesser.prepare, 1)
        guesses = seconds(partial(result.guesser.guesses, known), 1)
        misplaced = seconds(partial(result.misplaced, truth), 1)
        tracemalloc.start()
        Guesser(result).guesses(known)
        peak = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        row(f"{n:,}", features, guesses, misplaced, peak, fit)


def for_each(work, files):
    for file in files:
        work(file)


def embeddings(args):
    table("Embeddings of 2,001 images", "width", "approximate s", "exact s")
    rng, blank = np.random.default_rng(0), np.zeros((2001, 2, 2), np.uint8)
    for width in (750, 1500, 3000, 6000):
        vectors = rng.normal(rng.normal(size=(20, width))[np.arange(2001) % 20])
        models = (ic.ImageClusterer(embeddings=vectors, search=s) for s in ("approximate", "exact"))
        row(width, *(seconds(partial(model.fit, blank), 2) for model in models))


def startup(args):
    table("Start-up", "what", "seconds", "against", "ratio")
    bare, ours = (
        min(process(*command)[0] for _ in range(20))
        for command in ((sys.executable, "-c", "pass"), (COMMAND, "--help"))
    )
    row("imgcluster --help against python -c pass", ours, bare, ours / bare)
    with tempfile.TemporaryDirectory() as scratch:
        folder = panels.write_files(load_images(args.data, "coil20")[0], Path(scratch, "images"))
        first = min(whole_command(folder, NUMBA_CACHE_DIR=f"{scratch}/{at}")[0] for at in range(2))
        row("coil20, the first run after installing", first, "", "")
        out, sorted_ = Path(scratch, "out"), Path(scratch, "sorted")
        process(COMMAND, "cluster", folder, "-o", out)
        for words in (
            ("export", out, sorted_, "--dry-run"),
            ("evaluate", out, "--truth", "folders"),
            ("assign", out, folder / "000000.png", "-o", Path(scratch, "new")),
        ):
            least = min(process(COMMAND, *words)[0] for _ in range(3))
            row(f"{words[0]} on coil20's result", least, "", "")


def dask(args):
    """Each worker is a process with one thread. Only its first round loads the network."""
    from joblib import parallel_config
    from on_dask import cluster_of

    table("Reading on Dask", "flag", "one worker, s", "two workers, s", "ratio")
    with cluster_of(1) as one, cluster_of(2) as two:
        for flag, name, count in (("photos", "flowers17", 120), ("faces", "lfw", 120)):
            files = panels.load_folder(args.data, name)[0][:count].tolist()
            extractor = extractor_for(Settings(**{flag: True}), None)

            def read(client, files=files, extractor=extractor):
                with parallel_config(backend="dask", client=client):
                    from_images(files, extractor, None, None)

            times = by_turns(partial(read, one), partial(read, two), repeats=4)
            row(f"--{flag}", *times, times[1] / times[0])


SECTIONS = {
    section.__name__: section
    for section in (
        *(startup, kernels, decoding, photos, photos_command, faces, dask, embeddings),
        *(faces_command, edits, learner, approximate, points, rerun, scale, arrays),
        clustimage,
    )
}

if __name__ == "__main__":
    parser = panels.parser(__doc__, SECTIONS)
    parser.add_argument("--limit", type=float, default=600, help="seconds allowed to clustimage")
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000])
    panels.run(parser, SECTIONS)

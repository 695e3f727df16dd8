"""Measure how much work review takes: python scripts/sorting.py DATA [SECTION ...]

A key, a click, or a typed name with its Enter is one action.
"""

import json
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import fields, replace
from itertools import count
from pathlib import Path
from statistics import median
from urllib.request import Request, urlopen

import numpy as np
import panels
from browsing import PICTURE_IN_VIEW, blank_page, reviewing
from panels import row, table

import imgcluster as ic
from imgcluster.names.known import UNNAMED
from imgcluster.output.table import write_clusters
from imgcluster.store.folder import BINDINGS, KNOWN, SUMMARY, TABLE, OutputFolder

COMMAND = str(Path(sys.executable).with_name("imgcluster"))
MODES = ((), ("--photos",))
ERRING = 1 / 20
TIMED = 7
DRAWN = "#step[aria-busy=false]"
READY = f"{DRAWN}[data-fresh=false]"


def cluster(images, out, *flags):
    subprocess.run([COMMAND, "cluster", images, "-o", out, *flags], check=True, capture_output=True)
    return out


def class_of(file):
    return Path(file).parts[0]


def commonest(names):
    return Counter(names).most_common(1)[0][0]


class User:
    """Sends what the page would, for someone who can tell each image's class.

    They click every wrong image by itself, and never skip. With the chance `erring`, an action goes
    wrong: a click misses its image, a name is another one, or a key lands on a right image.
    """

    def __init__(self, address, erring=0.0, seed=0):
        with urlopen(address) as response:
            data = json.loads(re.search(r'id="data">(.*?)</script>', response.read().decode())[1])
        self.view, self.truth = address + data["live"]["view"], [*map(class_of, data["names"])]
        self.actions, self.names, self.seen = Counter(), {}, set()
        self._erring, self._rng, self._ids = erring, random.Random(seed), count()

    def ask(self, route, **body):
        data = json.dumps(body).encode() if body else None
        request = Request(f"{self.view}/{route}", data, {"Content-Type": "application/json"})
        with urlopen(request) as response:
            return json.load(response)

    def errs(self, action):
        self.actions[action] += 1
        return self._rng.random() < self._erring

    def say(self, name, right, wrong=()):
        self.names |= dict.fromkeys(right, name)
        names, denials = [[name, right]], [[name, list(wrong), True]]
        self.ask("edit", id=f"{id(self)} {next(self._ids)}", what="", names=names, denials=denials)

    def name_for(self, meant, offered):
        others = [name for name in offered if name != meant]
        return self._rng.choice(others) if self.errs("names") and others else meant

    def sort(self):
        self.actions["keys"] += 1  # To start.
        while (step := self.ask("next", passed=[]))["kind"] != "done":
            images, offered = step["images"], step["names"]
            self.seen.update(images)
            is_check = step["kind"] == "check"
            meant = offered[0] if is_check else commonest(self.truth[x] for x in images)
            wrong = [x for x in images if self.truth[x] != meant and not self.errs("clicks")]
            if is_check and self.errs("keys"):
                wrong.append(self._rng.choice(images))
            name = meant if is_check else self.name_for(meant, offered)
            self.say(name, [x for x in images if x not in wrong], wrong)
        return self

    def mend(self):
        """Goes through the misfiled view, and looks again until it shows nothing new."""
        judged = set()
        while doubts := [x for x in self.ask("misfiled")["images"] if tuple(x) not in judged]:
            judged.update(map(tuple, doubts))
            for image, name, seems in doubts:
                meant = self.name_for(self.truth[image], [name, seems or name])
                if meant != name:
                    self.say(meant, [image])
                elif seems:
                    self.say(seems, [], [image])

    @property
    def share_wrong(self):
        return np.mean([self.names.get(x) != name for x, name in enumerate(self.truth)])


def by_set(args, title, columns, measure):
    """For the folders panel, by default and then with --photos."""
    table(title, "set", *columns, *(f"{column}, --photos" for column in columns))
    rows = []
    for name in args.sets:
        rows.append([])
        for flags in MODES:
            with tempfile.TemporaryDirectory() as scratch:
                out = cluster(args.data / "folders" / name, Path(scratch, "out"), *flags)
                with reviewing(out) as address:
                    rows[-1] += measure(address, args.sets.index(name))
        row(name, *rows[-1])
    row("mean", *np.mean(rows, 0).tolist())


def actions(args):
    def measure(address, _):
        user = User(address).sort()
        assert (user.share_wrong, len(user.seen)) == (0, len(user.truth))
        return [user.actions.total() / len(user.truth)]

    by_set(args, "Actions for each image, without a fault", ["actions"], measure)


def errors(args):
    def measure(address, seed):
        user = User(address, ERRING, seed).sort()
        before = user.share_wrong
        user.mend()
        return [float(before), float(user.share_wrong)]

    by_set(args, "Wrong names, where one action in twenty errs", ["sorted", "mended"], measure)


def sort_in_page(page, class_of=class_of):
    """By the page's own keys and clicks, from the first view to the last step. Counts them."""
    page.locator("#start").wait_for()
    page.keyboard.press("q")
    n_actions = 1
    while (kind := page.wait_for_selector(READY).get_attribute("data-kind")) != "done":
        page.wait_for_function("!document.querySelector('#step .blank, #step .photo:empty')")
        files = page.locator("#step img").evaluate_all("all => all.map(image => image.alt)")
        classes = list(map(class_of, files))
        asked = re.fullmatch(r"Are these all (.*)\?", page.locator("#question").inner_text())
        name = asked[1] if kind == "check" else commonest(classes)
        for at in (at for at, own in enumerate(classes) if own != name):
            page.locator("#step .tile").nth(at).click()
            n_actions += 1
        page.keyboard.type("\n" if kind == "check" else f"{name}\n")
        n_actions += 1
    return n_actions


def flowers(args):
    table("Every fourth of flowers17 with --photos, in Chromium", "first", "images", "actions")
    files = sorted((args.data / "folders" / "flowers17").glob("*/*"))
    for first in range(4):
        with tempfile.TemporaryDirectory() as scratch, blank_page() as page:
            images, dest = Path(scratch, "in"), Path(scratch, "sorted")
            for file in files[first::4]:
                (images / file.parent.name).mkdir(parents=True, exist_ok=True)
                shutil.copy(file, images / file.parent.name)
            out = cluster(images, Path(scratch, "out"), "--photos")
            with reviewing(out, "--export", dest) as address:
                page.goto(address)
                n_actions = sort_in_page(page) + 1
                page.get_by_role("button", name="Export to").click()
                page.locator("#outcome").wait_for()
            placed = [sorted(x.relative_to(top) for x in top.glob("*/*")) for top in (images, dest)]
            assert placed[0] == placed[1]
        row(first, len(placed[0]), n_actions)


def seconds_to_next_page(address):
    """From Enter on a page of guesses until the next one is drawn."""
    times = []
    with blank_page() as page:
        page.goto(address)
        page.locator("#start").click()
        for number in count():
            kind = page.wait_for_selector(READY).get_attribute("data-kind")
            if kind != "check":
                page.keyboard.type(f"kind {number}\n")
                continue
            start = time.perf_counter()
            page.keyboard.press("Enter")
            page.wait_for_function(f"document.querySelector('{DRAWN} img')?.naturalWidth")
            times.append(time.perf_counter() - start)
            if len(times) == TIMED:
                return median(times)


def repeated(result, times):
    """A made-up result that holds each group so many times as large, in further folders."""
    n, model = len(result.paths), result.model
    starts = n * np.repeat(np.arange(times), n)

    def longer(array):
        return np.concatenate([array] * times)

    def shifted(array, step=starts):
        return np.where((tiled := longer(array)).T >= 0, tiled.T + step, -1).T.astype(array.dtype)

    def with_longer(record):
        arrays = ((x.name, getattr(record, x.name)) for x in fields(record))
        return replace(record, **{k: longer(x) for k, x in arrays if isinstance(x, np.ndarray)})

    pointing = ("neighbors", "links", "leaders", "series")
    own = {name: shifted(getattr(model, name)) for name in pointing}
    for name in ("duplicates", "versions"):
        own[name] = shifted(numbers := getattr(model, name), starts // n * (numbers.max() + 1))
    by_image = ("labels", "distances", "confidence")
    paths = [Path(path) for path in result.paths]
    return replace(
        with_longer(result),
        paths=[f"{x.parent}/{at}/{x.name}" if at else str(x) for at in range(times) for x in paths],
        inputs=np.arange(n * times),
        n_inputs=n * times,
        known=result.known._replace(
            name_ids=np.pad(result.known.name_ids, (0, n * (times - 1)), constant_values=UNNAMED)
        ),
        model=replace(with_longer(model), **own),
        groupings=[
            x._replace(**{key: longer(getattr(x, key)) for key in by_image})
            for x in result.groupings
        ],
    )


def made_up(out, target, times):
    """An output folder for `repeated`. Only the first of its images have files and names."""
    result = repeated(ic.Result.load(out), times)

    def write_views(folder):
        write_clusters(result, folder / TABLE)
        for name in (SUMMARY, "report.html"):  # Review reads neither.
            shutil.copy(out / name, folder)
        return ""

    with OutputFolder(target) as folder:
        folder.publish(result, write_views)
    for name in (".imgcluster/images.sqlite", KNOWN, BINDINGS):
        if (out / name).exists():
            shutil.copy(out / name, target / name)
    return target


def seconds_to_open(out):
    """From starting the command until a browser, which is running already, shows a picture."""
    with blank_page() as page:
        start = time.perf_counter()
        with reviewing(out) as address:
            page.goto(address)
            page.wait_for_function(PICTURE_IN_VIEW)
            return time.perf_counter() - start


def opening(what, out):
    outs = out, made_up(out, out.with_name(what), 10)
    small, million = np.min([[*map(seconds_to_open, outs)] for _ in range(3)], 0).tolist()
    row(f"opening a million {what}", million, "100,000", small, million / small)


def large(args):
    table("At 100,000 images", "what", "s", "against", "s", "ratio")
    with tempfile.TemporaryDirectory() as scratch:
        views = panels.varied_views(args.data, 100_000)[0]
        images = panels.write_files(views, Path(scratch, "in"))
        opening("without names", out := cluster(images, Path(scratch, "out")))
        with reviewing(out) as address:
            row("from a page to the next", seconds_to_next_page(address), "", "", "")
        opening("with those names", cluster(images, out))


SECTIONS = {section.__name__: section for section in (actions, errors, flowers, large)}

if __name__ == "__main__":
    parser = panels.parser(__doc__, SECTIONS)
    parser.add_argument("--sets", nargs="+", default=panels.FOLDERS)
    panels.run(parser, SECTIONS)

"""Helpers that several test files use."""

import csv
import http.client
import io
import json
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from sklearn.datasets import load_digits

from imgcluster.cli.main import main
from imgcluster.errors import InputError
from imgcluster.networks import fetching
from imgcluster.networks.weights import WEIGHTS
from imgcluster.review import server
from imgcluster.review.session import Session

COMMAND = (sys.executable, "-m", "imgcluster")


class Ended(NamedTuple):
    status: int
    stdout: str
    stderr: str


def run(*arguments, stdin=b""):
    """Run the command line in this process, which saves starting Python."""
    stdout, stderr = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["imgcluster", *map(str, arguments)]),
        patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin))),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
    ):
        try:
            main()
        except SystemExit as stop:
            return Ended(stop.code or 0, stdout.getvalue(), stderr.getvalue())


def run_python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    return Ended(ended.returncode, ended.stdout, ended.stderr)


def assert_refused(ended, words):
    """The command stopped with status 2 and a message that holds `words`."""
    assert ended.status == 2, ended
    assert words in ended.stderr


def require_weights(name):
    """Their largest file, downloaded if need be. The test is skipped where it cannot be had."""
    try:
        return max((fetching.read(WEIGHTS[name], file) for file in WEIGHTS[name].files), key=len)
    except InputError as error:
        pytest.skip(str(error))


def table(out):
    with open(out / "clusters.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    """The bytes of every file below a folder that is not hidden, by relative path."""
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    shown = (path for path in files if not any(part.startswith(".") for part in path.parts))
    return {str(path): (folder / path).read_bytes() for path in shown}


def groups(labels):
    """A partition in a form that ignores the numbering. Outliers stand alone."""
    labels = np.asarray(labels)
    found = {frozenset(np.flatnonzero(labels == label).tolist()) for label in set(labels) - {-1}}
    return found | {("outlier", index) for index in np.flatnonzero(labels == -1).tolist()}


def noisy(images, times, sigma=1.5):
    """Each image `times` times over, with faint noise."""
    repeated = np.repeat(images, times, 0)
    noise = np.random.default_rng(0).normal(0, sigma, repeated.shape)
    return (repeated + noise).clip(0, 255).round().astype(np.uint8)


def blobs(k, size, seed=0):
    """Round, well separated clusters in the plane, and their labels."""
    centers = 12.0 * np.c_[np.arange(k) % 3, np.arange(k) // 3]
    labels = np.repeat(np.arange(k), size)
    return centers[labels] + np.random.default_rng(seed).normal(size=(k * size, 2)), labels


def form(number, size=28):
    """A page that differs from its like only in a number."""
    page, font = Image.new("L", (600, 800), 250), ImageFont.load_default(size)
    draw = ImageDraw.Draw(page)
    draw.rectangle((0, 0, 420, 90), 60)
    draw.ellipse((480, 690, 560, 770), 120)
    for line, words in enumerate(("Invoice", "Due in May", f"No. {number}")):
        draw.text((80, 200 + 120 * line), words, 40, font)
    return page


@contextmanager
def reviewing(out, *flags):
    """The command in a process of its own, and its address."""
    process = subprocess.Popen(
        [*COMMAND, "review", out, "--no-browser", *flags],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def served(out):
    """The address of a review in this process, which can neither export nor leave."""
    return server.start(Session(out, None, None), 0)


def names_in(out):
    """The names in known.csv, by each file's stem."""
    with open(out / "known.csv", newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file)
        return {Path(row["path"]).stem: row["name"] for row in rows if row["name"]}


class Tab:
    """What a page asks of the server."""

    def __init__(self, address):
        self.address, self.root = address, urlsplit(address).path
        text = self.ask(self.root)[1].decode()
        self.data = json.loads(re.search(r'id="data">(.*?)</script>', text)[1])
        self.view = self.root + self.data["live"]["view"]

    def ask(self, path, body=None, **headers):
        connection = http.client.HTTPConnection(urlsplit(self.address).netloc, timeout=60)
        headers = {"Content-Type": "application/json", **headers}
        connection.request(
            "GET" if body is None else "POST", path, body and json.dumps(body), headers
        )
        response = connection.getresponse()
        answer = response.status, response.read()
        connection.close()
        return answer

    def post(self, route, **body):
        status, answer = self.ask(f"{self.view}/{route}", body or None)
        assert status == 200, answer
        return json.loads(answer)

    def number(self, stem):
        return [Path(name).stem for name in self.data["names"]].index(stem)

    def name(self, name, *stems):
        changes = [[name, [*map(self.number, stems)]]]
        status, body = self.ask(f"{self.view}/names", {"changes": changes})
        return status, json.loads(body)


def handwriting(classes, size, seed=0):
    """scikit-learn's digits, enlarged on a black ground, and which digit each is."""
    digits, rng = load_digits(), np.random.default_rng(seed)
    picks = [rng.permutation(np.flatnonzero(digits.target == c))[:size] for c in classes]
    small = np.pad(15 * digits.images[np.concatenate(picks)], ((0, 0), (2, 2), (2, 2)))
    images = [Image.fromarray(x.astype("u1")).resize((48, 48)).convert("RGB") for x in small]
    return images, np.repeat(classes, size)

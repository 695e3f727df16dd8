"""Time the report and the review page in Chromium."""

import json
import random
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from urllib.request import Request, urlopen

PATIENCE_MS = 600_000
EDITS = 7
PICTURE_IN_VIEW = """[...document.images].some(image => {
    const box = image.getBoundingClientRect();
    return image.naturalWidth && box.bottom > 0 && box.top < innerHeight;
})"""


@contextmanager
def blank_page():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_default_timeout(PATIENCE_MS)
        yield page


@contextmanager
def reviewing(out, *flags):
    """The address of a running review."""
    line = [sys.executable, "-m", "imgcluster", "review", out, "--no-browser", *flags]
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.kill()


def seconds_to_open(address):
    """Until the page has shown a group, and then the images in that."""
    with blank_page() as page:
        start = time.perf_counter()
        page.goto(address)
        page.wait_for_function(PICTURE_IN_VIEW)
        page.locator(".group").nth(3).click()
        page.wait_for_function(PICTURE_IN_VIEW)
        return time.perf_counter() - start


def seconds_to_guess(address, named, truth):
    """Name these files, which are numbered, and then time the server's answers to single edits."""
    with urlopen(address) as response:
        data = json.loads(re.search(r'id="data">(.*?)</script>', response.read().decode())[1])
    places = {int(Path(name).stem): at for at, name in enumerate(data["names"])}

    def name(images):
        body = json.dumps({"changes": [[f"kind {truth[x]}", [places[x]]] for x in images]})
        url, start = f"{address}{data['live']['view']}/names", time.perf_counter()
        with urlopen(Request(url, body.encode(), {"Content-Type": "application/json"})) as answer:
            answer.read()
        return time.perf_counter() - start

    name(named)
    more = [at for at in range(len(truth)) if truth[at] == truth[named[0]] and at not in named]
    return median(name([at]) for at in random.Random(len(named)).sample(more, EDITS))

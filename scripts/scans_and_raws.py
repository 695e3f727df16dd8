"""Measure PDF and camera RAW against JPEG: python scripts/scans_and_raws.py DATA [SECTION ...]

Keep the machine otherwise idle. The RAW files need 8 GB of disk.
"""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import panels
from cameras import write_dng
from panels import row, table
from PIL import Image
from sklearn.metrics import adjusted_rand_score
from speed import by_turns, whole_command, write_photos

import imgcluster as ic
from imgcluster.cues.choosing import extractor_for
from imgcluster.options import Settings
from imgcluster.reading.dataset import from_images

A4_HEIGHTS = {100: 1169, 200: 2339, 300: 3508}  # By the dots an inch.


def write_scans(files, folder, suffix, height=None):
    """A PDF holds the very JPEG that the other folder has, as a scanner's does."""
    folder.mkdir()
    for number, file in enumerate(files):
        scan = Image.open(file).convert("RGB")
        if height:
            scan = scan.resize(
                (scan.width * height // scan.height, height), Image.Resampling.BICUBIC
            )
        scan.save(folder / f"{number:06}{suffix}", quality=90, dpi=(200, 200))
    return folder


def receipts(args):
    table("Receipts, ARI", "pixels down", "as PDF", "as JPEG", "difference")
    files, labels = panels.load_folder(args.data, "receipts")
    for height in (None, *A4_HEIGHTS.values()):
        with tempfile.TemporaryDirectory() as scratch:
            folders = (
                write_scans(files, Path(scratch, x), f".{x}", height) for x in ("pdf", "jpg")
            )
            pdf, jpeg = (adjusted_rand_score(labels, ic.cluster_folder(x).labels) for x in folders)
        row(height or "as they are", pdf, jpeg, pdf - jpeg)


def cores(args):
    table("Reading 500 PDFs of one scanned page, s", "two cores", "one core", "ratio")
    files = np.resize(panels.load_folder(args.data, "receipts")[0], 500)
    with tempfile.TemporaryDirectory() as scratch:
        paths = sorted(write_scans(files, Path(scratch, "pdf"), ".pdf", A4_HEIGHTS[200]).iterdir())
        read = partial(from_images, paths, extractor_for(Settings(), None), None)
        two, one = by_turns(partial(read, 2), partial(read, 1), repeats=3)
    row(two, one, two / one)


def raws(args):
    """The sensor has 24 megapixels of a byte each, which is about what cameras compress to."""
    table("The whole command on 300 files, s", "preview", "MB", "RAW", "JPEG", "ratio")
    sensor = np.random.default_rng(0).integers(0, 256, (4000, 6000), np.uint8)
    for size in ((6000, 4000), (1620, 1080)):
        with tempfile.TemporaryDirectory() as scratch:
            jpegs = write_photos(args.data, Path(scratch, "jpg"), 300, size)
            (dngs := Path(scratch, "dng")).mkdir()
            for file in jpegs.iterdir():
                last = write_dng(dngs / f"{file.stem}.dng", sensor, file.read_bytes())
            os.sync()  # Or writing them out would be timed too.
            runs = [[whole_command(x)[0] for x in (dngs, jpegs)] for _ in range(3)]
            raw, jpeg = np.min(runs, 0).tolist()
            row("{}×{}".format(*size), round(last.stat().st_size / 1e6), raw, jpeg, raw / jpeg)


SECTIONS = {section.__name__: section for section in (receipts, cores, raws)}

if __name__ == "__main__":
    panels.run(panels.parser(__doc__, SECTIONS), SECTIONS)

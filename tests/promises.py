"""The promises of export and of duplicates, checked from the files alone.

Nothing here imports the package or reads its records, so any version can be held to it.
"""

import csv
import io
import json
import os
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, PngImagePlugin
from scipy.ndimage import gaussian_filter

IMAGES = (".jpg", ".png")


class Look(NamedTuple):
    """All that an image file holds."""

    picture: int
    suffix: str
    gain: float = 1.0
    side: int = 64
    caption: str = ""
    turned: bool = False

    def holds_all_of(self, other):
        same = (self.picture, self.gain, self.turned) == (other.picture, other.gain, other.turned)
        return same and self.side >= other.side and other.caption in ("", self.caption)

    def saved(self):
        """The pictures are of three kinds."""
        seeds = ((0, self.picture % 3), (1, self.picture))
        noise = sum(np.random.default_rng(seed).normal(size=(64, 64, 3)) for seed in seeds)
        field = gaussian_filter(noise, (2, 2, 0)) + gaussian_filter(noise, (5, 5, 0))
        pixels = (self.gain * (110 + 30 * field / field.std())).clip(0, 255).astype("u1")
        image = Image.fromarray(pixels).resize((self.side,) * 2, Image.Resampling.LANCZOS)
        exif, text = Image.Exif(), PngImagePlugin.PngInfo()
        exif.update({274: 6} if self.turned else {})
        if self.caption:
            exif[270] = self.caption
            text.add_text("Description", self.caption)
        form = "JPEG" if self.suffix == ".jpg" else "PNG"
        image.save(file := io.BytesIO(), form, quality=92, exif=exif, pnginfo=text)
        return file.getvalue()


class File(NamedTuple):
    data: bytes | None
    """None for a link that leads nowhere."""
    is_link: bool
    inode: int


def files_in(*folders):
    paths = (Path(top, x) for own in folders for top, _, names in os.walk(own) for x in names)
    return {
        path: File(
            path.read_bytes() if path.exists() else None, path.is_symlink(), path.lstat().st_ino
        )
        for path in sorted(paths)
        if not path.name.startswith(".")
    }


def rows_of(out):
    with open(out / "clusters.csv", newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["status"] != "skipped"]


def folder_of(row):
    return row["name"] or f"cluster_{int(row['cluster']):03}".replace("cluster_-01", "outliers")


def stem_of(path):
    """No name in these tests has a dot before its endings."""
    return path.parent, unicodedata.normalize("NFC", path.name.split(".")[0]).casefold()


def is_image(path):
    return path.suffix in IMAGES


def beside(image, files):
    """Its sidecars. Another version of one counts too, as the manual names it."""
    own = (x for x in files if stem_of(x) == stem_of(image) and not is_image(x))
    exact = {
        path.name.split(".")[0] for path in files if path.parent == image.parent and is_image(path)
    }
    return [x for x in own if x.name.split(".")[0] not in exact - {image.name.split(".")[0]}]


def check_no_bytes_are_lost(before, after):
    kept = {file.data for file in after.values() if not file.is_link}
    lost = [path for path, file in before.items() if not file.is_link and file.data not in kept]
    assert not lost, f"the last copy is gone: {lost}"


def check_they_stay(paths, before, after, why):
    """A sidecar of export's may be renewed in its place, since its old bytes are kept."""
    for path in paths:
        assert path in after, f"{path} is gone, although {why}"
        same = before[path].data in (None, after[path].data) or before[path].is_link
        assert same or (why == "the user moved it" and not is_image(path)), f"{path} changed: {why}"


def check_duplicates(out, clustered, looks):
    for best, *copies in json.loads((out / "summary.json").read_text())["duplicates"]:
        kept = looks[clustered[Path(best["path"])]]
        for copy in copies:
            look = looks[clustered[Path(copy["path"])]]
            assert kept.holds_all_of(look), f"{copy['path']}, {look}, is no spare copy of {kept}"


class Export(NamedTuple):
    """An export that ended well, and all files of the user's before and after it."""

    rows: list
    dest: Path
    options: dict
    said: str
    before: dict
    after: dict
    moved: set
    """The files in `dest` that the user has moved."""
    looks: dict

    def check(self):
        wanted = [x for x in self.rows if x["name"] or not self.options["named_only"]]
        sorted_files = {x: file for x, file in self.after.items() if self.dest in x.parents}
        sources = {Path(row["path"]) for row in self.rows}
        for row in wanted:
            source, folder = Path(row["path"]), self.dest / folder_of(row)
            data, may_skip = self.before[source].data, self.options["skip_duplicates"]
            outside = self.after.get(Path(row.get("copy_of", "")))
            if may_skip and outside and self.stands_for(outside.data, data):
                continue  # A file outside the result holds it, and is still there.
            anywhere = may_skip and not row["name"]
            near = [x for x in sorted_files if anywhere or x.parent == folder or x in self.moved]
            copies = [x for x in near if self.stands_for(sorted_files[x].data, data)]
            assert copies, f"{source} is not in {folder}"
            self.check_mode(copies, sources)
            self.check_sidecars_came(source, sorted_files)
        self.check_new_neighbors(sources)

    def stands_for(self, kept, data):
        """The same bytes; or, if duplicates are left out, a file that holds all that they have."""
        if kept == data or not self.options["skip_duplicates"]:
            return kept == data
        return kept in self.looks and self.looks[kept].holds_all_of(self.looks[data])

    def check_mode(self, copies, sources):
        inodes = {source.stat().st_ino for source in sources if source.exists()}

        def mode_of(path):
            file = self.after[path]
            return "symlink" if file.is_link else "hardlink" if file.inode in inodes else "copy"

        mode = self.options["mode"]
        excused = sources & set(copies) or (mode != "copy" and f"are no {mode}" in self.said)
        assert mode in map(mode_of, copies) or excused, f"{copies} are no {mode}"

    def check_sidecars_came(self, source, sorted_files):
        for sidecar in beside(source, self.before):
            data = self.before[sidecar].data
            images = (
                x for x, file in sorted_files.items() if file.data == self.before[source].data
            )
            near = [*self.moved, *(x for image in images for x in beside(image, sorted_files))]
            came = any(sorted_files[x].data == data for x in near if x in sorted_files)
            told = "Sidecars that were left behind" in self.said
            assert came or told or not data or sidecar.suffix == ".other", f"{sidecar} was left"

    def check_new_neighbors(self, sources):
        """No image has come to lie beside a sidecar that is not its own."""
        pairs = {
            (self.before[x].data, self.before[sidecar].data)
            for x in sources & self.before.keys()
            for sidecar in beside(x, self.before)
        }
        new = {
            x
            for x, file in self.after.items()
            if x not in self.before or self.before[x].data != file.data
        }
        for image in filter(is_image, self.after):
            for sidecar in beside(image, self.after) if self.dest in image.parents else ():
                is_own = (self.after[image].data, self.after[sidecar].data) in pairs
                came = sidecar in new or (
                    image in new and not self.before.get(image, File(0, 0, 0)).is_link
                )
                assert is_own or not came or sidecar.suffix == ".other", (
                    f"{sidecar} is not {image}'s"
                )

    def check_no_second_copy(self, moved_from_here):
        wanted = Counter(
            self.before[x].data
            for x in (Path(row["path"]) for row in self.rows)
            if x in self.before
        )
        then, now = (
            Counter(file.data for x, file in files.items() if self.dest in x.parents)
            for files in (self.before, self.after)
        )
        for path in filter(is_image, moved_from_here):
            data = self.before[path].data
            assert wanted[data] != 1 or now[data] <= then[data], f"{path} has a second copy"

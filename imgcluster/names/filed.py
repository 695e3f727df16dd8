"""Names from a sorted folder: a subfolder's name is that of the images under it."""

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

from imgcluster.errors import InputError
from imgcluster.names.following import Followed
from imgcluster.names.known import NOWHERE_WORDS, Entry, box_text
from imgcluster.names.pictures import Pictures
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.names import as_text
from imgcluster.reading.scan import Scan, images_by_subfolder

OUTLIERS = "outliers"
NUMBERED = re.compile(rf"cluster_\d+|{OUTLIERS}", re.IGNORECASE)  # Export's folders without a name.


class Filed(NamedTuple):
    names: dict[str, list[tuple[str, str]]]
    """For each folder, its files and their names. An input has the path that it has as that."""
    apart: list[str]
    """The files that are no inputs, and serve only as examples."""
    remarks: list[str]

    @classmethod
    def among(cls, known: Iterable[str | os.PathLike[str]], inputs: Scan) -> Self:
        """From those of `known` that are folders."""
        if not (folders := [os.path.abspath(x) for x in known if os.path.isdir(x)]):
            return cls({}, [], [])
        by_real = {os.path.realpath(path): path for path in inputs.files}
        names, remarks = dict[str, list[tuple[str, str]]](), []
        for folder in dict.fromkeys(folders):
            found = images_by_subfolder(folder, inputs.exclude)
            for name in (inboxes := _inboxes(folder, found, inputs)):
                del found[name]
            remarks += [
                f"{os.path.join(folder, name)} holds the input, so it gives no name."
                for name in inboxes
            ]
            names[folder] = [
                (by_real.setdefault(real, path), _as_name(name))
                for name, files in found.items()
                for real, path in files.items()
                if not NUMBERED.fullmatch(name)
            ]
            if not names[folder]:
                raise InputError(
                    f"{folder} has no named subfolder with images in it. --known takes a table, or "
                    "a folder that has a subfolder for each name."
                )
        return cls(names, sorted(set(by_real.values()) - set(inputs.files)), remarks)

    def beside(self, inputs: Scan) -> Scan:
        """All that must be read."""
        return inputs._replace(files=inputs.files + self.apart)

    def marked(self, data: Dataset) -> Dataset:
        """With the examples told from the inputs. Those that were skipped count in `notes` only."""
        apart = frozenset(self.apart)
        skipped = {path: cause for path, cause in data.skipped.items() if path not in apart}
        if apart.issuperset(data.paths):
            path, cause = next(iter(skipped.items()))
            raise InputError(f"None of the inputs could be used. {path}: {cause}.")
        return data._replace(apart=apart & set(data.paths), skipped=skipped)

    def notes(self, skipped: dict[str, str]) -> list[str]:
        lost = [path for path in self.apart if path in skipped]
        return self.remarks + [
            f"{len(lost):,} of the sorted images are not used, such as {path}: {skipped[path]}."
            for path in lost[:1]
        ]

    def images(self, now: Pictures) -> dict[str, list[tuple[int, str]]]:
        """For each folder. With faces, a name is that of the photo's main face."""
        return {
            folder: [(now.rows_at[path][0], name) for path, name in own if path in now.rows_at]
            for folder, own in self.names.items()
        }


def as_rows(images: Iterable[tuple[int, str]], pictures: Pictures) -> Followed:
    """As a table would have them. They are read anew on every run, so none is bound."""
    return Followed.of(
        {
            Entry(
                path=as_text(pictures.paths[image]),
                name=name,
                box=box_text(pictures.boxes[image].tolist()),
                hash=pictures.hashes[image],
            ): image
            for image, name in images
        }
    )


def last_change(folder: Path) -> int:
    """When a file was last put into one of its subfolders."""
    with os.scandir(folder) as entries:
        return max((entry.stat().st_mtime_ns for entry in entries if entry.is_dir()), default=0)


def _inboxes(folder: str, found: dict[str, dict[str, str]], inputs: Scan) -> list[str]:
    """The one subfolder that holds all inputs, as in `cluster photos/inbox --known photos`."""
    given = [Path(os.path.realpath(path)) for path in inputs.given]
    places = {name: os.path.realpath(os.path.join(folder, name)) for name in found}
    return [x for x in found if given and all(path.is_relative_to(places[x]) for path in given)]


def _as_name(subfolder: str) -> str:
    name = unicodedata.normalize("NFC", as_text(subfolder)).strip() or repr(subfolder)
    return NOWHERE_WORDS[0] if name in NOWHERE_WORDS else name

"""The files that belong to an image without being one: tags, clips, RAW files and Takeout's."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

# Google Takeout names a photo's facts PHOTO.supplemental-metadata.json. It cuts what stands before
# .json at this length, and moves the (1) of a second photo of one name to the end.
_TAKEOUT_ENDING = ".supplemental-metadata"
_TAKEOUT_LENGTH = 46
_NUMBERED = re.compile(r"^(.*)(\(\d+\))$", re.DOTALL)


class Sidecars:
    """`images` are never sidecars."""

    def __init__(self, images: set[Path]) -> None:
        self._images = images
        self._folders: dict[Path, dict[str, list[Path]]] = {}

    def of(self, image: Path, renamed: str) -> Iterator[tuple[Path, str]]:
        """Each sidecar, and what it must be called beside a copy of the image with that name."""
        by_stem = self._by_stem(image.parent)
        for old, new in ((image.stem, Path(renamed).stem), (image.name, renamed)):
            yield from ((file, new + file.suffix) for file in by_stem.get(old, ()))
        for stem in _takeout_stems(image) - {image.stem, image.name}:
            for file in (x for x in by_stem.get(stem, ()) if x.suffix.lower() == ".json"):
                kept = renamed == image.name
                yield file, file.name if kept else renamed + _TAKEOUT_ENDING + file.suffix

    def _by_stem(self, folder: Path) -> dict[str, list[Path]]:
        if folder not in self._folders:
            found = self._folders[folder] = defaultdict(list)
            for file in sorted(folder.iterdir()) if folder.is_dir() else ():
                if file.suffix and file not in self._images and file.is_file():
                    found[file.stem].append(file)
        return self._folders[folder]


def _takeout_stems(image: Path) -> set[str]:
    stems = set()
    for stem, number in {(image.stem, ""), *_NUMBERED.findall(image.stem)}:
        name = stem + image.suffix
        whole = name + _TAKEOUT_ENDING
        lengths = range(min(len(name), _TAKEOUT_LENGTH), len(whole) + 1)
        stems |= {whole[:length] + number for length in lengths}
    return stems

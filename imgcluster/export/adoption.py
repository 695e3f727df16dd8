"""Which files are export's own in a folder that release 0.2 made, which kept no manifest.

They are the exact copies of the result's images, under the names that export would have given
them, and their sidecars; but only in the folders that export made.
"""

from collections import Counter, defaultdict
from pathlib import Path

from imgcluster.export.folder_names import NUMBERED
from imgcluster.export.manifest import Manifest, Placed, hash_of
from imgcluster.export.sidecars import Sidecars
from imgcluster.export.wanted import file_name
from imgcluster.reading.scan import made_here

_ATTEMPTS = 3


def adopted(destination: Path, sources: list[Path], folders: list[str]) -> Manifest:
    """`folders` are those of the result's clusters."""
    if not (marked := made_here(destination)):
        return {}
    by_name = defaultdict(list)
    for source in dict.fromkeys(sources):
        for attempt in range(_ATTEMPTS):
            by_name[file_name(source, source.name, attempt)].append(source)
    found = {
        folder: _copies_in(folder, by_name)
        for folder in filter(Path.is_dir, sorted(destination.iterdir()))
    }
    uses = Counter(each.source for copies in found.values() for each in copies.values())
    sidecars, manifest = Sidecars(set(sources)), {}
    for folder, copies in found.items():
        # A name may have changed since. A folder of favourites holds second copies instead.
        once = sum(uses[each.source] == 1 for each in copies.values())
        renamed = "." in marked and once > len(copies) / 2
        if not (renamed or folder.name in {*marked, *folders} or NUMBERED.fullmatch(folder.name)):
            continue
        for target, image in copies.items():
            manifest[target] = [image]
            for file, name in sidecars.of(image.source, target.name):
                if (digest := hash_of(folder / name)) and digest == hash_of(file):
                    manifest[folder / name] = [Placed(file, digest, is_sidecar=True)]
    return manifest


def _copies_in(folder: Path, by_name: dict[str, list[Path]]) -> dict[Path, Placed]:
    copies = {}
    for file in sorted(folder.iterdir()):
        if file.name in by_name and (digest := hash_of(file)):
            for source in by_name[file.name]:
                if hash_of(source) == digest:
                    copies[file] = Placed(source, digest, is_sidecar=False)
        elif file.is_symlink() and not file.exists() and file.readlink().name == file.name:
            copies[file] = Placed(file.readlink(), "", is_sidecar=False)  # Its original has gone.
    return copies

"""Which images are in the destination already: in their folder, or where the user put them."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from pathlib import Path

from imgcluster.export.manifest import Placed
from imgcluster.export.survey import Survey
from imgcluster.export.wanted import Wanted

Key = tuple[Hashable, ...]


def already_there(wanted: list[Wanted], survey: Survey) -> dict[int, Path]:
    """By position in `wanted`. An exported file serves for one of them alone."""
    folders = {name: survey.folder_for(name) for name in {each.folder for each in wanted}}
    found = _among_originals(wanted, folders, survey) if survey.inputs else {}
    index, taken = defaultdict[Key, list[Path]](list), set[Path]()
    for file, records in survey.held.items():
        for key in (key for x in records if not x.is_sidecar for key in _offered(file, x)):
            index[key].append(file)
    before = _earlier_names(wanted, survey)
    matches = [
        (rank, at, file, key[0])
        for at, each in enumerate(wanted if index else ())
        for rank, key in enumerate(_sought(each, folders[each.folder], before.get(each.folder)))
        for file in index.get(key, ())
    ]
    open_places = Counter(each.source for at, each in enumerate(wanted) if at not in found)
    for _, at, file, place in sorted(matches):
        # Of a photo's several people, a moved file stands for none that it may not have been.
        is_sure = place is not None or open_places[wanted[at].source] == 1
        if is_sure and at not in found and file not in taken:
            found[at] = file
            taken.add(file)
            open_places[wanted[at].source] -= 1
    return found


def _earlier_names(wanted: list[Wanted], survey: Survey) -> dict[str, str]:
    """For each folder, where most of those images are that belong in it alone."""
    uses, counts = Counter(each.source for each in wanted), Counter[tuple[str, str]]()
    folder_of = {each.source: each.folder for each in wanted if uses[each.source] == 1}
    for file, (placed, *_) in survey.held.items():
        if placed.source in folder_of and placed.taken_from is None:
            counts[folder_of[placed.source], file.parent.name] += 1
    return dict(pair for pair, _ in counts.most_common()[::-1])


def _among_originals(
    wanted: list[Wanted], folders: dict[str, Path], survey: Survey
) -> dict[int, Path]:
    """A folder that is exported into itself holds some images as originals, at any depth."""
    by_content = {(above, survey.hash(x)): x for x in sorted(survey.inputs) for above in x.parents}
    found = {}
    for at, each in enumerate(wanted):
        folder, itself = folders[each.folder], survey.listing.at(each.source)
        if itself and folder in itself.parents:
            found[at] = itself
        elif same := by_content.get((folder, each.digest)):
            found[at] = same
    return found


def _offered(file: Path, placed: Placed) -> list[Key]:
    """A link shows its source as that is now, whatever it was."""
    exact = placed.source, None if file.is_symlink() else placed.digest
    signs: list[Key] = [exact, (placed.source.name, placed.digest)]
    if placed.taken_from is None:
        return [(file.parent, *sign) for sign in signs]
    places = file.parent, placed.taken_from, None
    return [(place, *sign) for place in places for sign in (*signs, (placed.digest,))]


def _sought(wanted: Wanted, folder: Path, earlier_name: str | None) -> list[Key]:
    """The surer signs first. A moved file counts first for the folder that it was taken from."""
    source, digest = wanted.source, wanted.digest
    signs: list[Key] = [(source, digest), (source, None), (source.name, digest), (digest,)]
    near = [(place, *sign) for sign in signs for place in (folder, wanted.folder)]
    return near + [(place, *sign) for place in (earlier_name or folder, None) for sign in signs]

"""What must happen in a folder so that it holds a result. Making the plan changes nothing."""

import os
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from imgcluster.errors import InputError
from imgcluster.export import manifest as manifests
from imgcluster.export.adoption import adopted
from imgcluster.export.folder_names import folder_names
from imgcluster.export.manifest import Manifest, Placed, hash_of, size_and_time
from imgcluster.export.sidecars import Sidecars
from imgcluster.export.wanted import Wanted, file_name, wanted_files
from imgcluster.grouping.findings import Findings
from imgcluster.options import ExportOptions
from imgcluster.runtime.progress import track

EDITED = "it has been edited"
LAST_COPY = "its original is gone or has changed, so this may be the last copy"
FOREIGN = "export did not put it there"

_TAG_SUFFIXES = (".xmp", ".json", ".aae", ".xml", ".txt")


class Step(NamedTuple):
    target: Path
    placed: Placed
    present: bool
    """Whether the file is there already."""
    moved_from: Path | None = None
    """An earlier copy that is moved here."""


class Plan(NamedTuple):
    steps: list[Step]
    removals: dict[Path, tuple[int, ...]]
    """Each with its size and time from before it was checked."""
    spared: dict[Path, str]
    """Files that a fresh export would lack, each with the reason that it stays."""
    failed: list[Path]
    """Images that are no longer as they were clustered."""
    n_duplicates: int
    earlier: Manifest
    """What export has put there, with what each file is now where it is still export's own."""

    @property
    def counts(self) -> dict[str, int]:
        """A photo of several people counts as one image."""
        new = [step for step in self.steps if not step.present]
        images = {step.placed.source for step in self.steps if not step.placed.is_sidecar}
        exported = images & {step.placed.source for step in new}
        return {
            "exported": len(exported),
            "present": len(images - exported),
            "sidecars": sum(step.placed.is_sidecar for step in new),
            "moved": sum(step.moved_from is not None for step in new),
            "removed": len(self.removals),
        }


def make_plan(
    result: Findings, sources: list[Path], destination: Path, options: ExportOptions
) -> Plan:
    wanted = wanted_files(result, sources, options)
    earlier = manifests.load(destination)
    if earlier is None:
        earlier = adopted(destination, sources, folder_names(result.names))
    whole, sidecars = [each for each in wanted if each.digest], Sidecars(set(sources))

    def beside(image: Wanted, name: str) -> Iterator[tuple[Path, str]]:
        for copy in [image.source, *image.copies] if options.sidecars else ():
            yield from sidecars.of(copy, name)

    hashes = {file: hash_of(file) for each in whole for file, _ in beside(each, each.source.name)}
    safe = {*hashes.values(), *(each.digest for each in whole)}
    stamps = {file: size_and_time(file) for file in earlier}
    folder = _Folder(destination, earlier, sources, safe, options.update)
    for each in track(whole, "Planning", len(whole)):
        image = Placed(each.source, each.digest, is_sidecar=False)
        target = folder.place(image, each.folder, each.source.name, int(each.shares_name))
        for file, name in beside(each, target.name):
            folder.place(Placed(file, hashes[file], is_sidecar=True), each.folder, name, 0)
    steps, removals = folder.with_moves()
    return Plan(
        steps=steps,
        removals={file: stamps[file] for file in removals},
        spared=folder.spared() if options.update else {},
        failed=list(dict.fromkeys(each.source for each in wanted if not each.digest)),
        n_duplicates=len({copy for each in wanted for copy in each.copies}),
        earlier=earlier | {file: [each] for file, each in folder.own.items()},
    )


class _Folder:
    """The destination as it is, and the places that have been given out in it."""

    def __init__(
        self, path: Path, earlier: Manifest, sources: list[Path], safe: set[str], update: bool
    ) -> None:
        """`safe` has the hashes of originals that are known to exist."""
        self._path, self._earlier, self._update = path, earlier, update
        self._hash, self._real = cache(hash_of), cache(os.path.realpath)
        self._originals = {self._place_of(Path(os.path.realpath(source))) for source in sources}
        self._originals |= {self._place_of(source) for source in sources}
        self._safe = safe - {""}
        self._steps: dict[tuple[str, str], Step] = {}
        files = track(earlier.items(), "Checking copies", len(earlier))
        found = ((file, self._as_placed(file, choices)) for file, choices in files)
        self.own = {file: placed for file, placed in found if placed}
        self._own_at = {self._place_of(file): file for file in self.own}
        last = (file for file, x in self.own.items() if not (x.is_sidecar or self._may_go(file)))
        self._last_pictures = {_without_suffixes(file) for file in last}

    def _place_of(self, file: Path) -> tuple[str, str]:
        """Equal for two paths that may be one entry of a folder, as on a disk that ignores case."""
        return self._real(str(file.parent)).casefold(), file.name.casefold()

    def _own_file(self, target: Path) -> Path | None:
        """Export's own file at this path, under the spelling that the manifest has."""
        own = target if target in self.own else self._own_at.get(self._place_of(target))
        if own and os.path.lexists(target) and own.parent.samefile(target.parent):
            return own if os.path.samestat(own.lstat(), target.lstat()) else None
        return None

    def _as_placed(self, file: Path, choices: list[Placed]) -> Placed | None:
        """The record that a file still fits, if any. An original is never export's own."""
        if not os.path.lexists(file) or self._place_of(file) in self._originals:
            return None
        for placed in choices:
            if file.is_symlink():
                if file.readlink() == placed.source:
                    return placed._replace(digest=self._hash(file))
            elif self._hash(file) and (self._hash(file) == placed.digest or _linked(file, placed)):
                return placed._replace(digest=self._hash(file))
        return None

    def _may_go(self, file: Path) -> bool:
        """Whether nothing is lost if one of export's own files is removed."""
        placed = self.own[file]
        if file.is_symlink() or placed.digest in self._safe:
            return True
        source = placed.source
        if not source.is_file() or self._place_of(Path(os.path.realpath(source))) == self._place_of(
            file
        ):
            return False
        if self._hash(source) == placed.digest:
            return True
        # Newer tags replace older ones, unless those belong to a last copy.
        tags = placed.is_sidecar and file.suffix.lower() in _TAG_SUFFIXES
        return tags and _without_suffixes(file) not in self._last_pictures

    def place(self, placed: Placed, folder: str, name: str, attempt: int) -> Path:
        """Give a file the first name that is free, or under which it is there already."""
        while True:
            target = self._path / folder / file_name(placed.source, name, attempt)
            place, attempt = self._place_of(target), attempt + 1
            if step := self._steps.get(place):
                if step.placed.digest == placed.digest:
                    return target
                continue
            own = self._own_file(target)
            present = bool(placed.digest) and self._hash(target) == placed.digest
            if present and own and own.is_symlink() and own.readlink() != placed.source:
                present = not self._update
            replaceable = own and self._update and self._may_go(own)
            if present or replaceable or not os.path.lexists(target):
                self._steps[place] = Step(own or target, placed, present)
                return target

    def with_moves(self) -> tuple[list[Step], list[Path]]:
        """The steps, each with any earlier copy that can be moved; and the files to remove."""
        kept = {step.target for step in self._steps.values() if step.present}
        targets = {step.target for step in self._steps.values()}
        stale = [file for file in self.own if file not in kept]
        if not self._update:
            self._refuse_second_places(stale)
            return list(self._steps.values()), []
        stale = list(filter(self._may_go, stale))
        movable = defaultdict(list)
        for file in stale:
            if file not in targets and not file.is_symlink():
                movable[self.own[file].digest].append(file)
        steps = [
            step._replace(moved_from=movable[step.placed.digest].pop())
            if not step.present and movable[step.placed.digest]
            else step
            for step in self._steps.values()
        ]
        moved = {step.moved_from for step in steps}
        return steps, [file for file in stale if file not in moved]

    def _refuse_second_places(self, stale: list[Path]) -> None:
        """An image that an earlier export put in one cluster's folder must not land in another."""
        earlier = {(self.own[file].source.name, self.own[file].digest): file for file in stale}
        for target, placed, present, _ in self._steps.values():
            file = earlier.get((placed.source.name, placed.digest))
            if file and not present and not placed.is_sidecar and file.parent != target.parent:
                raise InputError(
                    f"{placed.source.name} is already in {file.parent}, and would now go to "
                    f"{target.parent.name} too. Add --update to move it, or export to a new folder."
                )

    def spared(self) -> dict[Path, str]:
        planned = {step.target for step in self._steps.values()}
        folders = {file.parent for file in (*planned, *self._earlier)}
        reasons = {}
        for file in sorted(x for folder in filter(Path.is_dir, folders) for x in folder.iterdir()):
            if file in planned or file.name.startswith("."):
                continue
            if file not in self.own:
                reasons[file] = EDITED if file in self._earlier else FOREIGN
            elif not self._may_go(file):
                reasons[file] = LAST_COPY
        return reasons


def _linked(file: Path, placed: Placed) -> bool:
    """Whether it is a hard link, which follows every edit of its original."""
    return placed.source.is_file() and file.samefile(placed.source)


def _without_suffixes(file: Path) -> Path:
    return file.parent / file.name.split(".")[0]

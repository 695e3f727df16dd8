"""The class of each image, from the folders that it lies in."""

import os
from collections.abc import Callable, Iterable

from imgcluster.reading.names import common_folder

_SPLITS = frozenset("train training test testing val valid validation dev eval".split())


def are_splits(folders: Iterable[str]) -> bool:
    return {name.lower() for name in folders} <= _SPLITS


def classes_by_folder(paths: list[str], fit: Callable[[list[str]], float]) -> dict[int, str]:
    """The first folder below the one that holds all images, as in class/clip/frame.

    The next folders are the classes instead if the first are one alone, or are splits. They are
    splits by their names, or if the names in them recur and `fit` the images better. An image
    that lies loose in a split, as those of a test set often do, has no class.
    """
    root = common_folder(paths)
    top = os.path.basename(root.rstrip(os.sep))
    folders = [os.path.dirname(path[len(root) :]).split(os.sep) for path in paths]

    def at(depth: int) -> list[str]:
        return [own[min(depth, len(own) - 1)] or top for own in folders]

    depth = 0
    while pairs := {(own[depth], own[depth + 1]) for own in folders if len(own) > depth + 1}:
        outer = {own[depth].lower() for own in folders if len(own) > depth} - {""}
        recur = len({inner for _, inner in pairs}) < len(pairs)
        is_plain = len(outer) == 1 or are_splits(outer)
        if not (is_plain or (recur and fit(at(depth + 1)) > fit(at(depth)))):
            break
        depth += 1
    is_loose = [len(own) <= depth and are_splits(own[-1:]) for own in folders]
    return {image: name for image, name in enumerate(at(depth)) if not is_loose[image]}

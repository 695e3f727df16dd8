"""The class of each image, from the folders that it lies in."""

import os
from collections.abc import Callable

from imgcluster.reading.names import common_folder


def classes_by_folder(paths: list[str], fit: Callable[[list[str]], float]) -> list[str]:
    """The first folder below the one that holds all images, as in class/clip/frame.

    Where the names of the next folders recur, as in train/cat and test/cat, those may be the
    classes instead. They are if they `fit` the images better.
    """
    root = common_folder(paths)
    top = os.path.basename(root.rstrip(os.sep))
    folders = [os.path.dirname(path[len(root) :]).split(os.sep) for path in paths]

    def at(depth: int) -> list[str]:
        return [own[min(depth, len(own) - 1)] or top for own in folders]

    depth = 0
    while True:
        pairs = {(own[depth], own[depth + 1]) for own in folders if len(own) > depth + 1}
        recur = len({inner for _, inner in pairs}) < len(pairs)
        if not (recur and fit(at(depth + 1)) > fit(at(depth))):
            return at(depth)
        depth += 1

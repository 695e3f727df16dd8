"""Whatever a caller passes as known names: nothing, a list, or the path of a table."""

import os
from typing import Any

from imgcluster.names.following import Pictures, follow
from imgcluster.names.known import Known, from_list
from imgcluster.reading.dataset import Dataset


def known_of(given: Any, data: Dataset) -> Known:
    if given is None or isinstance(given, Known):
        return given or Known.of(len(data.paths), {})
    if isinstance(given, str | os.PathLike):
        return follow(os.fspath(given), Pictures.of(data)).known
    return from_list(given, data)

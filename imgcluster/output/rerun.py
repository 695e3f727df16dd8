"""The command that the report shows for running again with corrections."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from imgcluster.options import FILE, PATTERNS, WORDS, CommandOptions, Options, Settings, specs

# A word, or a path from the report's folder with the word that stands in where that is not known.
Word = str | dict[str, str]

_MOST_PATHS = 3
_MOST_PARTS = 3  # The report may be sent on, so it holds no long path from elsewhere.


def rerun_command(paths: list[str], out: Path, options: Options, exclude: list[str]) -> list[Word]:
    """With the options that shape a result, but for k, since corrections change that."""

    def near(path: str, stand_in: str) -> Word:
        with suppress(ValueError):  # It is on another drive.
            relative = Path(os.path.relpath(path, out))
            if path != "-" and sum(part != ".." for part in relative.parts) <= _MOST_PARTS:
                return {"path": relative.as_posix(), "stand_in": stand_in}
        return stand_in

    words: list[Word] = ["imgcluster", "cluster"]
    words += [near(path, "PATH") for path in paths] if len(paths) <= _MOST_PATHS else ["PATH..."]
    words += ["-o", near(str(out), "OUT")]
    values: dict[str, Any] = vars(options.settings) | {
        "embeddings": options.embeddings,
        "exclude": exclude,
    }
    for name, spec in specs(CommandOptions).items():
        value, flag = values.get(name), spec.flags[0]
        if name == "n_clusters" or value is None or value is False:
            continue
        if spec.kind == FILE:
            words += [
                flag,
                near(os.fspath(value), "FILE") if isinstance(value, str | Path) else "FILE",
            ]
        elif spec.kind == PATTERNS:
            words += [word for pattern in value for word in (flag, pattern)]
        elif spec.kind == WORDS:
            words += [flag, ",".join(value)]
        elif value != getattr(Settings, name):
            words += [flag] if spec.kind is bool else [flag, value]
    return words

"""The command that clusters the same images again, with the same options."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from imgcluster.grouping.findings import Findings
from imgcluster.options import (
    CHOICES,
    FILES,
    PATTERNS,
    WORDS,
    CommandOptions,
    Options,
    Settings,
    names_a_file,
    specs,
)
from imgcluster.reading.names import common_folder
from imgcluster.word_lists import as_argument

# A word, or a path. That is relative to the output folder wherever it can be, so both can move.
Word = str | dict[str, str]


def rerun_command(
    paths: list[str], out: Path, options: Options, exclude: list[str], known: Sequence[Any] = ()
) -> list[Word]:
    """With the options that shape a result, but for k, since corrections change that."""

    def from_out(path: str, stand_in: str) -> Word:
        if path == "-":
            return path
        with suppress(ValueError):  # It is on another drive.
            return {"path": Path(os.path.relpath(path, out)).as_posix(), "stand_in": stand_in}
        return {"path": Path(os.path.abspath(path)).as_posix(), "stand_in": stand_in}

    words: list[Word] = ["imgcluster", "cluster", *(from_out(path, "PATH") for path in paths)]
    words += ["-o", from_out(str(out), "OUT")]
    values: dict[str, Any] = vars(options.settings) | {
        "embeddings": options.embeddings,
        "exclude": exclude,
        "known": known,
    }
    for name, spec in specs(CommandOptions).items():
        value, flag = values.get(name), spec.flags[0]
        if name == "n_clusters" or value is None or value is False:
            continue
        if names_a_file(spec.kind, value):
            is_file = isinstance(value, str | Path)
            words += [flag, from_out(os.fspath(value), "FILE") if is_file else "FILE"]
        elif spec.kind == FILES:
            words += [word for file in value for word in (flag, from_out(os.fspath(file), "FILE"))]
        elif spec.kind == PATTERNS:
            words += [word for pattern in value for word in (flag, pattern)]
        elif spec.kind == WORDS:
            words += [flag, as_argument(value)]
        elif spec.kind == CHOICES:
            words += [flag, ",".join(value)]
        elif value != getattr(Settings, name):
            words += [flag] if spec.kind is bool else [flag, value]
    return words


def rerun_words(result: Findings, out: Path) -> list[str]:
    """With absolute paths. An older result has no command, so its images' folder stands in."""
    options = Options(**vars(result.settings))
    command = result.command or rerun_command([common_folder(result.paths)], out, options, [])
    return [x if isinstance(x, str) else os.path.abspath(out / x["path"]) for x in command]


def quoted(words: list[str]) -> str:
    """As one line for this system's shell."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)

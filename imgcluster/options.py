"""Every option, declared once.

The command line, batch jobs, `cluster_folder` and `ImageClusterer` are all built from the fields of
`Options`. Nothing heavy is imported here, so that --help is instant.
"""

import os
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, NamedTuple, Self

from imgcluster import words
from imgcluster.errors import InputError, check_choice, check_count

N_NEIGHBORS = 10  # The paper's t: the length of each neighbour list.
MOST_NEIGHBORS = 20  # Its length where the later neighbours are nearly as close as the first.
N_FOUND = 20  # How many images `find` lists, unless it is told.

PRESETS = ("default", "paper")
WAVELETS = ("steerable", "morlet")
CUES = ("structure", "texture", "color")
SEARCHES = ("auto", "exact", "approximate")
NETWORKS = ("dinov2-small", "dinov2-base", "efficientnet-lite0")
MODES = ("copy", "hardlink", "symlink")

_EXCLUSIVE = {
    "faces": ("the paper preset", "embeddings", "photos", "cues", "any_orientation"),
    "the paper preset": ("words", "photos", "cues"),
    "embeddings": ("words", "photos", "cues"),
}


class Spec(NamedTuple):
    """How an option is written on the command line and in a batch job."""

    flags: tuple[str, ...]
    """A batch job's keys are these without the dashes in front, and with _ for -."""
    kind: Any
    """bool, int, a tuple of choices, or one of the kinds below."""
    help: str
    metavar: str | None = None

    @property
    def keys(self) -> list[str]:
        return [flag.lstrip("-").replace("-", "_") for flag in self.flags if flag != "-j"]


FILE, FILES, TEXT, CHOICES, PATTERNS = "file", "files", "text", "choices", "patterns"
WORDS = "words"  # As `words.checked` takes them.
NETWORK = "network"  # One of NETWORKS, or a file.


def names_a_file(kind: Any, value: Any) -> bool:
    return kind == FILE or (kind == NETWORK and not (isinstance(value, str) and value in NETWORKS))


def _option(default: Any, flags: str, kind: Any, help: str, metavar: str | None = None) -> Any:
    return field(
        default=default, metadata={"spec": Spec(tuple(flags.split()), kind, help, metavar)}
    )


@dataclass(eq=False, repr=False)
class Settings:
    """The options that shape a result and are stored with it."""

    n_clusters: int | None = _option(None, "-k --clusters", int, "Make exactly N clusters.", "N")
    _: KW_ONLY
    gray: bool = _option(False, "--gray", bool, "Ignore colour.")
    cues: Any = _option(None, "--cues", CHOICES, f"Use only these of {', '.join(CUES)}.", "CUE,...")
    photos: bool = _option(False, "--photos", bool, "For ordinary photos: add DINOv2 (an extra).")
    network: Any = _option(
        None,
        "--network",
        NETWORK,
        f"The same, with one of {', '.join(NETWORKS)}, or your own.",
        "NAME|FILE.onnx",
    )
    words: Any = _option(
        None,
        "--words",
        WORDS,
        "Sort into these names by what they mean, in English (an extra). Implies --photos.",
        '"cat, dog"|FILE.txt',
    )
    faces: bool = _option(False, "--faces", bool, "Group the faces by person (an extra).")
    any_orientation: bool = _option(
        False, "--any-orientation", bool, "Match mirrored and quarter-turned images."
    )
    preset: str = _option(PRESETS[0], "--preset", PRESETS, "Our method, or the published one.")
    wavelet: str = _option(WAVELETS[0], "--wavelet --transform", WAVELETS, "The complex wavelet.")
    search: str = _option(
        SEARCHES[0], "--search", SEARCHES, "Compare all pairs, or only likely neighbours."
    )


@dataclass(eq=False, repr=False, kw_only=True)
class Resources:
    """What a run may use. These never change its result."""

    n_jobs: int | None = _option(None, "-j --jobs", int, "Threads (default: all cores).", "N")
    memory_mb: int = _option(
        1024, "--memory-mb", int, "Larger arrays go to a file (default 1024 megabytes).", "MB"
    )

    @property
    def memory_bytes(self) -> int:
        return self.memory_mb * 2**20


@dataclass(eq=False, repr=False, kw_only=True)
class Options(Resources, Settings):
    """The parameters of `ImageClusterer`, which stores them unchecked as scikit-learn asks."""

    embeddings: Any = _option(
        None, "--embeddings", FILE, "An .npz of `paths` and `embeddings` to compare.", "FILE"
    )

    @property
    def settings(self) -> Settings:
        settings = Settings(**self._checked(Settings))
        if settings.words:
            _check_words_allowed(settings)
        settings.photos |= settings.network is not None or settings.words is not None
        given = {
            "faces": settings.faces,
            "the paper preset": settings.preset == "paper",
            "embeddings": self.embeddings is not None,
            "words": settings.words,
            "photos": settings.photos,
            "cues": settings.cues,
            "any_orientation": settings.any_orientation,
        }
        for first, others in _EXCLUSIVE.items():
            for other in others:
                if given[first] and given[other]:
                    raise InputError(f"Cannot use {first} together with {other}. Leave one out.")
        return settings

    @property
    def resources(self) -> Resources:
        return Resources(**self._checked(Resources))

    def _checked(self, part: type) -> dict[str, Any]:
        return {
            name: _checked(name, getattr(self, name), spec) for name, spec in specs(part).items()
        }

    @classmethod
    def from_keywords(cls, transform: str = WAVELETS[0], **keywords: Any) -> Self:
        """`transform` is another name for `wavelet`."""
        if not (isinstance(transform, str) and transform == WAVELETS[0]):
            keywords["wavelet"] = transform
        return cls(**keywords)


@dataclass(eq=False, repr=False, kw_only=True)
class CommandOptions(Options):
    """The options of `imgcluster cluster`, which are also the keys of a batch job."""

    scheduler: str | None = _option(None, "--scheduler", TEXT, "Use this Dask cluster.", "ADDRESS")
    known: Any = _option(
        (),
        "--known",
        FILES,
        "A table of names, or a folder with a subfolder for each name; may be repeated.",
        "FILE.csv|FOLDER",
    )
    exclude: Any = _option(
        (),
        "--exclude",
        PATTERNS,
        "Pass over matching files and folders; may be repeated.",
        "PATTERN",
    )


@dataclass(eq=False, repr=False, kw_only=True)
class ExportOptions:
    """The options of `imgcluster export`, which are also keys of a batch job that exports."""

    mode: str = _option(MODES[0], "--mode", MODES, "How to place each image (default: copy).")
    skip_duplicates: bool = _option(
        False, "--skip-duplicates", bool, "Take only the best copy of each picture."
    )
    sidecars: bool = _option(False, "--sidecars", bool, "Bring files such as a.xmp with a.jpg.")
    named_only: bool = _option(
        False, "--named-only", bool, "Leave out outliers and clusters that have no name."
    )
    update: bool = _option(
        False, "--update", bool, "Bring an earlier export into line with the result."
    )


def specs(options: type) -> dict[str, Spec]:
    return {each.name: each.metadata["spec"] for each in fields(options)}


def _checked(name: str, value: Any, spec: Spec) -> Any:
    if value is None and getattr(CommandOptions, name) is None:
        return None
    if name == "n_jobs":  # As in joblib, a negative number counts back from all cores.
        if value == 0:
            raise InputError("The number of jobs cannot be 0. Leave it out to use every core.")
        return value
    if names_a_file(spec.kind, value):
        if not isinstance(value, str | os.PathLike):
            raise InputError(f"{name} must be the path of a file, not {type(value).__name__}.")
        return os.path.abspath(value)
    if spec.kind == NETWORK:
        return value
    if spec.kind == WORDS:
        return words.checked(value)
    if spec.kind == CHOICES:
        return _checked_cues(value)
    if spec.kind is int:
        check_count(name, value)
        return int(value)
    if spec.kind is bool:
        check_choice(name, value, (False, True))
        return bool(value)
    check_choice(name, value, spec.kind)
    return value


def _check_words_allowed(settings: Settings) -> None:
    if settings.faces:
        raise InputError(
            "Cannot use faces together with words: words say what a picture shows, and cannot tell "
            "who a person is. Leave one out. To name people, use review or --known."
        )
    if settings.n_clusters and settings.n_clusters < (n := len(settings.words)):
        raise InputError(
            f"There are {n} words, so ask for at least {n} clusters, or leave the number out."
        )


def _checked_cues(value: Any) -> list[str]:
    """From a list, or from one text with commas."""
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, Iterable) or not (names := list(names)):
        raise InputError(f"cues must name at least one of {', '.join(CUES)}, not {value!r}.")
    names = [str(name).strip().replace("colour", "color") for name in names]
    for name in names:
        check_choice("Each cue", name, CUES)
    return [cue for cue in CUES if cue in names]

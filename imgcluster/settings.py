"""The options that shape a result, checked in one place."""

from dataclasses import dataclass

from imgcluster.choices import MEMORY_MB, PRESETS, SEARCHES, TRANSFORMS
from imgcluster.errors import InputError, check_choice, check_count


@dataclass(frozen=True)
class Settings:
    """See `ImageClusterer` for the meaning of each field."""

    n_clusters: int | None = None
    preset: str = "default"
    transform: str = "steerable"
    gray: bool = False
    any_orientation: bool = False
    search: str = "auto"

    def __post_init__(self) -> None:
        if self.n_clusters is not None:
            check_count("n_clusters", self.n_clusters)
            object.__setattr__(self, "n_clusters", int(self.n_clusters))
        check_choice("preset", self.preset, PRESETS)
        check_choice("transform", self.transform, TRANSFORMS)
        check_choice("search", self.search, SEARCHES)
        for name in ("gray", "any_orientation"):
            check_choice(name, getattr(self, name), (False, True))
            object.__setattr__(self, name, bool(getattr(self, name)))


@dataclass(frozen=True)
class Resources:
    """What a run may use. These never change its result."""

    n_jobs: int | None = None
    memory_mb: int = MEMORY_MB

    def __post_init__(self) -> None:
        if self.n_jobs == 0:
            raise InputError("The number of jobs cannot be 0. Leave it out to use every core.")
        check_count("memory_mb", self.memory_mb)

"""One clustering job, as `cluster` and `batch` both run it."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from imgcluster import __version__, pipeline
from imgcluster.choices import MEMORY_MB
from imgcluster.cli.scheduler import connected
from imgcluster.output.folder import OutputFolder
from imgcluster.reading.cache import stamp
from imgcluster.reading.scan import scan
from imgcluster.result import Result
from imgcluster.settings import Resources, Settings


class Outcome(NamedTuple):
    result: Result
    up_to_date: bool = False
    n_reused: int = 0
    reused_neighbors: bool = False


@dataclass(frozen=True)
class Job:
    """The options of `imgcluster cluster`, which are also the keys of a batch job."""

    paths: list[str]
    out: str
    k: int | None = None
    gray: bool = False
    any_orientation: bool = False
    embeddings: str | None = None
    preset: str = "default"
    transform: str = "steerable"
    search: str = "auto"
    jobs: int | None = None
    memory_mb: int = MEMORY_MB
    scheduler: str | None = None

    def run(self, skip_if_current: bool = False) -> Outcome:
        settings = Settings(
            self.k, self.preset, self.transform, self.gray, self.any_orientation, self.search
        )
        resources = Resources(self.jobs, self.memory_mb)
        files = scan(self.paths)
        pipeline.check_size(len(files), settings)
        inputs = [(path, stamp(path)) for path in (*files, self.embeddings or "")]
        fingerprint = hashlib.blake2b(repr((__version__, settings, inputs)).encode()).hexdigest()
        with OutputFolder(Path(self.out)) as folder:
            if skip_if_current and folder.is_current(fingerprint):
                return Outcome(Result.load(self.out), up_to_date=True)
            with connected(self.scheduler):
                result = pipeline.fit_into(folder, files, self.embeddings, settings, resources)
            folder.mark_current(fingerprint)
        cache = folder.cache
        return Outcome(result, False, len(files) - cache.n_decoded, cache.reused_neighbors)

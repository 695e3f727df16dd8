"""One clustering job, as `cluster` and `batch` both run it."""

from pathlib import Path
from typing import NamedTuple

from imgcluster import folders, pipeline
from imgcluster.findings import Findings
from imgcluster.options import CommandOptions, ExportOptions
from imgcluster.reading.scan import scan
from imgcluster.runtime.scheduler import connected
from imgcluster.store import formats, keys
from imgcluster.store.folder import KNOWN, OutputFolder


class Outcome(NamedTuple):
    result: Findings
    up_to_date: bool = False
    n_reused: int = 0
    reused_neighbors: bool = False


class Job(NamedTuple):
    paths: list[str]
    out: str
    options: CommandOptions
    export: tuple[str, ExportOptions] | None = None
    """Where a batch exports the result to, and how."""

    def run(self, skip_if_current: bool = False, wait: bool = False) -> Outcome:
        settings, files = self.options.settings, scan(self.paths, self.options.exclude)
        pipeline.check_size(len(files.files), settings)
        known = self.options.known or Path(self.out, KNOWN)
        tables = [str(path) for path in (known, self.options.embeddings) if path]
        fingerprint = keys.job(settings, files, tables, Path(self.out))
        with OutputFolder(Path(self.out), wait) as folder:
            if skip_if_current and folder.is_current(fingerprint):
                return Outcome(formats.load(folder.path), up_to_date=True)
            with connected(self.options.scheduler):
                result = folders.fit_into(folder, files, self.options, self.options.known)
            if folder.cache.final and folder.comparisons.final:
                folder.mark_current(fingerprint)
        return Outcome(
            result, False, len(files.files) - folder.cache.n_decoded, folder.comparisons.reused
        )

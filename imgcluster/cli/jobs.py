"""One clustering job, as `cluster` and `batch` both run it."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from imgcluster import __version__, folders, pipeline
from imgcluster.findings import Findings
from imgcluster.options import CommandOptions, ExportOptions
from imgcluster.reading.scan import scan
from imgcluster.runtime.scheduler import connected
from imgcluster.similarity.networks.network import scaling_file
from imgcluster.store import formats
from imgcluster.store.cache import stamp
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

    def run(self, skip_if_current: bool = False) -> Outcome:
        settings, files = self.options.settings, scan(self.paths, self.options.exclude)
        pipeline.check_size(len(files.files), settings)
        known = self.options.known or Path(self.out, KNOWN)
        given = (
            known,
            self.options.embeddings,
            settings.network,
            scaling_file(settings.network or "-"),
        )
        inputs = [(path, stamp(path)) for path in map(str, (*files.files, *given))]
        strays = Path(self.out).glob("known*")
        state = repr(
            (__version__, asdict(settings), inputs, files.others, sorted(map(str, strays)))
        )
        fingerprint = hashlib.blake2b(state.encode()).hexdigest()
        with OutputFolder(Path(self.out)) as folder:
            if skip_if_current and folder.is_current(fingerprint):
                return Outcome(formats.load(folder.path), up_to_date=True)
            with connected(self.options.scheduler):
                result = folders.fit_into(folder, files, self.options, self.options.known)
            folder.mark_current(fingerprint)
        return Outcome(
            result, False, len(files.files) - folder.cache.n_decoded, folder.comparisons.reused
        )

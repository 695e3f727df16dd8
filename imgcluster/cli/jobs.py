"""One clustering job, as `cluster` and `batch` both run it."""

from pathlib import Path
from typing import NamedTuple

from imgcluster.cli.first_run import compiling_ahead
from imgcluster.export.manifest import exports_in
from imgcluster.grouping.findings import Findings
from imgcluster.names.filed import Filed
from imgcluster.names.in_folder import files_that_count
from imgcluster.options import NETWORKS, CommandOptions, ExportOptions
from imgcluster.output.rerun import rerun_command
from imgcluster.reading.scan import Scan, scan
from imgcluster.runtime.memory import require_images
from imgcluster.runtime.scheduler import connected
from imgcluster.store import formats, keys
from imgcluster.store.folder import OutputFolder, was_edited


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

    def run(self, force: bool = False, wait: bool = False) -> Outcome:
        """Unless it is forced, a job whose inputs and outputs are as they were does nothing."""
        files = scan(self.paths, self.options.exclude)
        _ = self.options.settings, self.options.resources  # They raise before OUT is made.
        filed = Filed.among(self.options.known, files, exports_in, bool(self.options.words))
        require_images(len(files.files) + len(filed.apart))
        with OutputFolder(Path(self.out), wait) as folder:
            key = self._key(filed.beside(files), filed, folder)
            if not force and folder.is_current(key):
                return Outcome(formats.load(folder.path), up_to_date=True)
            return self._cluster(files, filed, folder, key)

    def _key(self, files: Scan, filed: Filed, folder: OutputFolder) -> str:
        known, embeddings = self.options.known, self.options.embeddings
        tables = [*files_that_count(folder.path, known), embeddings]
        read = [(str(path), keys.file(str(path))) for path in tables if path]
        command = rerun_command(files.given, folder.path, self.options, files.exclude, known)
        stamps = folder.cache.stamps_of(files.files)
        return keys.job(self.options.settings, files, stamps, (read, command, filed))

    def _cluster(self, files: Scan, filed: Filed, folder: OutputFolder, key: str) -> Outcome:
        from imgcluster import folders, pipeline
        from imgcluster.store.comparisons import Comparisons

        n_files = len(files.files) + len(filed.apart)
        pipeline.check_size(n_files, self.options.settings)
        saved, had_edits = Comparisons(folder.private), was_edited(folder.path)
        with connected(self.options.scheduler), compiling_ahead(self.options.resources.n_jobs):
            result = folders.fit_into(folder, files, filed, self.options, self.options.known, saved)
        # The note on an edited table is for one run only, and the next may get the right network.
        stood_in = result.settings.network not in (self.options.settings.network, NETWORKS[0])
        if folder.cache.final and saved.final and not (had_edits or stood_in):
            folder.mark_current(key)
        n_reused = n_files - folder.cache.n_decoded
        return Outcome(result, n_reused=n_reused, reused_neighbors=saved.reused)

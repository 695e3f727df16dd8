"""The pipeline on files, with or without an output folder."""

import inspect
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from imgcluster import pipeline
from imgcluster.findings import Findings
from imgcluster.options import WAVELETS, Options
from imgcluster.output import report, table
from imgcluster.reading.batches import read_all
from imgcluster.reading.dataset import Dataset, Reader, from_files
from imgcluster.reading.scan import Scan, scan
from imgcluster.result import Result
from imgcluster.similarity.recipes import recipe_for
from imgcluster.store.folder import SUMMARY, TABLE, OutputFolder

PathLike = str | os.PathLike[str]


def cluster_folder(
    path: PathLike | Iterable[PathLike],
    n_clusters: int | None = None,
    *,
    out: PathLike | None = None,
    exclude: str | Iterable[str] = (),
    **keywords: Any,
) -> Result:
    """Group the images in folders (searched at any depth), files or lists of paths.

    A file that cannot be read is named in the result's `skipped`. With `out`, the table, summary
    and report are written to that folder, and the next run on it reuses this one's work.
    `exclude` passes over files and folders that match a shell pattern, or any of several.
    `embeddings` may also be the path of an .npz file that holds `paths` and `embeddings`. The
    other parameters are those of `ImageClusterer`.
    """
    options = Options.from_keywords(n_clusters=n_clusters, **keywords)
    files = scan(
        [path] if isinstance(path, str | os.PathLike) else path,
        [exclude] if isinstance(exclude, str) else exclude or (),
    )
    pipeline.check_size(len(files.files), options.settings)
    if out is None:
        findings = pipeline.fit(
            _read(files, options, read_all), options.settings, options.resources
        )
    else:
        with OutputFolder(Path(out)) as folder:
            findings = fit_into(folder, files, options)
    pipeline.warn_if_weak(findings)
    return Result.of(findings)


def with_options(function: Any) -> inspect.Signature:
    """The signature of `function` with its **keywords spelled out, for help() and scikit-learn."""
    own = inspect.signature(function)
    named = {n: p for n, p in own.parameters.items() if p.kind is not p.VAR_KEYWORD}
    alias = inspect.Parameter("transform", inspect.Parameter.KEYWORD_ONLY, default=WAVELETS[0])
    others = [p for n, p in inspect.signature(Options).parameters.items() if n not in named]
    return own.replace(parameters=[*named.values(), *others, alias])


cluster_folder.__signature__ = with_options(cluster_folder)  # type: ignore[attr-defined]


def fit_into(folder: OutputFolder, files: Scan, options: Options) -> Findings:
    """Cluster files with the help of the folder's cache, and publish the result there."""
    data = _read(files, options, folder.cache.read)
    findings = pipeline.fit(data, options.settings, options.resources, folder.comparisons)
    publish(findings, folder)
    return findings


def _read(files: Scan, options: Options, read: Reader) -> Dataset:
    recipe = recipe_for(options.settings, options.embeddings)
    return from_files(files, recipe, options.embeddings, options.resources.n_jobs, read)


def publish(findings: Findings, folder: OutputFolder) -> None:
    folder.publish(findings, partial(_write, findings, folder))


def _write(findings: Findings, folder: OutputFolder, staging: Path) -> str:
    table.write_clusters(findings, staging / TABLE)
    table.write_summary(findings, staging / SUMMARY)
    return report.write(findings, folder.cache.previews, staging)

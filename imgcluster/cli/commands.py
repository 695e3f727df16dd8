"""What each command does. `main` has their options and help."""

import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from imgcluster import folders, pipeline
from imgcluster.cli.batch import read_jobs, run_job
from imgcluster.cli.jobs import Job
from imgcluster.cli.terminal import counted, say, show_progress, summarise
from imgcluster.errors import InputError
from imgcluster.options import CommandOptions
from imgcluster.output import export as exporting
from imgcluster.output.table import SUMMARY_VERSION
from imgcluster.reading.dataset import from_files
from imgcluster.reading.images import full_size_gray
from imgcluster.reading.names import printable
from imgcluster.reading.scan import IMAGE_SUFFIXES, scan
from imgcluster.reading.tables import read_truth
from imgcluster.result import Result
from imgcluster.runtime.scheduler import connected
from imgcluster.scores import score
from imgcluster.similarity.published import coarsest_level, cw_ssim
from imgcluster.store.archive import atomic_file
from imgcluster.store.folder import OutputFolder

_SCORE_TITLES = {
    "k": "clusters",
    "ari": "ARI",
    "nmi": "NMI",
    "accuracy": "accuracy",
    "r_e": "r_e (error rate)",
    "r_t": "r_t (true association)",
    "r_f": "r_f (false association)",
}


def cluster(paths: list[str], out: str, **options: Any) -> None:
    show_progress()
    job = Job(paths, out, CommandOptions(**options))
    outcome, notes = job.run(), []
    if outcome.n_reused:
        neighbors = " and all similarities" if outcome.reused_neighbors else ""
        notes.append(f"Reused {counted(outcome.n_reused, 'file')}{neighbors} from the cache.")
    summarise(outcome.result, Path(job.out), notes)


def demo(out: str) -> None:
    from imgcluster.cli.samples import write_samples

    images = Path(out, "images")
    with OutputFolder(Path(out)):
        write_samples(images)
    say(f"Wrote sample images to {images}. The first run takes a while to compile.")
    cluster(paths=[str(images)], out=out)


def assign(fitted: str, paths: list[str], out: str, **given: Any) -> None:
    show_progress()
    known, options = Result.load(fitted), CommandOptions(**given)
    recipe = known.require_model().measure.recipe
    if os.path.realpath(out) in (os.path.realpath(fitted), _result_folder(fitted)):
        raise InputError(f"{out} holds the clusters themselves. Give another folder with -o.")
    files = scan(paths)
    with OutputFolder(Path(out)) as folder, connected(options.scheduler):
        data = from_files(
            files, recipe, options.embeddings, options.resources.n_jobs, folder.cache.read
        )
        result = pipeline.assign(known, data, options.resources)
        folders.publish(result, folder)
    summarise(result, Path(out))


def _result_folder(file: str) -> str | None:
    folder, name = os.path.split(os.path.realpath(file))
    return folder if name == "result.npz" else None


def _load(out: str, level: int | None) -> Result:
    result = Result.load(out)
    return result if level is None else result.at_level(level)


def export(out: str, dest: str, mode: str, level: int | None, dry_run: bool) -> None:
    show_progress()
    result = _load(out, level)
    steps = exporting.plan(result, Path(dest))
    if not dry_run:
        exporting.carry_out(steps, Path(dest), mode)
    new, present, missing = ([s for s in steps if s.state == x] for x in exporting.STATES)
    for step in new if dry_run else ():
        say(f"{step.source} -> {step.target}")
    places = counted(len({step.target.parent for step in new}), "folder")
    say(
        f"{'Would export' if dry_run else 'Exported'} {counted(len(new), 'image')} by {mode} to "
        f"{places} in {dest}" + (f"; {len(present):,} were already there." if present else ".")
    )
    if missing:
        raise InputError(
            f"{counted(len(missing), 'image')} no longer found, such as {missing[0].source}. "
            "Put them back, or cluster again."
        )


def evaluate(out: str, truth: str, level: int | None, as_json: bool) -> None:
    result = _load(out, level)
    if truth == "folders":
        classes = dict(enumerate(os.path.basename(os.path.dirname(p)) for p in result.paths))
    else:
        classes, unmatched = read_truth(truth, [*result.paths, *result.skipped], IMAGE_SUFFIXES)
        classes = {at: label for at, label in classes.items() if at < len(result.paths)}
        if unmatched:
            say(f"{counted(len(unmatched), 'row')} fit no image, such as {unmatched[0]}.", err=True)
        if unlabelled := len(result.paths) - len(classes):
            say(f"Left out {counted(unlabelled, 'image')} without a label.", err=True)
    scores = score(list(classes.values()), result.labels[list(classes)])._asdict()
    counts = {"images": len(classes), "classes": len(set(classes.values()))}
    if as_json:
        say(json.dumps(counts | scores))
        return
    for key, value in (counts | scores).items():
        say(
            f"{_SCORE_TITLES.get(key, key):<25}{value:{'.3f' if isinstance(value, float) else ','}}"
        )


def graph(out: str, file: str) -> None:
    result = Result.load(out)
    result.require_model()
    if not file.lower().endswith((".graphml", ".xml")):
        raise InputError(f"Give the file a name that ends in .graphml, not {file}.")
    result.write_graphml(file)
    say(f"Wrote the neighbour graph of {counted(len(result.paths), 'image')} to {file}.")


def compare(a: str, b: str, level: int | None, orientations: int, wavelet: str) -> None:
    first, second = sorted((full_size_gray(a), full_size_gray(b)), key=np.size)
    if first.shape != second.shape:
        say("The sizes differ, so the larger image was resized to the smaller.", err=True)
        second = np.asarray(Image.fromarray(second).resize(first.shape[::-1])).clip(0, 1)
    level = level or max(1, coarsest_level(first.shape, 4))
    say(f"{cw_ssim(first, second, level, orientations, transform=wavelet):.4f}")


def batch(file: str, summary: str | None, force: bool) -> None:
    show_progress()
    records = []
    for name, job in read_jobs(Path(file)).items():
        say(f"Running {name}", err=True)
        records.append(run_job(name, job, force))
    width = max(len(printable(record["name"])) for record in [*records, {"name": "job"}])
    say(f"{'job':<{width}}  {'status':<10}  {'images':>7}  clusters  seconds")
    for record in records:
        say(
            f"{printable(record['name']):<{width}}  {record['status']:<10}  "
            f"{record.get('n_images', ''):>7}  {record.get('n_clusters', ''):>8}  "
            f"{record['seconds']:>7}  {record.get('error', '')}".rstrip()
        )
    failed = sum(record["status"] == "failed" for record in records)
    path = Path(summary) if summary else Path(file).with_suffix(".summary.json")
    document = {"format_version": SUMMARY_VERSION, "n_failed": failed, "jobs": records}
    with atomic_file(path) as stream:
        stream.write(json.dumps(document, indent=2).encode() + b"\n")
    say(f"Summary: {path}")
    if failed:
        sys.exit(1)

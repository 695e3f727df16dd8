"""The evaluate command."""

import json
import os
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

from imgcluster.cli.terminal import counted, say
from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings
from imgcluster.output.scores import score
from imgcluster.reading.classes import classes_by_folder
from imgcluster.reading.names import as_text
from imgcluster.reading.tables import look_alikes, one_label_each, read_table

_TITLES = {
    "k": "clusters",
    "ari": "ARI",
    "nmi": "NMI",
    "accuracy": "accuracy",
    "r_e": "r_e (error rate)",
    "r_t": "r_t (true association)",
    "r_f": "r_f (false association)",
}
_CLASSES_SHOWN = 5
_FINDINGS = {
    "other class": "{path}: is under {class}, but seems to be {seems}",
    "two classes": "{path}: one picture under two classes, here {class}, and {seems} as {copy_of}",
    "foreign": "{path}: is under {class}, but seems to be of no class",
}


def report_scores(result: Findings, truth: str, misplaced: bool, as_json: bool) -> None:
    classes = _classes(result, truth)
    if n_given := int((result.known.name_ids[list(classes)] >= 0).sum()):
        flattered = f"{n_given:,} of these images were given their names, which flatters the scores"
        say(f"Warning: {flattered}.", err=True)
    levels = [
        {"level": k} | score(list(classes.values()), level.labels[list(classes)])._asdict()
        for k, level in zip(result.levels, result.groupings, strict=True)
    ]
    figures = {"images": len(classes), "classes": len(set(classes.values()))} | levels[
        result.chosen
    ]
    del figures["level"]
    wrong = _misplaced(result, classes) if misplaced else []
    if as_json:
        say(json.dumps(figures | {"levels": levels} | ({"misplaced": wrong} if misplaced else {})))
        return
    for key, value in figures.items():
        say(f"{_TITLES.get(key, key):<25}{_figure(value)}")
    if len(levels) > 1:
        say()
        say("".join(f"{key:>10}" for key in levels[0] if key != "k"))
        for level in levels:
            say("".join(f"{_figure(value):>10}" for key, value in level.items() if key != "k"))
    if misplaced:
        say()
        ending = ", the likeliest first:" if wrong else "."
        say(f"{counted(len(wrong), 'image')} may be misfiled{ending}")
    for each in wrong:
        say(f"  {each['doubt']:.2f}  {_FINDINGS[each['reason']].format(**each)}")


def _figure(value: float) -> str:
    return f"{value:.3f}" if isinstance(value, float) else f"{value:,}"


def _misplaced(result: Findings, classes: dict[int, str]) -> list[dict]:
    """`cluster_class` is the commonest class in the image's cluster."""
    from imgcluster.names.misplaced import doubts_among, without_group_photos

    labels, counts = result.labels.tolist(), defaultdict[int, Counter[str]](Counter)
    for image, label in classes.items():
        counts[labels[image]][label] += 1
    usual = {cluster: own.most_common(1)[0][0] for cluster, own in counts.items()}
    doubts = doubts_among(result, without_group_photos(classes, result))
    return [
        {
            "path": as_text(result.paths[image]),
            "class": as_text(classes[image]),
            "cluster": labels[image],
            "cluster_class": as_text(usual[labels[image]]),
            "seems": seems and as_text(seems),
            "doubt": round(doubt, 3),
            "reason": reason,
            "copy_of": None if twin is None else as_text(result.paths[twin]),
        }
        for image, seems, doubt, reason, twin in doubts
    ]


def _agreement(result: Findings, classes: list[str]) -> float:
    """With the clusters of any level, beyond what chance would give."""
    return max(score(classes, level.labels[result.main_rows]).ari for level in result.groupings)


def _classes(result: Findings, truth: str) -> dict[int, str]:
    """The class of each labelled image or main face. Anything odd is said on standard error."""
    main = result.main_rows.tolist()
    paths = [result.paths[index] for index in main]
    if truth == "folders":
        classes = classes_by_folder(paths, partial(_agreement, result))
        if any(Path(paths[at]).parent.name != name for at, name in classes.items()):
            some = ", ".join(sorted(set(classes.values()))[:_CLASSES_SHOWN])
            say(f"The classes are folders such as {some}. For others, give a table.", err=True)
    elif not os.path.isfile(truth):
        raise InputError(f'--truth must be "folders" or a table, and {truth} does not exist.')
    else:
        rows, unmatched = read_table(truth, [*paths, *result.skipped])
        classes = one_label_each([row for row in rows if row.image < len(paths)], truth)
        if not classes:
            raise InputError(f"{truth} gives no label to any image of the result.")
        if unmatched:
            say(
                f"{counted(len(unmatched), 'row')} fit no image, such as {unmatched[0].name}.",
                err=True,
            )
    if unlabelled := len(paths) - len(classes):
        say(f"Left out {counted(unlabelled, 'image')} without a label.", err=True)
    labels = set(classes.values())
    if alike := look_alikes(labels):
        both = " and ".join(map(repr, alike))
        say(f"Warning: {both} differ only in case or spaces, and count as different.", err=True)
    if len(labels) == 1:
        say(
            f"Warning: the truth has one class, {labels.pop()!r}, so the scores say little.",
            err=True,
        )
    return {main[at]: label for at, label in classes.items()}

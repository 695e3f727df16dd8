"""A user and the real commands take turns at random. After each turn, the three promises must hold.

IMGCLUSTER_STEPS sets how many steps are taken at least, and IMGCLUSTER_SEED which ones.
"""

import json
import os
import shutil
import tempfile
from collections import Counter
from dataclasses import dataclass
from hashlib import sha256
from itertools import count
from pathlib import Path
from random import Random

import pytest
from forks import KILLED, forking
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test
from promises import (
    Export,
    Look,
    check_duplicates,
    check_no_bytes_are_lost,
    check_they_stay,
    files_in,
    is_image,
    rows_of,
)

STEMS = ("0", "1", "2", "3", "a", "A", "\u00e9", "e\u0301")
INPUTS = ("images", "images/x", "images/y", "inbox")
NAMES = ("cats", "dogs", "birds")
FLAGS = ("skip_duplicates", "sidecars", "named_only", "update")
FEWEST_IMAGES = 5
SEED = os.environ.get("IMGCLUSTER_SEED", "0")
# Why a command may refuse. Each names its cause, and the promises hold for a refusal too.
REFUSALS = (
    *("cut short", "not exported, such as", "Add --update", "No group has a name"),
    *("no confirmed duplicates", "distinct image", "No images", "belonging nowhere"),
    "Use --mode copy",
)


@dataclass
class Statement:
    name: str
    time: int
    data: bytes
    """The file that it was said of."""
    seen: tuple = ()
    """That file's path and bytes when a run last had the name."""


class Folders(RuleBasedStateMachine):
    def __init__(self, command, taken):
        super().__init__()
        self.command, self.taken, self.clock, self.log = command, taken, count(1), []
        self.root = Path(tempfile.mkdtemp()).resolve()
        self.dest = self.root / "sorted"
        self.looks, self.clustered = {}, {}  # By a file's bytes; each result's files as they were.
        self.owners, self.moved = {}, set()  # Which result each sorted file came from.
        self.left = set()  # The places that sorted files were moved from, with their bytes.
        self.put_by_hand = set()  # The folder and bytes of each moved file that was then edited.
        self.said = {"known.csv": {}, "labels.csv": {}}  # By picture.
        self.unchecked, self.unread = set(), set()  # Pictures.
        self.labels_were_read = self.result_has_labels = self.result_is_current = False

    def teardown(self):
        shutil.rmtree(self.root)

    @initialize(number=st.integers())
    def start(self, number):
        random = self.random = Random(f"{SEED} {number}")
        for folder in (*INPUTS, "sorted"):
            (self.root / folder).mkdir()
        for folder in INPUTS * 3:
            self.add_image(random, folder)
        for _ in range(5):
            self.write_sidecar(random, "images"), self.copy_image(random)
        self.cluster(random, may_kill=False)

    @rule(number=st.integers())
    def step(self, number):
        """One rule with weights, since Hypothesis would turn whole commands off for a run."""
        random = self.random = Random(f"{number} {self.random.random()}")
        turns = {
            self.add_image: 2,
            self.copy_image: 2,
            self.edit_image: 2,
            self.move_input: 2,
            self.delete_input: 2,
            self.write_sidecar: 3,
            self.move_sorted: 3,
            self.edit_sorted: 1,
            self.delete_sorted: 1,
            self.add_sorted: 1,
            self.write_labels: 2,
            self.leave_conflicted_copy: 0.5,
            self.cluster: 5,
            self.assign: 1.5,
            self.cluster_sorted: 0.5,
            self.review: 4,
            self.export: 9,
            self.batch: 5,
        }
        (chosen,) = random.choices(list(turns), list(turns.values()))
        self.taken[chosen.__name__] += 1
        try:
            chosen(random)
        except AssertionError as error:
            error.add_note("\n".join(self.log).replace(f"{self.root}/", ""))
            raise

    # What the user does

    def files(self, *folders):
        return files_in(*(self.root / x for x in folders or ("images", "inbox", "sorted")))

    def pick(self, random, folder, test=lambda _: True):
        return random.choice([*filter(test, self.files(folder))] or [None])

    def free_path(self, random, folder, suffix):
        paths = [self.root / folder / f"{stem}{suffix}" for stem in (*STEMS, next(self.clock) + 9)]
        return random.choice([path for path in paths if not os.path.lexists(path)])

    def write(self, path, data, in_place=False):
        """Editors either write into a file, which its links then show, or replace it."""
        if isinstance(data, Look):
            look, data = data, data.saved()
            self.looks[data] = look
        self.log.append(f"write {path}{' in place' * in_place}: {self.looks.get(data, data)}")
        path.parent.mkdir(exist_ok=True)
        if not in_place:
            path.unlink(missing_ok=True)
        path.write_bytes(data)

    def add_image(self, random, folder=None):
        look = Look(next(self.clock), random.choice([".jpg", ".png"]))
        self.write(self.free_path(random, folder or random.choice(INPUTS), look.suffix), look)

    def copy_image(self, random):
        look = self.looks[self.pick(random, "images", is_image).read_bytes()]
        change = random.choice([{}, {}, {"side": 48}, {"gain": 1.15}, {"caption": "Home"}])
        more = random.choice([{}, {}, {"caption": "Away"}]) if change else {}
        path = self.free_path(random, random.choice(INPUTS), look.suffix)
        self.write(path, look._replace(**change | more))
        self.unchecked |= {look.picture} if "images" in path.parts else set()

    def edit_image(self, random):
        look = self.looks[(path := self.pick(random, "images", is_image)).read_bytes()]
        change = random.choice([{"turned": not look.turned}, {"picture": next(self.clock)}])
        self.write(path, look._replace(**change), in_place=random.random() < 0.5)

    def write_sidecar(self, random, folder=None):
        if image := self.pick(
            random, folder or random.choice(["images"] * 3 + ["inbox"]), is_image
        ):
            ending = random.choice([".xmp", ".xmp", ".CR2", ".CR2.pp3"])
            data = f"sidecar {next(self.clock)}".encode()
            self.write(image.with_suffix(ending), data, in_place=random.random() < 0.5)

    def rename(self, path, target):
        self.log.append(f"move {path} to {target}")
        target.parent.mkdir(exist_ok=True)
        path.rename(target)

    def move_input(self, random):
        path = self.pick(random, "images")
        self.rename(path, self.free_path(random, random.choice(INPUTS[:3]), "".join(path.suffixes)))

    def delete_input(self, random):
        path = self.pick(random, random.choice(["images", "images", "inbox"]))
        if path and sum(map(is_image, self.files("images"))) > FEWEST_IMAGES:
            self.log.append(f"delete {path}")
            path.unlink()

    def move_sorted(self, random):
        if path := self.pick(random, "sorted"):
            folder = f"sorted/{random.choice([*NAMES, 'cluster_000', 'mine'])}"
            target = self.root / folder / path.name
            if os.path.lexists(target) or random.random() < 0.2:
                target = self.free_path(random, folder, "".join(path.suffixes))
            if (target, self.files("sorted")[path].data) in self.left:  # No program could tell.
                return
            self.left.add((path, self.files("sorted")[path].data))
            self.rename(path, target)
            self.forget(target)
            self.moved.add(target)
            self.owners[target] = self.owners.get(path)
            self.forget(path)

    def forget(self, path):
        self.moved.discard(path)
        self.owners.pop(path, None)

    def edit_sorted(self, random):
        if path := self.pick(random, "sorted"):
            if path in self.moved:
                self.put_by_hand.add((path.parent, self.files("sorted")[path].data))
            number = next(self.clock)
            self.write(path, Look(number, path.suffix) if is_image(path) else b"mine %d" % number)
            self.forget(path)

    def delete_sorted(self, random):
        if path := self.pick(random, "sorted"):
            self.log.append(f"delete {path}")
            path.unlink()
            self.forget(path)

    def add_sorted(self, random):
        image = self.pick(random, "sorted", is_image)
        if image and not os.path.lexists(path := image.with_suffix(".xmp")):
            self.write(path, b"mine %d" % next(self.clock))

    def write_labels(self, random):
        data = self.pick(random, "images", is_image).read_bytes()
        labels, picture = self.said["labels.csv"], self.looks[data].picture
        name = random.choice(
            [x for x in NAMES if picture not in labels or labels[picture].name != x]
        )
        # A row that no run has seen yet is only known to be as old as its file.
        self.unchecked |= self.unread & self.said["known.csv"].keys()
        labels[picture] = Statement(name, next(self.clock), data)
        self.unread.add(picture)
        rows = [f"p{at}.png,{x.name},{sha256(x.data).hexdigest()[:32]}" for at, x in labels.items()]
        self.write(self.root / "labels.csv", "\n".join(["path,name,hash", *rows]).encode())
        self.result_is_current = False

    def leave_conflicted_copy(self, random):
        self.write(self.root / "out/known (conflicted copy).csv", b"path,name\n./far.png,fish\n")

    # The commands

    def run(self, random, *words, may_kill=True, edits=()):
        """What holds after any command, however it ends."""
        kill = int(2 ** random.uniform(0, 5.5)) if may_kill and random.random() < 0.2 else None
        self.before = self.files()
        self.status, self.output = self.command(self.root, words, kill, edits)
        self.after = self.files()
        self.log.append(
            f"$ {' '.join(words)} {edits or ''} (kill {kill}): {self.status}\n{self.output}"
        )
        self.taken[f"status {self.status}"] += 1
        refused = self.status in (1, 2) and any(why in self.output for why in REFUSALS)
        assert self.status in (0, KILLED) or refused
        check_no_bytes_are_lost(self.before, self.after)
        inputs = [
            {x: y for x, y in z.items() if self.dest not in x.parents}
            for z in (self.before, self.after)
        ]
        assert inputs[0] == inputs[1]
        return self.status == 0

    def note_result(self, out):
        """Its files as they were. A result that was cut short is not looked at."""
        paths = (Path(row["path"]) for row in rows_of(self.root / out))
        self.clustered[out] = {path: self.before[path].data for path in paths}
        # An assigned image may be the copy of a file that is not in its result.
        files = {path: file.data for path, file in self.before.items()}
        check_duplicates(self.root / out, files, self.looks)

    def cluster_options(self, random):
        options = {"k": random.choice([None, None, 2, 4])}
        if self.said["labels.csv"] and random.random() < 0.75:
            options["known"] = "labels.csv"
        return {key: value for key, value in options.items() if value}

    def cluster(self, random, may_kill=True):
        options = self.cluster_options(random)
        flags = [
            x for key, value in options.items() for x in ("-" * min(2, len(key)) + key, str(value))
        ]
        ended = self.run(random, "cluster", "images", "-o", "out", *flags, may_kill=may_kill)
        self.after_cluster(ended, "known" in options)

    def after_cluster(self, ended, with_labels):
        self.result_is_current = ended
        if not ended:
            self.clustered.pop("out", None)
            for statement in (x for table in self.said.values() for x in table.values()):
                statement.seen = ()
            return
        self.note_result("out")
        self.check_names(with_labels)
        self.result_has_labels = with_labels
        self.labels_were_read |= with_labels
        self.unread = set() if with_labels else self.unread

    def check_names(self, with_labels):
        """Whatever the user has said is in force, or the run says what is not, and why."""
        rows = {
            self.looks[self.before[Path(x["path"])].data].picture: x
            for x in rows_of(self.root / "out")
        }
        tables = [self.said["known.csv"], *[self.said["labels.csv"]] * with_labels]
        for picture in {x for table in tables for x in table} - self.unchecked:
            statements = sorted((x[picture] for x in tables if picture in x), key=lambda x: -x.time)
            if not (row := rows.get(picture)):
                assert "fit no image" in self.output or not any(x.name for x in statements)
                continue
            path, name = Path(row["path"]), row["name"] if row["cluster"] != "-1" else "-1"
            data, newest = self.before[path].data, statements[0]
            findable = [x.data == data or path in x.seen or data in x.seen for x in statements]
            assert newest.name in ("", name) or not findable[0], f"{path} is not {newest.name}"
            assert newest.name in ("", name) or "fit no image" in self.output
            if all(findable) and len({x.name for x in statements}) > 1 and statements[1].name:
                assert "overruled" in self.output
            for statement, found in zip(statements, findable, strict=True):
                statement.seen = (path, data) if found else ()
        for picture, statement in self.said["labels.csv"].items():
            given = self.labels_were_read and picture not in self.unread | self.unchecked
            if given and not with_labels and rows.get(picture, {}).get("name") != statement.name:
                assert "labels.csv" in self.output
        if any(self.root.glob("out/known (*")):
            assert "conflicted copy" in self.output

    def assign(self, random):
        self.clustered.pop("assigned", None)
        if (
            self.run(random, "assign", "out", "inbox", "-o", "assigned")
            if "out" in self.clustered
            else 0
        ):
            self.note_result("assigned")

    def cluster_sorted(self, random):
        self.clustered.pop("again", None)
        if self.run(random, "cluster", "sorted", "-o", "again"):
            self.note_result("again")

    def review(self, random):
        if not (files := self.clustered.get("out")):
            return
        images = sorted(Path(row["path"]) for row in rows_of(self.root / "out"))
        top = os.path.commonpath([image.parent for image in images])
        chosen = {
            x: random.choice([*NAMES, *NAMES, "-1", ""])
            for x in random.sample(images, random.randrange(4))
        }
        edits = [(str(image.relative_to(top)), name) for image, name in chosen.items()]
        shown = files_in(self.root / "out")
        ended = self.run(random, "review", "out", edits=edits)
        for (ending, name), image in zip(edits, chosen, strict=True):
            picture = self.looks[files[image]].picture
            if f"stored {ending}\n" in self.output and (name or self.result_has_labels):
                self.said["known.csv"][picture] = Statement(name, next(self.clock), files[image])
            else:
                self.unchecked.add(picture)
        if not edits and self.result_is_current:
            assert files_in(self.root / "out") == shown, "looking has changed the result"
        if not ended or files_in(self.root / "out") != shown:
            self.after_cluster(ended, self.result_has_labels)

    def export_options(self, random):
        chances = dict(zip(FLAGS, (0.4, 0.7, 0.15, 0.8), strict=True))
        mode = random.choice(["copy", "copy", "copy", "hardlink", "symlink"])
        return {"mode": mode} | {flag: random.random() < chances[flag] for flag in FLAGS}

    def export(self, random):
        if not self.clustered:
            return
        out, options = (
            random.choice([x for x in ("out", "out", "assigned", "again") if x in self.clustered]),
            self.export_options(random),
        )
        flags = [f"--{flag.replace('_', '-')}" for flag in FLAGS if options[flag]]
        flags += ["--mode", options["mode"], *["--dry-run"] * (dry := random.random() < 0.05)]
        level = random.choice(
            [None] * 20 + [x for x in rows_of(self.root / out)[0] if "level_" in x]
        )
        flags += ["--level", level.removeprefix("level_")] if level else []
        ended = self.run(random, "export", out, "sorted", *flags)
        assert self.before == self.after or not dry
        self.after_export(ended and not (dry or level), out, options)

    def batch(self, random):
        options = self.cluster_options(random) | self.export_options(random)
        options |= {"paths": "images", "out": "out", "export": "sorted"}
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in options.items())
        (self.root / "jobs.toml").write_text("[[job]]\n" + "".join(lines))
        self.log.append(str(options))
        ended = self.run(random, "batch", "jobs.toml")
        self.after_cluster(ended, "known" in options)
        self.after_export(ended, "out", options)

    def after_export(self, ended, out, options):
        before, after = self.before, self.after
        there = [path for path in before if self.dest in path.parents]
        theirs = [x for x in there if self.owners.get(x) not in (out, None)]
        check_they_stay(theirs, before, after, "it came from another result")
        check_they_stay(
            [x for x in there if not self.owners.get(x)], before, after, "it is the user's"
        )
        check_they_stay(self.moved, before, after, "the user moved it")
        originals = self.clustered.get(out, {}).keys() & there
        check_they_stay(originals, before, after, "it is an original")
        if ended:
            rows = rows_of(self.root / out)
            fresh = {x for x, file in after.items() if (x.parent, file.data) in self.put_by_hand}
            export = Export(
                rows, self.dest, options, self.output, before, after, self.moved | fresh, self.looks
            )
            export.check()
            export.check_no_second_copy([x for x in self.moved if self.owners[x] == out])
        self.owners = {
            x: self.owners.get(x) if x in before else out for x in after if self.dest in x.parents
        }


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="it runs each command in a fork")
def test_the_three_promises():
    taken, steps = Counter(), int(os.environ.get("IMGCLUSTER_STEPS", "200"))
    options = settings(
        max_examples=steps // 50 + 1,
        stateful_step_count=50,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
        derandomize=False,
    )
    with forking() as command:
        machine = seed(SEED)(lambda: Folders(command, taken))
        run_state_machine_as_test(machine, settings=options)
    print(dict(sorted(taken.items())), "steps:", sum(n for x, n in taken.items() if " " not in x))
    assert min(
        taken[what] for what in ("export", "batch", "review", "status 0", f"status {KILLED}")
    )

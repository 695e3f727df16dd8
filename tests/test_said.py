"""Whatever the user has said is in force on every later run, or that run says what is not."""

import os
import pty
import re
import shutil
import signal
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import pytest
from filelock import FileLock
from freeze_release import portraits
from PIL import Image
from support import COMMAND, Tab, reviewing, run, table
from test_stored import given_names, unpacked

import imgcluster as ic
from imgcluster.names.known_table import KnownTable

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def edit(out, **names):
    """What review does with an edit."""
    result = ic.Result.load(out)
    stems = [Path(path).stem for path in result.paths]
    KnownTable(out, result).edit({stems.index(stem): name for stem, name in names.items()})


def review(out, **names):
    with reviewing(out) as (process, address):
        tab = Tab(address)
        for stem, name in names.items():
            assert tab.name(name, stem)[0] == 200
        tab.ask(f"{tab.view}/finish", {"now": True})
        assert process.wait(60) == 0
        return process.stdout.read()


@pytest.fixture
def labelled(folder, tmp_path):
    """Writes labels.csv anew, and clusters with it. It gives what the run said."""

    def cluster(**names):
        (tmp_path / "labels.csv").write_text("".join(f"{x}.png,{y}\n" for x, y in names.items()))
        ended = run("cluster", folder, "-o", tmp_path / "out", "--known", tmp_path / "labels.csv")
        assert ended.status == 0, ended
        return ended.stdout

    return cluster


def test_both_tables_hold_and_the_newer_edit_wins(labelled, tmp_path):
    out, rows = tmp_path / "out", {"coins_00": "a", "coffee_00": "b", "rocket_00": "c"}
    labelled(**rows)
    edit(out, coins_00="money", camera_00="man", rocket_00="")
    said = labelled(**rows)  # A script that writes the same rows again has said nothing new.
    assert given_names(out) == {"coins_00": "money", "coffee_00": "b", "camera_00": "man"}
    assert "2 of the names in labels.csv were overruled by a newer edit" in said
    rows |= {"coins_00": "cash", "rocket_00": "space"}
    assert "2 of the names in known.csv were overruled" in labelled(**rows)
    assert given_names(out) == rows | {"camera_00": "man"}
    edit(out, coins_00="money")  # known.csv has that very row already.
    labelled(**rows)
    assert given_names(out)["coins_00"] == "money"


def test_a_row_with_another_path_to_its_picture_is_no_newer(labelled, tmp_path):
    labelled(coins_00="a", rocket_00="b")
    edit(tmp_path / "out", coins_00="money", rocket_00="")
    labelled(**{"coins/coins_00": "a", "rocket/rocket_00": "b"})
    assert given_names(tmp_path / "out") == {"coins_00": "money"}


def test_several_tables_may_be_given(folder, tmp_path):
    for stem in (names := {"coins_00": "money", "rocket_00": "space"}):
        (tmp_path / f"{stem}.csv").write_text(f"{stem}.png,{names[stem]}\n")
    flags = [word for stem in names for word in ("--known", tmp_path / f"{stem}.csv")]
    run("cluster", folder, "-o", tmp_path / "out", *flags)
    job = '[[job]]\npaths = "images"\nout = "job"\nknown = ["coins_00.csv", "rocket_00.csv"]\n'
    (tmp_path / "jobs.toml").write_text(job)
    run("batch", tmp_path / "jobs.toml")
    assert given_names(tmp_path / "out") == given_names(tmp_path / "job") == names
    assert "Warning" not in run("export", tmp_path / "out", tmp_path / "sorted").stdout


def test_a_name_that_an_old_copy_has_replaced_is_in_a_backup(out, folder):
    for name in ("newer", "older"):
        (out / "known.csv").write_text(f"coins_00.png,{name}\n")
        run("cluster", folder, "-o", out)
    (backup,) = out.glob("known-backup-*")
    assert "coins_00.png,newer," in backup.read_text("utf-8-sig")


def test_a_row_whose_picture_was_never_seen_is_missed_too(out, folder):
    for rows in ("coins_00.png,money\noffline.png,Gran\n", "coins_00.png,money\n"):
        (out / "known.csv").write_text(rows)
        said = run("cluster", folder, "-o", out).stdout
    (backup,) = out.glob("known-backup-*")
    assert (backup.name in said, "offline.png,Gran" in backup.read_text("utf-8")) == (True, True)


@pytest.mark.parametrize(("name", "left"), [("Gran", {"large": "Gran"}), ("-1", {})])
def test_a_spare_copy_that_is_deleted_leaves_its_name(folder, tmp_path, photo, name, left):
    photo.save(folder / "large.png")
    photo.resize((72, 48), Image.Resampling.LANCZOS).save(folder / "small.png")
    run("cluster", folder, "-o", out := tmp_path / "out")
    edit(out, small=name)
    (folder / "small.png").unlink()
    for _ in range(2):
        run("cluster", folder, "-o", out)
        assert given_names(out) == left


def test_a_rejected_file_is_not_assigned(out, folder, tmp_path):
    edit(out, coins_03="-1")
    run("cluster", folder, "-o", out)
    run("assign", out, folder / "coins", "-o", tmp_path / "new")
    assert [at for at, row in enumerate(table(tmp_path / "new")) if row["cluster"] == "-1"] == [3]


def test_a_table_that_is_forgotten_is_named_on_every_run(labelled, folder, tmp_path):
    labelled(coins_00="money")
    out, labels = tmp_path / "out", tmp_path / "labels.csv"
    for command in (("cluster", folder, "-o", out),) * 2 + (("export", out, tmp_path / "a"),):
        assert f"Their table, {labels}, is not read" in run(*command).stdout
    labels.rename(tmp_path / "renamed.csv")
    said = run("cluster", folder, "-o", out, "--known", tmp_path / "renamed.csv").stdout
    assert (given_names(out), "Warning" in said) == ({"coins_00": "money"}, False)


@pytest.mark.parametrize("left", [None, "path,name\nrocket_00.png,space\n"])
def test_rows_that_have_vanished_are_missed_and_can_be_had_back(out, folder, left):
    names = {"coins_00": "money", "rocket_00": "space", "coffee_00": "cups"}
    edit(out, **names, camera_00="man")
    run("cluster", folder, "-o", out)
    edit(out, camera_00="")
    assert "Warning" not in run("cluster", folder, "-o", out).stdout
    (out / "known.csv").write_text(left) if left else (out / "known.csv").unlink()
    cup = (folder / "coffee/coffee_00.png").rename(out / "away.png")
    said = run("cluster", folder, "-o", out).stdout
    assert f"{3 - bool(left)} of the names that the last run had from known.csv are missing" in said
    cup.rename(folder / "coffee_00.png")
    run("cluster", folder, "-o", out, "--known", out / re.search(r"known-backup-\S+csv", said)[0])
    assert given_names(out) == names


@pytest.mark.slow
def test_looking_changes_nothing(labelled, folder, tmp_path):
    labelled(coins_00="money")
    (folder / "rocket" / "rocket_00.png").unlink()
    before = {x: x.read_bytes() for x in (tmp_path / "out").rglob("*") if x.is_file()}
    assert "Nothing was edited" in review(tmp_path / "out")
    assert {x: x.read_bytes() for x in (tmp_path / "out").rglob("*") if x.is_file()} == before


@pytest.mark.slow
@pytest.mark.parametrize("is_gone", [False, True])
def test_a_review_keeps_the_names_of_the_given_table(labelled, tmp_path, is_gone):
    labelled(coins_00="money")
    if is_gone:
        (tmp_path / "labels.csv").unlink()
    review(tmp_path / "out", rocket_00="space")
    assert given_names(tmp_path / "out") == {"coins_00": "money", "rocket_00": "space"}


@pytest.mark.slow
@pytest.mark.parametrize("has_own", [False, True])
def test_format_3_did_not_record_its_table(tmp_path, has_own):
    out = unpacked(tmp_path, 3) / "labelled"
    names = given_names(out)
    if has_own:
        (out / "known.csv").write_text("path,name\n./20.png,cup\n")
    review(out)
    assert given_names(out) == names | ({"20": "cup"} if has_own else {})


@pytest.mark.parametrize(("n_names", "k"), [(2, 7), (3, 2)])
def test_names_go_before_k(out, folder, n_names, k):
    names = {Path(row["path"]).stem: f"n{at % n_names}" for at, row in enumerate(table(out))}
    edit(out, **names)
    said = run("cluster", folder, "-o", out, "-k", k).stdout
    assert f"There are {n_names} groups, and not the {k}" in said
    assert {Path(row["path"]).stem: row["name"] for row in table(out)} == names


def test_rejections_go_before_k(out, folder):
    edit(out, **{Path(row["path"]).stem: "-1" for row in table(out)[::2][2:] + table(out)[1::2]})
    assert "There are 2 groups, and not the 5" in run("cluster", folder, "-o", out, "-k", 5).stdout


@pytest.mark.slow
def test_a_level_that_was_chosen_in_review_is_missed(out, folder):
    with reviewing(out) as (process, address):
        tab = Tab(address)
        tab.ask(f"{tab.view}/level", {"level": 1})
        tab.ask(f"{tab.view}/finish", {"now": True})
        assert process.wait(60) == 0
    assert f"add -k {ic.Result.load(out).n_clusters}." in run("cluster", folder, "-o", out).stdout


@pytest.mark.slow
@pytest.mark.parametrize("was_read", [False, True])
def test_a_run_that_forgets_faces_names_no_photo(tmp_path, was_read):
    (images := tmp_path / "images").mkdir()
    for number, photo in enumerate(portraits()[0][:3]):
        photo.save(images / f"{number}.png")
    command = "cluster", images, "-o", (out := tmp_path / "out")
    run(*command, "--faces")
    (out / "known.csv").write_text("0.png,Eileen\n")
    if was_read:
        run(*command, "--faces")
    for _ in range(2):
        assert "so add --faces" in run(*command).stdout
        assert {row["name"] for row in table(out)} == {""}
    edit(out, **{"0": "whole", "1": "whole"})
    run(*command)
    Image.open(images / "0.png").resize((240, 240)).save(images / "0.png")
    assert "given to whole pictures" in run(*command, "--faces").stdout
    assert given_names(out) == {"0": "Eileen"}


def test_a_turn_by_the_exif_tag_keeps_the_name(folder, tmp_path, pictures):
    photos = {
        f"turn{tag}": x.resize((120, 80)) for tag, x in enumerate([*pictures.values()][::12], 2)
    }
    del photos["turn9"]
    for stem, photo in photos.items():
        photo.save(folder / f"{stem}.jpg")
    run("cluster", folder, "-o", out := tmp_path / "out")
    edit(out, **(names := dict.fromkeys(photos, "mine")))
    for stem, photo in photos.items():
        (exif := Image.Exif())[274] = int(stem[-1])
        photo.save(folder / f"{stem}.jpg", exif=exif)
    run("cluster", folder, "-o", out)
    assert given_names(out) == names


STRAYS = [
    *("known (conflicted copy 2024-05-01).csv", "known.sync-conflict-20240501-ABC.csv"),
    *("known-DESKTOP-4F2.csv", "known 2.csv", "Copy of known.csv", "known.csv.Conflict"),
    "../labels (Anna's conflicted copy).csv",
]


def test_conflicted_copies_are_pointed_out_while_they_say_something_new(labelled, tmp_path):
    labelled(coins_00="money")
    quiet = ["unknown.csv", "known.csv~", "known-backup-20240501.csv", "../labels-test.csv"]
    for name in STRAYS + quiet:
        (tmp_path / "out" / name).write_text("rocket_00.png,space\n")
    said = labelled(coins_00="money")
    assert [name for name in STRAYS + quiet if f"{Path(name).name} is not read" in said] == STRAYS
    assert "Warning" not in labelled(coins_00="money", rocket_00="space")


def test_every_command_says_which_names_its_result_lacks(out, folder, tmp_path):
    edit(out, coins_00="money")
    for command in (
        ("export", out / "result.npz", tmp_path / "sorted"),
        ("assign", out, folder / "coins", "-o", tmp_path / "new"),
        ("evaluate", out, "--truth", "folders"),
        ("graph", out, tmp_path / "a.graphml"),
    ):
        ended = run(*command)
        assert f"first run: imgcluster cluster {folder}" in ended.stdout + ended.stderr
    shutil.copy(out / "known.csv", tmp_path / "new")
    assert "known.csv is not read" in run("export", tmp_path / "new", tmp_path / "more").stdout


def test_an_edit_waits_for_the_lock_and_keeps_what_was_written_meanwhile(out):
    result = ic.Result.load(out)
    editing = threading.Thread(target=KnownTable(out, result).edit, args=({0: "mine"},))
    with FileLock(out / ".imgcluster" / "known.lock"):
        editing.start()
        editing.join(1)
        (out / "known.csv").write_text("rocket_00.png,theirs\n")
    editing.join()
    assert KnownTable(out, result).known.names == ["mine", "theirs"]


@pytest.mark.slow
def test_closing_the_terminal_ends_a_review_as_ctrl_c_does(out):
    terminal, inside = pty.openpty()
    process = subprocess.Popen(
        [*COMMAND, "review", out, "--no-browser"],
        stdout=inside,
        stderr=inside,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    os.close(inside)
    with open(terminal) as screen:
        Tab(screen.readline().strip()).name("money", "coins_00")
    for _ in range(1000):  # A terminal sends it twice.
        process.send_signal(signal.SIGHUP)
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.05)
    assert (process.wait(60), given_names(out)) == (0, {"coins_00": "money"})


@pytest.mark.slow
def test_nohup_keeps_a_review_running(out):
    command = ["nohup", *COMMAND, "review", out, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        tab = Tab(process.stdout.readline().strip())
        process.send_signal(signal.SIGHUP)
        statuses = [tab.name("money", f"coins_0{number}")[0] for number in range(3)]
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
        statuses.append(tab.name("space", "rocket_00")[0])
        process.terminate()
        process.communicate()
    assert (statuses, process.returncode) == ([200] * 4, 0)

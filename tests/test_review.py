"""`imgcluster review`: its server on loopback."""

import errno
import http.client
import io
import json
import os
import signal
import stat
import threading
import webbrowser
from pathlib import Path
from queue import Queue
from urllib.parse import urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from sorting import User
from support import Tab, assert_refused, contents, names_in, reviewing, run, served

import imgcluster as ic
from imgcluster.cli.launching import browser_at
from imgcluster.names import known_table, steps
from imgcluster.names.known import Known
from imgcluster.reading.names import common_folder
from imgcluster.review import server
from imgcluster.review.session import Session
from imgcluster.store import archive, formats


def test_it_answers_only_its_own_page(out):
    tab = Tab(served(out))
    edit, port = {"changes": [["a", [0]]]}, urlsplit(tab.address).port
    assert urlsplit(tab.address).hostname == "127.0.0.1"
    assert tab.ask(tab.root, Host=f"localhost:{port}")[0] == 200
    other_letter = "y" if tab.view[1] == "x" else "x"
    for status in (
        tab.ask("/")[0],
        tab.ask(f"/{other_letter}{tab.view[2:]}/images/0")[0],
        tab.ask(tab.root, Host=f"photos.example:{port}")[0],
        tab.ask(f"{tab.view}/names", edit, Origin="http://photos.example")[0],
        tab.ask(f"{tab.view}/names", edit, Origin="null")[0],
    ):
        assert status == 403
    too_long = {"Content-Length": str(server.MOST_REQUEST_BYTES + 1)}
    assert tab.ask(f"{tab.view}/names", edit, **too_long)[0] == 413
    for path in ("images/86", "images/-1", "images/../../known.csv", "images/coins_00.png"):
        assert tab.ask(f"{tab.view}/{path}")[0] in (404, 409)
    for changes in (
        [["a", [86]]],
        [["a", [-1]]],
        [["a\nb", [0]]],
        [[1, [0]]],
        [["-1", [*range(86)]]],
    ):
        assert tab.ask(f"{tab.view}/names", {"changes": changes})[0] in (400, 409)
    assert not (out / "known.csv").exists()


def test_every_answer_forbids_framing_embedding_and_caching(out):
    tab = Tab(served(out))
    for path in (tab.root, f"{tab.view}/images/0", f"{tab.view}/state", "/"):
        connection = http.client.HTTPConnection(urlsplit(tab.address).netloc, timeout=60)
        connection.request("GET", path)
        headers = connection.getresponse().headers
        connection.close()
        policy = dict(rule.split(None, 1) for rule in headers["Content-Security-Policy"].split(";"))
        sources = {"'self'", "'unsafe-inline'", "'unsafe-eval'", "data:", "blob:"}
        assert set(policy["default-src"].split()) <= sources
        assert {policy[x] for x in ("frame-ancestors", "base-uri", "form-action")} == {"'none'"}
        assert (
            headers["Referrer-Policy"] == headers["Cross-Origin-Resource-Policy"] == "same-origin"
        )
        assert (headers["X-Content-Type-Options"], headers["Cache-Control"]) == (
            "nosniff",
            "no-store",
        )


def test_originals_are_whole_upright_and_checked(folder, tmp_path, photo):
    exif = Image.Exif()
    exif[274] = 6
    photo.resize((900, 600)).transpose(Image.Transpose.ROTATE_90).save(folder / "a.tif", exif=exif)
    run("cluster", folder, "-o", tmp_path / "out")
    tab = Tab(served(tmp_path / "out"))
    path = f"{tab.view}/images/{tab.number('a')}"
    assert np.array_equal(Image.open(io.BytesIO(tab.ask(path)[1])), photo.resize((900, 600)))
    photo.save(folder / "a.tif")
    assert b"has changed" in tab.ask(path)[1]


def test_no_edit_is_lost(out, folder, monkeypatch):
    (out / "known.csv").write_text(start := "path,name\ncoffee_00.png,cup\ngone.png,old\n")
    first, second = Tab(address := served(out)), Tab(address)
    state = first.name("=money", "coins_00")[1]
    assert [len(images) for _, images in state["guessed"]] == [13, 13]
    assert [file.read_text() for file in out.glob("known-backup-*")] == [start]
    second.name("space", "rocket_00")
    with open(out / "known.csv", "a") as file:
        file.write("camera_00.png,man\n")
    (folder / "coins" / "coins_01.png").unlink()
    assert run("cluster", folder, "-o", out).status == 0
    assert first.name("cat", "chelsea_00")[1]["stale"]
    before = (out / "known.csv").read_bytes()
    with monkeypatch.context() as patched:
        patched.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(errno.ENOSPC, "Full")))
        assert second.name("", "coffee_00")[0] == 507
    assert (out / "known.csv").read_bytes() == before
    second.name("", "coffee_00")
    named = {"coins_00": "'=money", "rocket_00": "space", "camera_00": "man", "chelsea_00": "cat"}
    assert names_in(out) == named | {"gone": "old"}


def test_rows_that_an_editor_saves_over_are_in_a_backup(out):
    tab = Tab(served(out))
    tab.name("money", "coins_00")
    (out / "known.csv").write_text("path,name\n")
    notice = json.loads(tab.ask(f"{tab.view}/state")[1])["notice"]
    assert "money" in (out / notice.split()[-1].rstrip(".")).read_text("utf-8-sig")
    assert known_table.KnownTable(out, ic.Result.load(out)).known.names == []


@pytest.mark.parametrize("leave", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_on_leaving_the_outputs_are_what_cluster_writes(folder, tmp_path, leave):
    command = (
        "cluster",
        folder,
        "-o",
        (out := tmp_path / "out"),
        "--gray",
        "-k",
        5,
        "--exclude",
        "page*",
    )
    assert f"imgcluster review {out}" in run(*command).stdout
    with reviewing(out) as (process, address):
        Tab(address).name("money", "coins_00")
        process.send_signal(leave)
        assert process.wait(60) == (-9 if leave == signal.SIGKILL else 0)
    left = contents(out)
    run(*command)
    assert "money" in ic.Result.load(out).names
    same = [left[name] == contents(out)[name] for name in ("clusters.csv", "report.html")]
    assert same == [leave != signal.SIGKILL] * 2


def test_wrong_calls(out, folder, tmp_path):
    assert_refused(run("review", tmp_path / "none", "--no-browser"), "no imgcluster result")
    port = urlsplit(served(out)).port
    assert_refused(run("review", out, "--no-browser", "--port", port), "Cannot listen")


@pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")
def test_a_split_weighs_the_cues_for_that_group_alone(folder, tmp_path):
    rng = np.random.default_rng(0)
    for number in range(24):
        card = rng.normal([(200, 60, 60), (60, 60, 200)][number % 2], 4, (48, 48, 3))
        Image.fromarray(card.astype("u1")).save(folder / f"card{number:02}.png")
    run("cluster", folder, "-o", tmp_path / "out", "-k", 2)
    tab = Tab(served(tmp_path / "out"))
    cards = [tab.number(f"card{number:02}") for number in range(24)]
    parts = json.loads(tab.ask(f"{tab.view}/parts", {"images": cards})[1])["parts"]
    assert all(len({cards.index(number) % 2 for number in part}) == 1 for part in parts)
    assert sorted(number for part in parts for number in part) == sorted(cards)


def test_to_name_asks_about_each_group_first(views, subjects):
    result = ic.ImageClusterer().fit(views).result_
    assert sorted(subjects[result.to_name(6)]) == list(range(6))
    known = [
        f"n{subject}" if at % 14 == 0 and subject < 4 else None
        for at, subject in enumerate(subjects)
    ]
    result = ic.ImageClusterer().fit(views, known=known).result_
    assert sorted(subjects[result.to_name(2)]) == [4, 5]
    assert sorted(result.to_name(999)) == [at for at, name in enumerate(known) if not name]
    with pytest.raises(ic.InputError, match="at least 1"):
        result.to_name(0)


def test_a_faultless_user_sees_every_image_and_needs_few_actions(out):
    user = User(served(out)).sort()
    assert (user.share_wrong, len(user.seen)) == (0, 86)
    assert user.actions.total() < 20
    assert all(stem.startswith(name) for stem, name in names_in(out).items())


@pytest.mark.parametrize(("name", "most"), [("receipts", 0.3), ("kth_tips", 0.25)])
def test_real_folders_take_few_actions(data, tmp_path, name, most):
    run("cluster", data / "folders" / name, "-o", tmp_path / "out")
    user = User(served(tmp_path / "out")).sort()
    assert user.share_wrong == 0
    assert user.actions.total() <= most * len(user.truth)


def test_what_is_passed_over_comes_alone_and_what_is_skipped_never(out):
    tab, passed, skipped = Tab(served(out)), [], []
    tab.name("money", "coins_00")
    while (step := tab.post("next", passed=passed, skipped=skipped, size=5))["kind"] != "done":
        assert 0 < len(step["images"]) <= 5 and tab.number("coins_00") not in step["images"]
        (skipped if step["kind"] == "ask" else passed).extend(step["images"])
    assert (len(skipped), len(set(skipped)), len(passed) > 30) == (85, 85, True)
    assert len(passed) == len(set(passed))


def test_a_placeholder_is_asked_for_a_name_and_never_offered_as_one(out):
    tab = Tab(served(out))
    tab.name("Group 1", *(f"coins_{at:02}" for at in range(14)))
    user = User(tab.address).sort()
    assert (user.share_wrong, "Group 1" in names_in(out).values()) == (0, False)


def test_the_misfiled_are_found_until_the_other_name_is_denied(out):
    tab = Tab(served(out))
    for subject in ("coins", "rocket", "coffee"):
        tab.name(subject, *(f"{subject}_{at:02}" for at in range(14)))
    assert tab.post("misfiled")["images"] == []
    tab.name("rocket", "coins_03")
    assert tab.post("misfiled")["images"] == [[tab.number("coins_03"), "rocket", "coins"]]
    tab.post("denials", changes=[["coins", [tab.number("coins_03")], True]])
    assert tab.post("misfiled")["images"] == []


def said(tab):
    state, stems = tab.post("state"), [Path(name).stem for name in tab.data["names"]]
    lists = (state["given"], state["denied"])
    return [{(stems[x], name) for name, own in each for x in own} for each in lists]


@pytest.mark.parametrize("seed", range(3))
def test_any_edits_are_undone_and_redone_across_a_new_result(out, folder, seed):
    tab, rng = Tab(address := served(out)), np.random.default_rng(seed)
    stems, states = ["coins_00", "coins_01", "rocket_00", "camera_00"], [said(tab)]
    for number in range(12):
        some, name = [*map(tab.number, rng.choice(stems, 2))], str(rng.choice([*"abc", "", "-1"]))
        edit = {"names": [[name, some]]}
        if name.isalpha() and rng.random() < 0.4:
            edit = {"denials": [[name, some, bool(rng.random() < 0.8)]]}
        for _ in range(2):  # A reloaded page sends it again.
            news = tab.post("edit", id=str(number), what="", **edit)
        if (now := said(tab)) != states[-1]:
            states.append(now)
    (folder / "astronaut" / "astronaut_00.png").unlink()
    (folder / "coins" / "coins_00.png").rename(folder / "coins_00.png")
    run("cluster", folder, "-o", out)
    tab = Tab(address)
    for way, expected in (("undo", states[-2::-1]), ("redo", states[1:])):
        for state in expected:
            news = tab.post(way, id=news[way][0])
            assert (said(tab), news["left"]) == (state, 0)
        assert news[way] is None


def test_an_edit_that_is_sent_again_does_not_overrule_a_later_one(out):
    tab = Tab(served(out))
    for name in ("a", "b", "a"):
        tab.post("edit", id=name, what="", names=[[name, [tab.number("coins_00")]]])
    assert names_in(out) == {"coins_00": "b"}


def test_undo_takes_back_nothing_that_was_said_elsewhere(out):
    tab = Tab(served(out))
    for id_, stems in (("1", ["rocket_00"]), ("2", ["coins_00", "coins_01"])):
        tab.post("edit", id=id_, what="", names=[["a", [*map(tab.number, stems)]]])
    assert tab.ask(f"{tab.view}/undo", {"id": "1"})[0] == 409
    tab.name("b", "coins_01")
    assert tab.post("undo", id="2")["left"] == 1
    assert names_in(out) == {"rocket_00": "a", "coins_01": "b"}


def test_undo_gives_an_image_back_to_the_folder_that_named_it(folder, tmp_path):
    (folder / "coins" / "coins_03.png").rename(folder / "rocket" / "coins_03.png")
    run("cluster", folder, "-o", out := tmp_path / "out", "--known", folder)
    tab = Tab(served(out))
    tab.post("edit", id="1", what="", names=[["coins", [tab.number("coins_03")]]])
    tab.post("undo", id="1")
    assert names_in(out) == {} and ("coins_03", "rocket") in said(tab)[0]
    tab.post("redo", id="1")
    run("cluster", folder, "-o", out, "--known", folder)
    ended = run("export", out, folder)
    assert "beside their new copy: 1, such as" in ended.stdout + ended.stderr


def test_nothing_waits_for_an_export(out, tmp_path):
    started, may_end = threading.Event(), threading.Event()

    def recluster(_):
        started.set()
        assert may_end.wait(60)
        return ic.Result.load(out)

    tab = Tab(server.start(Session(out, recluster, tmp_path / "sorted"), 0))
    (exporting := threading.Thread(target=lambda: tab.post("export", now=True))).start()
    assert started.wait(60)
    assert Tab(tab.address).post("edit", id="1", what="", names=[["a", [0]]])["export"]["running"]
    assert tab.post("next", size=9)["images"] and tab.post("previews", images=[0])
    may_end.set()
    exporting.join()
    assert "export again" in tab.post("columns")["export"]["done"]["notes"][-1]


def test_a_browser_is_not_sent_what_grows_with_the_images(out):
    tab = Tab(served(out))
    assert b"coins_00" in tab.ask(tab.root)[1]
    assert b"coins_00" not in tab.ask(tab.root, **{"Sec-Fetch-Dest": "document"})[1]


def test_a_mapped_result_is_the_one_that_was_stored(out, monkeypatch):
    monkeypatch.setattr(archive, "MAPPED_BYTES", 0)
    mapped, read = (formats._stored(formats.load(out, way))[1] for way in (True, False))
    assert not mapped["thumbnails"].flags.owndata and mapped["sources"].flags.owndata
    assert all(mapped[name].tobytes() == read[name].tobytes() for name in read)
    user = User(served(out)).sort()
    user.mend()
    assert user.share_wrong == 0 and user.ask("find", image=3)["images"][0] == 3


@given(st.lists(st.lists(st.sampled_from(["a", "a b", "ab", "a-", "b"]), min_size=1), min_size=1))
def test_the_common_folder_is_that_of_all_paths(parts):
    paths = [os.path.join(os.sep, *own) for own in parts]
    assert Path(common_folder(paths)) == Path(os.path.commonpath(map(os.path.dirname, paths)))


@pytest.mark.parametrize("takes_modes", [True, False])
def test_the_token_is_on_no_command_line(tmp_path, monkeypatch, takes_modes):
    opened, real_open = Queue(), os.open

    def open_to_all(path, *rest, **more):
        handle = real_open(path, *rest, **more)
        if not takes_modes and Path(path).parent == tmp_path:
            os.chmod(path, 0o777)
        return handle

    monkeypatch.setattr(os, "open", open_to_all)
    monkeypatch.setattr(webbrowser, "open", opened.put)
    with browser_at("http://127.0.0.1:1/secret/", tmp_path):
        file = Path(urlsplit(opened.get(timeout=60)).path)
        assert "secret" not in str(file) and "/secret/" in file.read_text()
        assert (stat.S_IMODE(file.stat().st_mode), file.parent == tmp_path) == (0o600, takes_modes)
    assert not file.exists() and not any(tmp_path.iterdir())


def test_denied_images_that_fit_no_name_are_asked_about_before_further_pages():
    known = Known.of(6, {0: "a"})._replace(denied=tuple((image, "a") for image in range(1, 5)))
    guessed, offered = np.array([0, -1, -1, -1, 1, -1]), np.ones(6, bool)
    assert np.flatnonzero(steps.puzzles(known, guessed, offered)).tolist() == [1, 2, 3]
    assert not steps.puzzles(known, guessed, np.arange(6) != 1).any()


def test_a_page_has_the_surest_guesses_of_one_name_in_order():
    confidence = np.array([0.5, 0.9, 0.1, 0.7, 1, 0.6, 0.4, 0.4])
    guessed = steps.likely(np.array([1, 1, 1, 1, 0, 1, 2, 2]), confidence)
    pages = [steps.page_to_check(guessed, confidence, size) for size in (3, 9)]
    assert [(x.name, x.images.tolist()) for x in pages] == [(1, [1, 3, 5]), (1, [1, 3, 5, 0])]


def test_guesses_that_a_rejection_changes_are_counted(out, folder):
    tab = Tab(server.start(session := Session(out, None, None), 0))
    tab.name("money", "coins_00")
    view = session.current()
    coarser = ic.cluster_folder(folder, 1, known=out / "known.csv")
    assert view.notes_on_rejections(view.table.known, coarser) == []
    tab.name("-1", "rocket_00")
    for k, n_notes in ((6, 0), (1, 1)):
        new = ic.cluster_folder(folder, k, known=out / "known.csv")
        assert len(notes := view.notes_on_rejections(view.table.known, new)) == n_notes
    assert "so 69 of the images" in notes[0] and "-k 6" in notes[0]

"""`imgcluster review`: its server on loopback, and its page in headless Chromium."""

import errno
import http.client
import io
import json
import re
import shutil
import signal
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from PIL import Image
from playwright.sync_api import expect
from support import Tab, assert_refused, contents, groups, reviewing, run, table

import imgcluster as ic
from imgcluster.names import known_table
from imgcluster.review import server
from imgcluster.review.session import Session


def served(out):
    return server.start(Session(out, None, None), 0)


def names_in(out):
    rows = (line.split(",") for line in (out / "known.csv").read_text("utf-8-sig").splitlines()[1:])
    return {Path(path).stem: name for path, name, *_ in rows}


@pytest.fixture
def page(browser):
    problems, page = [], browser.new_page()
    page.on("pageerror", lambda error: problems.append(error))
    yield page
    page.close()
    assert not problems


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


def sorted_in_the_page(page, images, tmp_path, most_questions):
    """From `cluster` to named folders by keyboard, as a person who can read each class would."""
    out, dest = tmp_path / "out", tmp_path / "sorted"
    run("cluster", images, "-o", out)

    def settled():
        page.wait_for_function("!state.edits.length && !sending")

    with reviewing(out, "--export", dest) as (process, address):
        page.goto(address)
        for _ in range(most_questions):
            page.keyboard.press("q")
            page.wait_for_function("Boolean(answers.s) && $('#next-up').open")
            name = page.locator("#next-up h3").inner_text().split("/")[0]
            offered = page.locator("#next-up .choice span:last-child").all_inner_texts()
            keys = f"{'n' * bool(offered)}{name}\n"
            page.keyboard.type(str(offered.index(name) + 1) if name in offered else keys)
            settled()
            page.wait_for_function("Boolean(answers.s)")
            page.keyboard.press("Escape")
        while page.locator("#confirm-next").is_visible():
            if not page.locator("#confirming").is_visible():
                page.keyboard.press("c")
            name = page.locator("#confirming h3").inner_text().split()[-1].rstrip("?")
            wrong = page.locator(f"#confirming .tile:not([title^='{name}/'])").all()
            for tile in wrong:
                tile.press("Space")
            page.locator("#confirm-shown").press("Enter")
            if wrong:
                page.keyboard.press("Escape")
                break
            settled()
        # What is left is looked at one image at a time.
        for status in ("Guessed", "Unnamed") * 2:
            page.get_by_role("button", name=re.compile(f"^{status}")).press("Enter")
            while (tile := page.locator("#clusters .tile, #outliers .tile").first).count():
                name = tile.get_attribute("title").split("/")[0]
                tile.press("v")
                page.locator("#new-group").press("Enter")
                page.keyboard.type(f"{name}\n")
                settled()
        expect(page.locator("#statuses")).to_contain_text(re.compile(r"Guessed 0\s+Unnamed 0"))
        page.locator("#export").press("Enter")
        expect(page.locator("#outcome")).to_contain_text("is up to date", timeout=60_000)
        with page.expect_navigation():
            page.keyboard.press("Escape")
        page.locator("#finish").press("Enter")
        assert process.wait(60) == 0
    assert contents(dest) == contents(images)


@pytest.mark.slow
def test_from_cluster_to_named_folders(page, folder, tmp_path):
    sorted_in_the_page(page, folder, tmp_path, 7)


def test_receipts_from_cluster_to_named_folders(page, data, tmp_path):
    sorted_in_the_page(page, data / "folders" / "receipts", tmp_path, 30)


@pytest.mark.slow
def test_a_chosen_level_is_kept_and_an_edit_waits_for_a_full_disk(page, out):
    with reviewing(out) as (process, address):
        page.goto(address)
        page.get_by_title("3 clusters", exact=True).click()
        expect(page.locator("#overview .group")).to_have_count(3)
        page.route("**/names", lambda route: route.fulfill(status=507, json={"error": "Full."}))
        page.locator("#overview .group").last.press("n")
        page.keyboard.type("<b>x</b>\n")
        expect(page.locator("#last-edit")).to_contain_text("not stored: Full.")
        page.unroute("**/names")
        expect(page.locator("#last-edit")).to_have_text("Named <b>x</b> · stored")
        page.reload()
        expect(page.locator("#overview .group")).to_have_count(3)
        page.locator("#finish").click()
        assert process.wait(60) == 0
    assert len(groups([row["cluster"] for row in table(out) if row["status"] == "ok"])) == 3


@pytest.mark.slow
def test_the_viewer_zooms_a_wide_photo_in_its_true_shape(page, folder, tmp_path, photo):
    photo.resize((2400, 600)).save(folder / "wide.png")
    run("cluster", folder, "-o", tmp_path / "out")
    page.goto(served(tmp_path / "out"))
    page.get_by_title("wide.png").first.press("Enter")
    page.wait_for_function("$('#viewer-image').naturalWidth == 2400 && $('#viewer-image').complete")
    fitted = page.locator("#viewer-image").bounding_box()
    page.keyboard.press("+")
    zoomed = page.locator("#viewer-image").bounding_box()
    assert zoomed["width"] == pytest.approx(2 * fitted["width"], abs=2)
    assert zoomed["width"] / zoomed["height"] == pytest.approx(4, abs=0.02)


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (340, "dark")])
@pytest.mark.slow
def test_axe_finds_no_serious_fault(page, out, folder, width, scheme):
    (out / "known.csv").write_text("coins_00.png,money\ngone.png,x\n")
    shutil.copy(folder / "coins" / "coins_00.png", folder / "copy.png")
    run("cluster", folder, "-o", out)
    page.set_viewport_size({"width": width, "height": 700})
    page.emulate_media(color_scheme=scheme)
    page.goto(served(out))
    for key in ("x", "Enter", "n", "m", "c", "q"):
        page.locator("#clusters .tile").first.press(key)
        expect(page.locator("dialog[open]")).to_have_count(int(key != "x"))
        faults = Axe().run(page).response["violations"]
        assert [x["id"] for x in faults if x["impact"] in ("serious", "critical")] == []
        widths = "[document.documentElement, $('dialog[open]')].map(x => x?.scrollWidth ?? 0)"
        assert max(page.evaluate(widths)) <= width
        page.keyboard.press("Escape")

"""report.html in headless Chromium."""

import random
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from support import contents, run, table

import imgcluster as ic
from imgcluster.page import report


@pytest.fixture
def page(browser):
    """An offline page, which must end with no script error and no failed request."""
    problems, page = [], browser.new_page(offline=True)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("requestfailed", lambda request: problems.append(request.url))
    yield page
    page.close()
    assert not problems


def show(page, file):
    page.goto(file.as_uri())
    page.wait_for_function("document.querySelector('.group img').naturalWidth > 0")


def test_stands_alone_and_shows_the_whole_result(page, folder, tmp_path):
    (folder / "empty.png").touch()
    shutil.copy(folder / "coins" / "coins_00.png", folder / "copy.png")
    result = ic.cluster_folder(folder, out=tmp_path / "out")
    shutil.rmtree(folder)
    show(page, (tmp_path / "out" / "report.html").rename(tmp_path / "sent.html"))
    assert str(tmp_path) not in page.content()
    expect(page.locator("#overview .group")).to_have_count(6)
    cards = page.locator("#clusters .card").all()
    assert len(cards) == 6
    for cluster, card in enumerate(cards):
        names = card.locator("img").evaluate_all("images => images.map(image => image.alt)")
        assert [str(folder / name) for name in names] == [
            result.paths[index] for index in result.members(cluster)
        ]
        expect(card).to_contain_text("% separation")
    expect(page.locator("#outliers img")).to_have_count(2)
    expect(page.locator("#duplicates img")).to_have_count(sum(map(len, result.duplicates)))
    expect(page.locator("#duplicates")).to_contain_text("2 images")
    expect(page.locator("#duplicates")).to_contain_text("Identical file")
    expect(page.locator("#duplicates")).to_contain_text("48×48 pixels")
    expect(page.locator("#skipped")).to_contain_text("the file is empty")
    colors = "c => new Set(c.getContext('2d').getImageData(0, 0, c.width, c.height).data).size"
    assert page.locator("canvas").evaluate(colors) > 50


@pytest.mark.slow
def test_works_by_keyboard(page, out):
    show(page, out / "report.html")
    page.keyboard.press("/")
    page.keyboard.type("COINS")
    expect(page.locator("#matches")).to_have_text("14 of 86 images")
    while not page.locator("#clusters .tile:focus").count():
        page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    names = [tile.get_attribute("title") for tile in page.locator("#clusters .tile").all()]
    page.keyboard.press("Enter")
    expect(page.locator("#viewer-name")).to_have_text(f"images/{names[1]}")
    expect(page.locator("#viewer-neighbors img[alt^=coins]")).to_have_count(6)
    page.keyboard.press("ArrowRight")
    expect(page.locator("#viewer-name")).to_have_text(f"images/{names[2]}")
    page.keyboard.press("Escape")
    expect(page.locator("#viewer")).to_be_hidden()


@pytest.mark.slow
def test_levels_on_a_narrow_screen(page, folder, tmp_path):
    ic.cluster_folder(folder, 3, out=tmp_path / "out")
    page.set_viewport_size({"width": 340, "height": 640})
    show(page, tmp_path / "out" / "report.html")
    expect(page.locator("#clusters .card")).to_have_count(3)
    page.get_by_title("6 clusters", exact=True).click()
    expect(page.locator("#clusters .card")).to_have_count(6)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_names_stay_text(page, folder, tmp_path):
    name = "<b>&amp; \"#%' <!--<script>.png"
    (folder / "page" / "page_00.png").rename(folder / name)
    (folder / f"empty {name}").touch()
    ic.cluster_folder(folder, out=tmp_path / "out")
    show(page, tmp_path / "out" / "report.html")
    expect(page.locator("#skipped")).to_contain_text(name)
    page.locator("#outliers").get_by_title(name).click()
    expect(page.locator("#viewer-name")).to_have_text(f"images/{name}")


@pytest.mark.slow
def test_a_large_report_keeps_one_folder_of_assets(page, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "INLINE_BYTES", 1000)
    for k in (6, 3):
        ic.cluster_folder(folder, k, out=tmp_path / "out")
    assert len(list((tmp_path / "out").glob("report-assets-*"))) == 1
    show(page, (tmp_path / "out").rename(tmp_path / "moved") / "report.html")
    expect(page.locator("#clusters .card")).to_have_count(3)


@pytest.mark.slow
def test_the_report_of_assigned_images(page, out, folder, tmp_path):
    run("assign", out, folder / "coins", "-o", tmp_path / "placed")
    show(page, tmp_path / "placed" / "report.html")
    expect(page.locator("#clusters img.match[src]")).to_have_count(14)
    page.locator(".tile").first.click()
    expect(page.locator("#viewer-facts")).to_contain_text("closest match, coins_")


def card_of(page, subject):
    return page.locator("#clusters .card", has=page.locator(f"img[alt^='{subject}/{subject}_05']"))


def saved_and_run(page, out):
    """Save the edits, and run the command that the page then shows. Each image's new name."""
    with page.expect_download() as download:
        page.get_by_role("button", name="Save known.csv").click()
    download.value.save_as(out / "known.csv")
    assert run(*shlex.split(page.locator("#command").inner_text())[1:]).status == 0
    return {Path(row["path"]).stem: row["name"] or row["status"] for row in table(out)}


def test_the_whole_loop_by_mouse(page, folder, tmp_path):
    ic.cluster_folder(folder, out=(out := tmp_path / "my out #1"), gray=True)
    show(page, out / "report.html")
    card_of(page, "camera").get_by_role("button", name="Merge…").click()
    page.locator("#picker input").fill(card_of(page, "astronaut").locator("h3").inner_text())
    page.locator("#picker .group").click()
    card_of(page, "camera").get_by_role("button", name="Rename").click()
    page.locator("#naming input").fill('=people, "two"')
    page.get_by_role("button", name="Set name").click()
    page.locator("#clusters [title='coins/coins_00.png'] .check").click()
    page.locator("#clusters [title='coins/coins_01.png']").click()
    page.locator("#move").click()
    page.locator("#picker .group.named").click()
    page.locator("#clusters [title='rocket/rocket_00.png']").click()
    page.locator("#viewer-reject").click()
    page.reload()
    expect(page.locator("#overview .named")).to_have_text('=people, "two"30')
    expect(page.locator("#last-edit")).to_contain_text("4 edits, not yet saved")
    names = saved_and_run(page, out)
    people = {name for name in names if names[name] == '\'=people, "two"'}
    assert {name[:-3] for name in people - {"coins_00", "coins_01"}} == {"astronaut", "camera"}
    assert (len(people), names["rocket_00"]) == (30, "outlier")
    assert ic.Result.load(out).settings.gray
    run("export", out, tmp_path / "sorted")
    assert sum(name.startswith("=people") for name in contents(tmp_path / "sorted")) == 30
    show(page, out / "report.html")  # The new page starts from those names, and keeps them.
    expect(page.locator("#editing")).to_be_hidden()
    card_of(page, "coffee").get_by_role("button", name="Name").click()
    page.keyboard.type("cups\n")
    again = saved_and_run(page, out)
    assert again == names | {name: "cups" for name in names if name.startswith("coffee")}


def test_a_name_from_a_given_table_can_be_taken_off(page, folder, tmp_path):
    (labels := tmp_path / "labels.csv").write_text("coins_00.png,money\nrocket_00.png,space\n")
    ic.cluster_folder(folder, out=(out := tmp_path / "out"), known=labels)
    for subject, name in (("coins", ""), ("coffee", "cups")):
        show(page, out / "report.html")
        card_of(page, subject).get_by_role("button", name=re.compile("^(Rename|Name)$")).click()
        page.locator("#naming input").fill(name)
        page.locator("#naming input" if name else "#unname").press("Enter")
        names = saved_and_run(page, out)
        assert (names["coins_00"], names["rocket_00"]) == ("ok", "space")
    assert "space" not in (out / "known.csv").read_text("utf-8")


def test_unsaved_edits_outlive_a_nightly_run(page, out, folder):
    show(page, out / "report.html")
    card_of(page, "coins").get_by_role("button", name="Name").click()
    page.keyboard.type("money\n")
    (folder / "coins" / "coins_00.png").rename(folder / "a.png")
    (folder / "camera" / "camera_00.png").unlink()
    run("cluster", folder, "-o", out)
    for _ in range(2):
        page.reload()
        expect(page.locator("#last-edit")).to_contain_text("1 edit, not yet saved")
    saved_and_run(page, out)
    assert (ic.Result.load(out).known.name_ids == 0).sum() == 14


@pytest.mark.slow
def test_editing_by_keyboard(page, folder, tmp_path):
    ic.cluster_folder(folder, 5, out=(out := tmp_path / "out"))
    show(page, out / "report.html")
    expect(page.locator("#clusters .card").first).to_contain_text("several kinds")
    page.locator("#overview .group").first.focus()
    page.keyboard.press("s")
    expect(page.locator("#overview .named")).to_have_text(["Group 114", "Group 214"])
    both = page.locator("#merges .pair", has_text="Group 1").filter(has_text="Group 2")
    expect(both).to_have_count(0)
    page.keyboard.type("nfirst\n")
    expect(page.locator("#overview .group:focus")).not_to_contain_text("first")
    page.locator("#overview .group", has_text="first").focus()
    page.keyboard.type("mGroup 2\n")
    expect(page.locator("#overview .named")).to_have_text(["Group 228"])
    page.keyboard.press("u")
    expect(page.locator("#overview .named")).to_have_count(2)
    page.keyboard.press("Enter")
    for key in ("x", "ArrowRight", "x", "r"):
        page.keyboard.press(key)
    expect(page.locator("#outlier-count")).to_have_text("4")
    page.keyboard.press("Control+z")
    expect(page.locator("#outlier-count")).to_have_text("2")
    page.get_by_title("6 clusters", exact=True).click()
    page.reload()
    expect(page.locator("#levels [aria-pressed=true]")).to_have_text("6")
    expect(page.locator("#overview .named")).to_have_count(2)


@pytest.mark.slow
def test_likely_merges_doubts_and_the_furthest(page, folder, tmp_path):
    ic.cluster_folder(folder, 7, out=tmp_path / "out")
    show(page, tmp_path / "out" / "report.html")
    expect(page.locator("#doubts .tile").first).to_be_visible()
    page.locator("#merges").get_by_role("button", name="Merge").first.click()
    expect(page.locator("#overview .caption")).to_contain_text(["14"] * 6)
    result = ic.cluster_folder(folder, 2, out=tmp_path / "out")
    show(page, tmp_path / "out" / "report.html")
    last = page.locator("#clusters .card").first.locator(".tile.far").last
    assert str(folder / last.get_attribute("title")) == result.paths[result.members(0)[-1]]
    assert result._repr_html_().count("furthest") == 2


# Guesses are left out, since the next run learns from the edits.
SHOWN = "data.names.map((name, at) => [name, given.get(at) && (groupOf[at]?.name ?? NOWHERE)])"
RANDOM_EDIT = """([kind, a, b, picks, name]) => {
  const [one, other] = [groups[a % groups.length], groups[b % groups.length]];
  const some = [...new Set(picks.map((pick) => pick % data.names.length))];
  ({
    rename: () => rename(one, name),
    merge: () => one !== other && merge(one, other),
    split: () => split(one),
    move: () => move(some, one),
    apart: () => move(some, null, name),
    reject: () => reject(some),
  })[kind]();
}"""


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_any_edits_are_accepted_and_done_as_shown(page, folder, tmp_path, seed):
    rng, out = random.Random(seed), tmp_path / "out"
    for number in range(3):
        shutil.copy(folder / "coins" / "coins_00.png", folder / f" copy {number}.png")
    ic.cluster_folder(folder, out=out)
    for _ in range(2):
        show(page, out / "report.html")
        page.evaluate("move([data.names.indexOf('coins/coins_00.png')], groups.at(-1))")
        for _ in range(4):
            kind = rng.choice(["rename", "merge", "split", "move", "apart", "reject"])
            name = rng.choice(["a", "=b", "c.png", "-2", "'d", 'e;"f', "ü"])
            picks = rng.sample(range(999), 3)
            page.evaluate(RANDOM_EDIT, [kind, rng.randrange(99), rng.randrange(99), picks, name])
        shown = {folder / name: said for name, said in page.evaluate(SHOWN)}
        for file in rng.sample(sorted(folder.glob("*/*")), 5):
            shown[file.rename(file.with_name(f"{rng.random()}.png"))] = shown.pop(file)
        saved_and_run(page, out)
        result = ic.Result.load(out)
        found = zip(result.paths, np.array([*result.names, "-1"])[result.labels], strict=True)
        assert {(path, said) for path, said in shown.items() if said} <= {
            (Path(path), name) for path, name in found
        }


@pytest.mark.slow
def test_select_all_clear_and_a_new_group(page, folder, out):
    (out / "known.csv").write_text("coins_00.png,money\n")
    (folder / "page" / "page_00.png").unlink()
    Image.open(folder / "coins" / "coins_00.png").rotate(2).save(folder / "new.png")
    run("cluster", folder, "-o", out)
    show(page, out / "report.html")
    expect(page.locator("#statuses")).to_have_text(
        re.compile(r"Confirmed 1\s+Guessed 14.*New 1", re.S)
    )
    page.get_by_role("button", name="New 1").click()
    expect(page.locator("#clusters .tile")).to_have_count(1)
    page.get_by_role("button", name="All 86").click()
    card_of(page, "coins").get_by_role("button", name="Rename").click()
    page.get_by_role("button", name="Clear name", exact=True).click()
    card_of(page, "rocket").get_by_role("button", name="Select all").click()
    page.keyboard.press("v")
    page.get_by_role("button", name="New group").click()
    page.keyboard.type("space\n")
    names = saved_and_run(page, out)
    assert (names["coins_00"], names["rocket_07"]) == ("ok", "space")
    page.locator("#copy").click()
    expect(page.locator("#copy")).to_have_text("Copied")


@pytest.mark.slow
def test_the_command_on_windows(page, out):
    show(page, out / "report.html")
    word = "([path, page]) => quoted(placeOnDisk(path, page, true), true)"
    for path, address, expected in (
        ("../My photos", "file:///C:/Users/a/out/report.html", r'"C:\Users\a\My photos"'),
        (".", "file://nas/share/out/report.html", r"\\nas\share\out"),
        ("D:/scans", "file:///C:/out/report.html", r"D:\scans"),
    ):
        assert page.evaluate(word, [path, address]) == expected

"""The commands and the code of docs/recipes.md, run as they stand there."""

import json
import re
import shlex
import shutil
import signal
from pathlib import Path

import pytest
from freeze_release import portraits
from PIL import Image
from skimage import data
from support import Tab, contents, require_weights, reviewing, run

PAGE = (Path(__file__).parents[1] / "docs" / "recipes.md").read_text("utf-8")
RECIPES = {part.split("\n")[0]: part for part in PAGE.split("\n## ")[1:]}


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Follows a recipe, and gives what it printed and its variables. A review gives the `names`."""
    monkeypatch.chdir(tmp_path)

    def review(out, names):
        with reviewing(out) as (process, address):
            for stem, name in names.items():
                assert Tab(address).name(name, stem)[0] == 200
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0

    def following(title, **names):
        printed, variables = "", {}
        for language, code in re.findall(r"```(\w+)\n(.*?)```", RECIPES[title], re.DOTALL):
            if language == "toml":
                Path("jobs.toml").write_text(code)
            elif language == "text":
                Path("words.txt").write_text(code)
            elif language == "python":
                exec(code, variables)
            for _, *words in map(shlex.split, code.splitlines() if language == "sh" else []):
                if words[0] == "review":
                    review(words[1], names)
                    continue
                ended = run(*words)
                assert ended.status == 0, ended
                printed += ended.stdout
        return printed, variables

    return following


def test_scans(folder, follow, tmp_path):
    folder.rename("scans")
    late = Path("scans/coins/coins_13.png").rename("late.png")
    follow("Sort scans every night", coins_00="money")
    late.rename("scans/late.png")
    assert run("batch", "jobs.toml").status == 0
    assert len(list(Path("sorted/money").iterdir())) == 14
    assert sorted(contents(tmp_path / "sorted").values()) == sorted(
        contents(tmp_path / "scans").values()
    )


@pytest.mark.slow
def test_downloads(follow):
    require_weights("siglip")
    Path("Downloads").mkdir()
    for name in ("chelsea", "coffee", "page", "rocket", "grass"):
        Image.fromarray(getattr(data, name)()).save(f"Downloads/{name}.png")
    printed = follow("Sort your downloads by words")[0]
    wanted = {"Cats/chelsea.png", "Coffee/coffee.png", "Documents/page.png"}
    assert contents(Path("sorted")).keys() == wanted
    assert printed.splitlines()[-3].endswith("rocket.png")


def test_inbox(folder, follow):
    folder.rename("sorted")
    Path("sorted/rocket").rename("inbox")
    Path("sorted/coins/coins_13.png").rename("inbox/new.png")
    shutil.copy("sorted/coins/coins_00.png", "inbox/again.png")
    before = contents(Path("sorted")).keys()
    follow("File an inbox as you filed the rest", rocket_00="ship")
    ships = {f"ship/rocket_{at:02}.png" for at in range(14)}
    assert contents(Path("sorted")).keys() == {*before, "coins/new.png", *ships}


@pytest.mark.slow
def test_album(follow, tmp_path):
    Path("album").mkdir()
    for number, photo in enumerate(portraits()[0][:3]):
        photo.save(f"album/p{number}.png")
    Path("album/p1.xmp").write_text("tags")
    follow("Find the people in a family album", p0="Eileen")
    names = "p0.png", "p1.png", "p1.xmp", "p2.png"
    assert set(contents(tmp_path / "by-person")) == {f"Eileen/{name}" for name in names}


def test_training_set(folder, follow):
    folder.rename("train")
    Path("train/coins/coins_00.png").rename("train/rocket/wrong.png")
    shutil.copy("train/coffee/coffee_00.png", "train/coffee/twice.png")
    Image.open("train/coffee/coffee_00.png").point(lambda x: 0.9 * x).save("train/coffee/dark.png")
    printed = follow("Clean a training set")[0]
    assert "wrong.png: is under rocket, but seems to be coins" in printed
    kept = {Path(line).stem for line in Path("keep.txt").read_text().splitlines()}
    n_groups = json.loads(Path("check/summary.json").read_text())["n_duplicate_groups"]
    assert len(kept) == 88 - 2 - n_groups
    assert (len(kept & {"coffee_00", "twice"}), "page_00" in kept, "dark" in kept) == (
        1,
        False,
        True,
    )


def test_notebook(folder, follow):
    folder.rename("photos")
    variables = follow("Explore in a notebook")[1]
    assert variables["coarser"].n_clusters < variables["result"].n_clusters == 6
    assert {Path(path).stem for path in variables["doubtful"][:2]} == {"page_00", "gravel_00"}

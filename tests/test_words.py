"""Sorting by words, with a stand-in for SigLIP. test_siglip.py has the real one."""

import json
import os
import shutil
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
from browsers import files_in, heading_of, settled, show, step
from PIL import Image
from playwright.sync_api import expect
from sklearn.base import clone
from stand_in import SUBJECTS
from support import contents, groups, reviewing, run, served, table

import imgcluster as ic
from imgcluster.names import seeing
from imgcluster.review.view import View

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")
WORDS = "Cats: chelsea, coffee, page"
BY_WORDS = {"chelsea": "Cats", "coffee": "coffee", "page": "page"}


def sort(folder, *flags, words=WORDS, out="out"):
    ended = run("cluster", folder, "-o", folder.parent / out, "--words", words, *flags)
    assert ended.status == 0, ended
    return ended.stdout, rows_of(folder.parent / out)


def rows_of(out):
    return {Path(row["path"]).stem: row for row in table(out)}


def names_in(rows):
    """For each subject, the names that its images have."""
    found = {}
    for stem, row in rows.items():
        found.setdefault(stem.split("_")[0], set()).add(row["name"])
    return {subject: "/".join(sorted(names)) for subject, names in found.items() if any(names)}


def say(folder, text):
    (folder.parent / "out").mkdir(exist_ok=True)
    (folder.parent / "out" / "known.csv").write_text(f"path,name,not\n{text}")


def test_what_fits_a_word_takes_it_and_the_rest_is_grouped_as_usual(things, stand_in):
    printed, rows = sort(things, words=f"{WORDS}, whiteboard")
    assert names_in(rows) == BY_WORDS
    assert {(bool(x["name"]), x["name_source"]) for x in rows.values()} == {
        (True, "words"),
        (False, ""),
    }
    assert "No image fits the word 'whiteboard'." in printed
    plain = ic.cluster_folder(things, photos=True)
    rest = [at for at, path in enumerate(plain.paths) if not rows[Path(path).stem]["name"]]
    labels = [int(rows[Path(plain.paths[at]).stem]["cluster"]) for at in rest]
    assert groups(labels) == groups(plain.labels[rest])


def test_k_counts_every_word(things, stand_in):
    assert all(row["name_source"] == "words" for row in sort(things, "-k", 3)[1].values())
    printed, rows = sort(things, "-k", 6, words=f"{WORDS}, whiteboard")
    assert names_in(rows) == BY_WORDS
    assert len({row["cluster"] for row in rows.values()} - {"-1"}) == 5
    assert "Of the 6 groups, 1 would be empty" in printed


def test_words_that_fit_nothing_change_nothing(things, stand_in):
    with pytest.warns(UserWarning, match="No image fits"):
        found = ic.cluster_folder(things, words="whiteboard")
    assert groups(found.labels) == groups(ic.cluster_folder(things, photos=True).labels)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("k", [None, 1])
def test_tiny_sets(pictures, stand_in, count, k):
    images = [pictures["coffee/coffee_00.png"], pictures["coins/coins_00.png"]][:count]
    model = ic.ImageClusterer(k, words=["coffee"]).fit(images)
    names = [[*model.result_.names, None][label] for label in model.labels_]
    assert names == ["coffee", k and "coffee"][:count]


def test_k_may_be_more_than_the_images(pictures, stand_in):
    images = [pictures["coffee/coffee_00.png"], pictures["coins/coins_00.png"]]
    with pytest.warns(UserWarning, match="No image fits|would be empty"):
        model = ic.ImageClusterer(3, words="rocket, coins, coffee").fit(images)
    assert [model.result_.names[label] for label in model.labels_] == ["coffee", "coins"]


@pytest.mark.parametrize("word", ["Misc", "Misc: not a cat"])
def test_a_word_such_as_other_takes_the_rest(things, stand_in, word):
    printed, rows = sort(things, words=f"{word}, {WORDS}")
    assert names_in(rows) == dict.fromkeys(SUBJECTS, "Misc") | BY_WORDS
    assert "'Misc' 25, 'Cats' 6, 'coffee' 6, 'page' 1. Without a name: 0." in printed


def test_exported_words_stay_guesses(things, stand_in, tmp_path):
    sort(things, words="Money: rocket")
    run("export", tmp_path / "out", tmp_path / "sorted", "--named-only")
    rows = sort(things, "--known", tmp_path / "sorted", words="Money: coins")[1]
    assert names_in(rows) == {"coins": "Money"}
    assert "words are not used" in run("cluster", things, "-o", tmp_path / "out").stdout


def test_what_is_said_under_one_word_leaves_the_others_alone(things, stand_in):
    def of_cats(more):
        say(things, "chelsea_00.png,Mimi,\n" + "\n".join(more))
        rows = sort(things)[1]
        return [(x["name"], x["confidence"]) for stem, x in rows.items() if "chelsea" in stem]

    assert of_cats([]) == of_cats(f"coffee_0{at}.png,coffee," for at in range(6))


def test_a_word_that_fits_nothing_is_taught_as_any_name(things, stand_in, tmp_path, pictures):
    say(things, "coins_00.png,money,")
    assert names_in(sort(things, words=f"{WORDS}, money")[1]) == BY_WORDS | {"coins": "money"}
    model = ic.ImageClusterer.load(tmp_path / "out")
    assert model.result_.names[model.predict([pictures["coins/coins_13.png"]])[0]] == "money"


def test_given_names_win_and_teach(things, stand_in):
    named = ["coffee_00.png,Tea,", "coffee_01.png,Tea,", "coins_00.png,Money,"]
    say(things, "\n".join([*named, "chelsea_00.png,CATS,", "page_00.png,-1,"]))
    rows = sort(things)[1]
    assert names_in(rows) == {"chelsea": "CATS", "coffee": "Tea", "coins": "Money"}
    sources = [rows[x]["name_source"] for x in ("coffee_00", "coffee_02", "coins_01", "chelsea_01")]
    assert sources == ["given", "guessed", "guessed", "words"]


@pytest.mark.parametrize("flags", [(), ("-k", 3)])
def test_a_denied_word_is_never_given(things, stand_in, flags):
    say(things, "coffee_00.png,,coffee\npage_00.png,,Page")
    printed, rows = sort(things, *flags)
    assert rows["coffee_00"]["name"] != "coffee" and rows["page_00"]["name"] != "page"
    assert "deny a name" not in printed


def test_with_a_sorted_folder_only_the_inputs_are_seen(things, stand_in, tmp_path):
    (tmp_path / "sorted" / "Money").mkdir(parents=True)
    for file in sorted((things / "coins").iterdir())[:3]:
        file.rename(tmp_path / "sorted" / "Money" / file.name)
    rows = sort(things, "--known", tmp_path / "sorted")[1]
    assert names_in(rows) == BY_WORDS | {"coins": "Money"}
    assert stand_in.n_seen <= len(rows)


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(seeing, "ALL_UP_TO", 14)


def test_a_large_folder_is_seen_in_part_and_never_again(things, stand_in, small_budget):
    printed, rows = sort(things)
    assert (stand_in.n_seen, names_in(rows)) == (14, BY_WORDS)
    assert "matched with 14 of the" in printed
    say(things, "rocket_00.png,ship,")
    (things / "coins").rename(things / "moved")
    rows = sort(things, "-k", 9, words="coins, astronaut")[1]
    assert stand_in.n_seen == 14
    assert {"coins": "coins", "astronaut": "astronaut"}.items() <= names_in(rows).items()


def test_a_rerun_equals_a_fresh_run_whatever_is_cached(things, stand_in, small_budget, tmp_path):
    (things / "rocket").rename(tmp_path / "rocket")
    sort(things)
    (tmp_path / "rocket").rename(things / "rocket")
    n_read, fresh = stand_in.n_read, sort(things)[1]
    assert stand_in.n_read == n_read
    assert fresh == sort(things, out="fresh")[1]
    (tmp_path / "out" / ".imgcluster" / "vectors.sqlite").write_bytes(b"damaged" * 999)
    sort(things, words="coins")
    assert sort(things)[1] == fresh


def test_a_picture_that_takes_anothers_path_is_seen_anew(things, stand_in):
    sort(things)
    (things / "gravel" / "gravel_00.png").replace(things / "page" / "page_00.png")
    assert sort(things)[1]["page_00"]["name"] == ""


def test_an_edited_list_reruns_a_job_and_export_follows(things, stand_in, tmp_path):
    job = 'paths = "images"\nout = "out"\nwords = "w.txt"\nexport = "sorted"\nnamed_only = true'
    (tmp_path / "jobs.toml").write_text(f"[[job]]\n{job}")
    for word in ("coins", "rocket", "submarine"):
        (tmp_path / "w.txt").write_text(word)
        assert run("batch", tmp_path / "jobs.toml").status == 0
        own = {f"{word}/{name}": data for name, data in contents(things / word).items()}
        assert contents(tmp_path / "sorted") == own
    assert "up to date" in run("batch", tmp_path / "jobs.toml").stdout


@pytest.mark.parametrize("flags", [(), ("-k", 3)])
def test_assign_goes_by_the_words(things, stand_in, tmp_path, flags):
    (new := tmp_path / "new").mkdir()
    for name in ("page/page_00", "coffee/coffee_03", "coins/coins_03", "gravel/gravel_00"):
        (things / f"{name}.png").rename(new / f"{Path(name).name}.png")
    shutil.copy(things / "chelsea" / "chelsea_00.png", new)
    sort(things, *flags)
    assert run("assign", tmp_path / "out", new, "-o", tmp_path / "assigned").status == 0
    rows = rows_of(tmp_path / "assigned")
    for words, status in ((WORDS, 0), ("coins", 2)):
        again = run("assign", tmp_path / "out", new, "-o", tmp_path / "assigned", "--words", words)
        assert again.status == status
    assert BY_WORDS.items() <= names_in(rows).items()
    assert [x["name_source"] for x in rows.values()].count("words") == (5 if flags else 3)
    assert run("export", tmp_path / "assigned", tmp_path / "sorted").status == 0
    assert "page/page_00.png" in contents(tmp_path / "sorted")


def test_a_name_with_one_example_takes_no_strangers(things, stand_in, tmp_path):
    say(things, "coins_00.png,Money,\npage_00.png,,page")
    assert "Money" not in names_in(sort(things, "-k", 3)[1])["rocket"]
    (new := tmp_path / "new").mkdir()
    sort(things)
    with Image.open(things / "coffee" / "coffee_00.png") as picture:
        picture.rotate(8).save(new / "coffee.png")
    stand_in.vector = lambda *_: np.zeros(768)  # It looks like coffee, and fits no word.
    run("assign", tmp_path / "out", new, "-o", tmp_path / "assigned")
    assert names_in(rows_of(tmp_path / "assigned")) == {}


def test_the_estimator(things, stand_in, pictures, tmp_path):
    (file := tmp_path / "words.txt").write_text("coffee\npage")
    images = [np.asarray(Image.open(x)) for x in sorted(things.glob("c*/*"))]
    with pytest.warns(UserWarning, match="'page'"):
        model = clone(ic.ImageClusterer(words=file)).fit(images)
    file.unlink()
    model.save(tmp_path / "model.npz")
    new = [pictures["coffee/coffee_13.png"], pictures["page/page_00.png"]]
    for each in (model, ic.ImageClusterer.load(tmp_path / "model.npz")):
        assert each.predict(images).tolist() == model.labels_.tolist()
        assert each.predict(new).tolist() == [model.result_.names.index("coffee"), -1]


def test_review_guesses_what_cluster_would(things, stand_in, tmp_path):
    sort(things)
    view = View(tmp_path / "out", result := ic.Result.load(tmp_path / "out"))
    stems = [Path(result.paths[view.image_of(at)]).stem for at in range(len(result.paths))]
    assert view.learning.question(view.table.known, []).names != []
    view.table.edit({view.image_of(stems.index("coins_00")): "Money"})
    lists = view.lists(view.table.known, view.level)["guessed"]
    guessed = {stems[at]: name for name, members in lists for at in members}
    rows = sort(things)[1]
    assert guessed == {
        x: y["name"] for x, y in rows.items() if y["name_source"] in ("words", "guessed")
    }
    assert len(set(guessed.values())) == 4


def test_a_level_of_as_many_clusters_as_words_forces_no_name(things, stand_in, tmp_path):
    words = "coffee, coins, whiteboard"
    sort(things, words=words)
    view = View(tmp_path / "out", ic.Result.load(tmp_path / "out"))
    view.level = view.result.levels.index(3)
    rows = sort(things, "-k", view.n_clusters(), words=words)[1]
    assert names_in(rows) == {"coffee": "coffee", "coins": "coins"}


@pytest.mark.slow
def test_the_page_shows_words_as_guesses_and_renames_their_group(things, stand_in, page):
    """The review runs in a process of its own, which finds all vectors in the cache."""
    sort(things)
    with reviewing(out := things.parent / "out") as (process, address):
        show(page, address)
        expect(page.locator("#totals")).to_contain_text("Confirmed 0")
        page.keyboard.press("q")
        assert step(page)[1]
        heading_of(page, "coffee").get_by_role("button", name="Rename").click()
        expect(page.locator("#naming")).to_contain_text("comes from your words")
        page.keyboard.type("Tea\n")
        settled(page)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert names_in(rows_of(out)) == BY_WORDS | {"coffee": "Tea"}
    assert json.loads((out / "summary.json").read_text())["settings"]["words"][0] == "Cats: chelsea"


def test_the_page_searches_by_words(things, stand_in, page):
    sort(things)
    show(page, served(things.parent / "out"))
    page.keyboard.type("/rocket\n")
    expect(page.locator(".heading").first).to_contain_text("Most like “rocket”")
    assert {Path(x).parent.name for x in files_in(page.locator("main"))[:6]} == {"rocket"}


def test_whatever_is_said_holds(things, stand_in, tmp_path):
    """Any few images, words, names, denials and k, in `cluster` and then in `assign`."""
    files, rng = sorted(things.glob("*/*")), np.random.default_rng(0)
    for _ in range(int(os.environ.get("IMGCLUSTER_STEPS", 8))):
        some = rng.choice(files, rng.choice([2, 3, 6, 14]), replace=False).tolist()
        words = rng.choice([*SUBJECTS[2:], "other"], rng.integers(2, 4), replace=False).tolist()
        said = {x: rng.choice([*words, "mine", "-1"]) for x in some[1 : rng.integers(1, 5)]}
        denied = {x: rng.choice(words) for x in some if x not in said and rng.random() < 0.2}
        rows = [f"{x},{name}," for x, name in said.items()]
        rows += [f"{x},,{name}" for x, name in denied.items()]
        (known := tmp_path / "names.csv").write_text("\n".join(["path,name,not", *rows, "x.png,,"]))
        k = rng.choice([None, len(words), len(words) + 2])
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = ic.cluster_folder(some, k, words=words, known=known)
            result.save(tmp_path / "model.npz")
            model = ic.ImageClusterer.load(tmp_path / "model.npz")
            assert model.predict(files[::9]).max() < result.n_clusters
        assert sorted(set(result.labels) - {-1}) == list(range(result.n_clusters))
        for path, label in zip(map(Path, result.paths), result.labels, strict=True):
            name = result.names[label] if label >= 0 else "-1"
            assert name == said.get(path, name) != denied.get(path, "")
            assert k != len(words) or path in said or name not in (None, "-1")

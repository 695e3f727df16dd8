"""--known with a folder that the user has sorted."""

import json
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from browsers import name_group, settled, show
from PIL import Image
from support import Tab, assert_refused, contents, reviewing, run, table

import imgcluster as ic

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")

FILED = ("astronaut", "coffee", "coins")


@pytest.fixture
def home(pictures, tmp_path, monkeypatch):
    """The first views of three subjects are sorted. Later ones of two, and rockets, are new."""
    monkeypatch.chdir(tmp_path)
    for name, picture in pictures.items():
        subject, number = Path(name).stem.split("_")
        if subject in FILED and int(number) < 9:
            path = Path("sorted", subject, "deep" * (number == "00"), Path(name).name)
        elif subject in ("coffee", "coins", "rocket"):
            path = Path("inbox", Path(name).name)
        else:
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        picture.save(path)
    return tmp_path


def names_in(out="out"):
    return {Path(row["path"]).stem: row["name"] for row in table(Path(out))}


def as_expected(stems):
    return {stem: kind if (kind := stem.split("_")[0]) in FILED else "" for stem in stems}


def file_inbox(*more):
    ended = run("cluster", "inbox", "-o", "out", "--known", "sorted", *more)
    assert ended.status == 0, ended
    return ended.stdout


def test_examples_apart_from_the_inputs_have_no_rows(home):
    assert "Used 3 names, given to 27 images" in file_inbox()
    assert names_in() == as_expected(path.stem for path in Path("inbox").iterdir())
    result = ic.Result.load("out")
    for level in map(result.at_level, result.levels):
        assert level.labels[level.medoid_indices].tolist() == list(range(level.n_clusters))
    assert (result.n_clusters, len(result.to_networkx())) == (3, 24)
    assert sorted(result.to_name(99)) == list(range(24))
    assert "Nothing has changed" in file_inbox()
    assert run("assign", "out", "sorted/astronaut", "-o", "more").status == 0
    assert set(names_in("more").values()) == {"astronaut"}


def test_examples_among_the_inputs_have_rows(home):
    Path("link").symlink_to("sorted")
    assert run("cluster", ".", "-o", "out", "--known", "link").status == 0
    assert names_in() == as_expected(names_in())
    sources = [row["name_source"] for row in table(Path("out"))]
    assert list(map(sources.count, ("given", "guessed", ""))) == [27, 10, 14]


def test_python_and_batch_jobs(home, pictures):
    result = ic.cluster_folder("inbox", known="sorted")
    found = {
        Path(x).stem: result.names[y] or ""
        for x, y in zip(result.paths, result.labels, strict=True)
    }
    assert found == as_expected(found) and len(found) == 24

    arrays = np.stack([pictures[f"coins/coins_{at}.png"].convert("RGB") for at in (10, 11, 12)])
    model = ic.ImageClusterer().fit(arrays, known="sorted")
    assert [model.result_.names[label] for label in model.labels_] == ["coins"] * 3
    assert model.result_.names[model.predict(["inbox/coffee_10.png"])[0]] == "coffee"

    Path("jobs.toml").write_text('[[job]]\npaths = "inbox"\nout = "out"\nknown = "sorted"\nk = 3')
    assert run("batch", "jobs.toml").status == 0
    assert set(names_in().values()) <= set(FILED)


def test_folders_that_give_no_name(home):
    for name in ("outliers", "cluster_004", ".hidden", "private"):
        Path("sorted", name).mkdir()
        shutil.copy("inbox/rocket_00.png", Path("sorted", name))
    shutil.copy("inbox/rocket_01.png", "sorted")
    shutil.move("inbox", "sorted/inbox")
    ended = run(
        "cluster", "sorted/inbox", "-o", "sorted/out", "--known", "sorted", "--exclude", "private"
    )
    assert "Used 3 names" in ended.stdout
    assert names_in("sorted/out") == as_expected(names_in("sorted/out"))
    assert_refused(
        run("cluster", "sorted", "-o", "o", "--known", "sorted/inbox"), "no named subfolder"
    )


def test_an_inbox_of_one_stranger_and_an_example_that_cannot_be_read(home, pictures):
    shutil.rmtree("inbox")
    Path("inbox").mkdir()
    next(x for name, x in pictures.items() if "page_00" in name).save("inbox/page.png")
    Path("sorted/coins/broken.png").write_text("?")
    assert "1 of the sorted images are not used" in (said := file_inbox())
    assert "so none has a name" in said
    assert names_in() == {"page": ""}
    assert run("export", "out", "dest").status == run("graph", "out", "g.graphml").status == 0


def test_the_newer_of_a_move_and_an_edit_wins(home):
    def cluster():
        return run("cluster", "inbox", "sorted", "-o", "out", "--known", "sorted").stdout

    cluster()
    with reviewing("out") as (process, address):
        Tab(address).name("tea", "coins_03")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    Path("inbox/coins_10.png").rename("sorted/coins/coins_10.png")
    assert "1 of the names in sorted were overruled" in cluster()
    assert names_in()["coins_03"] == "tea"
    Path("sorted/coins/coins_03.png").rename("sorted/coffee/coins_03.png")
    cluster()
    assert names_in()["coins_03"] == "coffee"
    assert "The last run took names from" in run("cluster", "inbox", "-o", "out").stdout


def test_review_learns_from_the_examples(home):
    file_inbox()
    with reviewing("out") as (process, address):
        tab = Tab(address)
        guessed = {
            name: len(own) for name, own in tab.name("ship", "rocket_00")[1]["guessed"] if own
        }
        question = json.loads(tab.ask(f"{tab.view}/question", {"skipped": []})[1])
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert guessed == {"coffee": 5, "coins": 5, "ship": 13}
    assert sorted(question["names"]) == [*FILED, "ship"]
    assert list(names_in().values()).count("ship") == 14
    assert "Warning" not in run("export", "out", "dest").stdout


@pytest.mark.parametrize("mode", ["copy", "symlink"])
def test_filing_night_after_night_adds_each_picture_once(home, mode):
    shutil.copy("sorted/coins/coins_02.png", "inbox/coins_again.png")
    before, nights = contents(home / "sorted"), []
    for _ in range(3):
        assert "had been sorted already" in file_inbox()
        flags = "--update", "--named-only", "--skip-duplicates", "--mode", mode
        assert run("export", "out", "sorted", *flags).status == 0
        nights.append(contents(home / "sorted"))
    added = {f"{kind}/{kind}_{at:02}.png" for kind in ("coffee", "coins") for at in range(9, 14)}
    assert nights[0] == nights[1] == nights[2]
    assert before.items() <= nights[0].items() and nights[0].keys() - before.keys() == added


def export_into_sorted():
    ended = run("export", "out", "sorted", "--update", "--named-only", "--skip-duplicates")
    assert ended.status == 0, ended
    return ended.stdout


def places_of(stem):
    return sorted(path.parent.name for path in Path("sorted").rglob(f"{stem}.png"))


def test_an_input_and_its_exported_copy_are_one_picture_whose_newer_name_wins(home):
    file_inbox()
    assert "alone" not in export_into_sorted()
    file_inbox()
    Path("out/known.csv").write_text("coins_10.png,coffee\n")
    assert "overruled" not in file_inbox()
    export_into_sorted()
    assert places_of("coins_10") == ["coffee"]
    file_inbox()
    Path("sorted/coffee/coins_10.png").rename("sorted/astronaut/coins_10.png")
    assert "1 of the names in known.csv were overruled" in file_inbox()
    assert names_in()["coins_10"] == "astronaut"


def test_a_copy_that_was_given_another_name_is_exported(home):
    shutil.copy("sorted/coins/coins_02.png", "inbox/again.png")
    file_inbox()
    Path("out/known.csv").write_text("again.png,coffee\n")
    file_inbox()
    export_into_sorted()
    assert places_of("again") == ["coffee"]


def test_odd_names_go_back_to_their_folders(home):
    Path("sorted/coins").rename("sorted/a:b")
    Path("sorted/coffee").rename("sorted/tea ")
    Path("out").mkdir()
    Path("out/known.csv").write_text("rocket_00.png,up/down\n")
    for _ in range(2):
        assert "overruled" not in file_inbox()
        export_into_sorted()
        assert set(names_in().values()) == {"a:b", "tea", "up/down"}
    assert (places_of("coins_12"), places_of("coffee_12")) == (["a:b"], ["tea "])
    assert len(list(Path("sorted").glob("[!.]*"))) == 4


def test_renaming_a_group_that_only_examples_have_named(home, page):
    file_inbox()
    with reviewing("out") as (process, address):
        show(page, address)
        name_group(page, "coins", "money")
        settled(page)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert list(names_in().values()).count("money") == 5


@pytest.mark.parametrize(("main", "filed"), [("Ann", ""), ("Bob", ""), ("Ann", "Bob/old.png")])
def test_a_folder_names_no_face_of_a_group_photo(data, tmp_path, monkeypatch, main, filed):
    monkeypatch.chdir(tmp_path)
    photos = {}
    for name, person in zip(("Ann", "Bob"), sorted(data.glob("folders/lfw/*")), strict=False):
        Path("sorted", name).mkdir(parents=True)
        photos[name], *others = sorted(person.iterdir())[:6]
        for file in others:
            shutil.copy(file, Path("sorted", name))
    sheet = Image.new("RGB", (600, 350))
    for at, name in enumerate(sorted(photos, key=lambda name: name != main)):
        sheet.paste(Image.open(photos[name]).resize((350 - 100 * at,) * 2), (350 * at, 0))
    Path("inbox").mkdir()
    sheet.save("inbox/both.png")
    if filed:
        shutil.copy("inbox/both.png", Path("sorted", filed))
    for _ in range(2):
        file_inbox("--faces")
        export_into_sorted()
        assert table(Path("out"))[0]["name"] == main
        assert places_of("both") == (["Ann"] if filed else ["Ann", "Bob"])


def test_a_rejection_holds_in_assign_although_the_picture_was_filed(home):
    file_inbox()
    export_into_sorted()
    Path("out/known.csv").write_text("coins_10.png,-1\n")
    file_inbox()
    run("assign", "out", "inbox/coins_10.png", "-o", "again")
    assert table(Path("again"))[0]["cluster"] == "-1"


def test_a_link_does_not_name_the_next_picture_at_its_target(home):
    file_inbox()
    run("export", "out", "sorted", "--named-only", "--mode", "symlink")
    Path("inbox/coins_11.png").chmod(0o600)
    Path("inbox/coins_10.png").write_bytes(Path("sorted/coffee/coffee_03.png").read_bytes())
    assert "1 of the sorted links give no name" in file_inbox()
    assert names_in()["coins_10"] == "coffee"


def test_of_one_picture_in_two_subfolders_the_later_filing_wins(home):
    for name in ("coins", "astronaut"):
        time.sleep(0.05)
        shutil.copy("inbox/coins_10.png", Path("sorted", name))
    assert "a later copy in another subfolder" in file_inbox()
    assert names_in()["coins_10"] == "astronaut"


def test_an_array_of_embeddings_cannot_cover_the_examples(home):
    with pytest.raises(ic.InputError, match="images of the sorted folder"):
        ic.cluster_folder("inbox", known="sorted", embeddings=np.eye(24))


def test_what_export_files_never_overrules_the_user(home):
    file_inbox()
    Path("out/known.csv").write_text("path,name,not\ncoins_10.png,coffee\ncoins_11.png,,coins\n")
    shutil.copy("inbox/coins_12.png", "sorted/astronaut")
    time.sleep(0.05)
    assert "first run" in export_into_sorted()
    file_inbox()
    names = names_in()
    assert (names["coins_10"], names["coins_12"]) == ("coffee", "astronaut")
    assert names["coins_11"] != "coins"


def test_commands_say_what_the_sorted_folder_means_for_them(home):
    run("cluster", "sorted", "inbox", "-o", "out", "--known", "sorted")
    assert "27 of these images were given" in run("evaluate", "out", "--truth", "folders").stderr
    Path("sorted/coins").rename("sorted/money")
    assert "no longer has the subfolder 'coins'" in run("export", "out", "dest").stdout


def sources_in(out="out"):
    return {Path(row["path"]).stem: row["name_source"] for row in table(Path(out))}


@pytest.mark.parametrize("mode", ["copy", "symlink", "hardlink"])
def test_an_exported_guess_stays_a_guess_and_is_mended(home, mode):
    def night(*flags):
        file_inbox(*flags)
        flags = "--update", "--named-only", "--skip-duplicates", "--mode", mode
        assert run("export", "out", "sorted", *flags).status == 0

    night("-k", 3)  # It forces the rockets into the three names.
    assert len(places_of("rocket_05")) == 1
    night()
    assert (sources_in()["coins_10"], sources_in()["rocket_05"]) == ("guessed", "")
    assert (places_of("coins_10"), places_of("rocket_05")) == (["coins"], [])


def test_an_exported_name_teaches_if_it_was_given_moved_or_is_all_that_is_left(home):
    Path("out").mkdir()
    Path("out/known.csv").write_text("rocket_00.png,ship\n")
    file_inbox()
    export_into_sorted()
    Path("sorted/coins/coins_10.png").rename("sorted/coffee/coins_10.png")
    Path("inbox/coins_11.png").unlink()
    shutil.rmtree("out")
    assert "given to 30 images" in file_inbox()
    given = {stem for stem, source in sources_in().items() if source == "given"}
    assert given == {"rocket_00", "coins_10"}
    Path("sorted/ship/rocket_00.png").unlink()
    file_inbox()
    assert names_in()["rocket_00"] == "ship"


def test_an_exported_guess_that_is_an_input_itself_stays_in_its_one_folder(home):
    file_inbox("-k", 3)
    export_into_sorted()
    (place,) = places_of("rocket_05")
    assert run("cluster", "inbox", "sorted", "-o", "out", "--known", "sorted").status == 0
    assert (names_in()["rocket_05"], sources_in()["rocket_05"]) == (place, "given")


def test_two_sorted_files_of_one_picture_are_pointed_out(home):
    assert "under another name" not in file_inbox()
    shutil.copy("sorted/coins/coins_03.png", "sorted/coffee/twin.png")
    assert "twin.png, which is also" in file_inbox()


def test_subfolders_that_cannot_be_meant_as_they_are_read(home):
    file_inbox()
    run("export", "out", "sorted")
    assert "gives no name" not in file_inbox()
    Path("sorted/astronaut").rename("sorted/Outliers")
    assert "Outliers gives no name" in file_inbox()
    Path("set").mkdir()
    Path("sorted").rename("set/train")
    assert "train instead" in run("cluster", "inbox", "-o", "other", "--known", "set").stdout


def test_export_counts_the_users_own_files_past_the_first_few(home):
    run("cluster", "sorted", "-o", "out", "--known", "sorted")
    run("assign", "out", "inbox", "-o", "new")
    said = run("export", "new", "sorted", "--update", "--named-only").stdout
    assert said.count("export did not put it there") == 10 and "and 6 more" in said


def test_export_says_what_stays_in_the_inbox_alone(home):
    shutil.copy("sorted/coins/coins_02.png", "inbox/again.png")
    Path("inbox/again.CR2").write_bytes(b"raw")
    file_inbox()
    said = export_into_sorted()
    assert "since they have no name: 14" in said and "--sidecars was not given: 1" in said


def test_two_inboxes_inside_the_sorted_folder(home):
    shutil.move("inbox", "sorted/in1")
    Path("sorted/in2").mkdir()
    shutil.move("sorted/in1/coins_10.png", "sorted/in2")
    ended = run("cluster", "sorted/in1", "sorted/in2", "-o", "out", "--known", "sorted")
    assert "none is guessed" in ended.stdout
    assert "none is guessed" not in run("cluster", "sorted", "-o", "o", "--known", "sorted").stdout


def test_an_input_that_lies_deep_in_its_own_folder_gets_no_copy(home):
    shutil.copy("sorted/coins/deep/coins_00.png", "inbox/again.png")
    assert run("cluster", "inbox", "sorted", "-o", "out", "--known", "sorted").status == 0
    assert run("export", "out", "sorted", "--update", "--named-only").status == 0
    assert (places_of("coins_00"), places_of("again")) == (["deep"], [])


def test_a_sorted_folder_of_which_nothing_can_be_read(home):
    Path("broken/a").mkdir(parents=True)
    Path("broken/a/x.png").write_text("?")
    assert_refused(run("cluster", "inbox", "-o", "o", "--known", "broken"), "None of the sorted")


def test_exporting_into_the_sorted_folder_changes_no_later_run(tmp_path, monkeypatch):
    """With a copy of most inputs there, each picture must not pass for a group of its own."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    kinds = rng.normal(size=(3, 16, 16, 3))
    for at in range(36):
        pixels = 128 + 25 * kinds[at % 3] + 35 * rng.normal(size=kinds[0].shape)
        path = Path(f"sorted/kind{at % 3}" if at < 6 else "inbox", f"{at}.png")
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(path)
    nights = []
    for _ in range(2):
        run("cluster", "inbox", "-o", "out", "--known", "sorted")
        run("export", "out", "sorted", "--update", "--named-only")
        nights.append((names_in(), contents(Path("sorted"))))
    assert nights[0] == nights[1]
    assert len(nights[0][1]) > 30

"""Names for some images, and edits by hand."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_refused, contents, groups, noisy, run, table

import imgcluster as ic
from imgcluster.export.folder_names import folder_names
from imgcluster.names.claims import keys_at
from imgcluster.names.known import Known
from imgcluster.names.learner import Guesses
from imgcluster.reading import batches

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def names_of(images, names, k=None):
    """Each image's name, cluster number or -1, from names by position."""
    known = [names.get(at) for at in range(len(images))]
    result = ic.ImageClusterer(k).fit(images, known=known).result_
    return [
        label if label < 0 else result.names[label] or label for label in result.labels.tolist()
    ]


def test_the_rest_follows_and_unnamed_groups_are_still_found(views, subjects):
    found = names_of(views, {0: "people", 14: "people", 28: "cat"})
    assert found[:42] == ["people"] * 28 + ["cat"] * 14
    assert groups(found[42:]) == groups(subjects[42:])


@pytest.mark.parametrize("k", [2, 3, 9])
def test_k_counts_the_names(views, k):
    found = names_of(views, {0: "a", 28: "b"}, k)
    assert (len(set(found)), found[0], found[28]) == (k, "a", "b")
    with pytest.raises(ic.InputError, match="2 names"):
        names_of(views, {0: "a", 28: "b"}, 1)


def test_one_moved_image_does_not_take_its_cluster_along(views):
    found = names_of(views, dict.fromkeys(range(15), "a"))
    assert [name == "a" for name in found] == [True] * 15 + [False] * 69


def test_confirming_one_cluster_of_a_name_leaves_it_the_other(views):
    few = {0: "a", 14: "a", 28: "b", 42: "c"}
    assert names_of(views, few | dict.fromkeys(range(14), "a")) == names_of(views, few)


def test_confirming_one_name_takes_no_cluster_from_another():
    """The first cluster is small and mixed, and holds an example of each name."""
    labels, n = np.repeat(range(4), [6, 40, 40, 40]), 126
    yes = np.ones(n, bool)
    guesses = Guesses.unworded(labels.clip(1) - 1, np.zeros(n), yes, ~yes, None)
    few = {0: "a", 1: "b", 2: "c", 6: "a", 46: "b", 86: "c"}
    for names in (few, few | dict.fromkeys(range(3, 46), "a")):
        assert keys_at(labels, Known.of(n, names), guesses)[6:].tolist() == list(labels[6:] - 1)


@pytest.mark.slow
@given(
    st.lists(st.integers(0, 99), min_size=2, max_size=50, unique=True),
    st.dictionaries(st.integers(1, 49), st.sampled_from(["a", "b", "c", -1]), max_size=12),
)
def test_names_hold_at_every_level(pictures, picks, names):
    images = [np.asarray(picture.convert("L")) for picture in pictures.values()]
    images += list(noisy(np.array(images[:2]), 7))  # Two bursts.
    known = [names.get(at) for at in range(len(picks))]
    result = ic.ImageClusterer().fit([images[at] for at in picks], known=known).result_
    for level in map(result.at_level, result.levels):
        assert level.labels[level.medoid_indices].tolist() == list(range(level.n_clusters))
        assert sorted(filter(None, level.names)) == sorted(set(known) - {None, -1})
        for label, name in zip(level.labels, known, strict=True):
            assert name in (None, level.names[label] if label >= 0 else -1)


def test_a_few_names_say_whether_colour_or_shape_matters(views, subjects):
    tints = np.arange(84) % 2
    images = views[..., None] * np.array([[1, 0.6, 0.6], [0.6, 0.8, 1]])[tints, None, None]
    examples = [start + step for start in range(0, 84, 14) for step in (0, 1)]
    for truth in (tints, subjects):
        found = names_of(images, {at: f"n{truth[at]}" for at in examples}, len(set(truth)))
        assert found == [f"n{label}" for label in truth]


def test_wrong_lists(views):
    with pytest.raises(ic.InputError, match="list of 84"):
        ic.ImageClusterer().fit(views, known=["a"])


KNOWN = "File;Name\r\ncoins_00.png;=1+1\r\ncoffee\\coffee_00.png;../Café\r\n"
KNOWN += "rocket_00.png;-1\r\ngone.png;x\r\n"


def test_names_reach_every_output(out, folder, tmp_path, monkeypatch):
    (out / "known.csv").write_bytes(written := KNOWN.encode("utf-16"))
    with monkeypatch.context() as patched:
        patched.delattr(batches, "read_one")  # No image is decoded again.
        ended = run("cluster", folder, "-o", out)
    assert "1 of the known names fit no image, such as for gone.png" in ended.stdout
    assert (out / "known.csv").read_bytes() == written
    rows = {Path(row["path"]).stem: row for row in table(out)}
    assert (rows["coins_09"]["name"], rows["coffee_09"]["name"]) == ("'=1+1", "../Café")
    assert (rows["rocket_00"]["status"], rows["rocket_01"]["status"]) == ("outlier", "ok")
    summary = json.loads((out / "summary.json").read_text())
    assert {cluster["name"] for cluster in summary["clusters"]} == {None, "=1+1", "../Café"}
    run("assign", out, folder / "coffee", "-o", tmp_path / "placed")
    assert all(row["name"] == "../Café" for row in table(tmp_path / "placed"))
    assert all(row["nearest"] == row["path"] for row in table(tmp_path / "placed"))
    run("export", out, tmp_path / "sorted")
    places = {Path(name).stem: Path(name).parent.name for name in contents(tmp_path / "sorted")}
    assert (len(places), places["coins_09"], places["coffee_09"][:7]) == (86, "=1+1", "__Café-")


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"coins_00.png,a\ncoins_00.png,b\n", "two labels"), (b"coins_00.png,Caf\xe9\n", "not UTF-8")],
)
def test_unusable_tables(folder, tmp_path, content, words):
    (tmp_path / "k.csv").write_bytes(content)
    assert_refused(
        run("cluster", folder, "-o", tmp_path / "o", "--known", tmp_path / "k.csv"), words
    )


@given(st.lists(st.text("aA./\\ \n:é", min_size=1, max_size=4), unique=True))
def test_folder_names_are_safe_and_distinct(names):
    folders = folder_names([*names, None, "Outliers", "cluster_000", "CON", "x" * 999])
    assert len({folder.casefold() for folder in folders}) == len(names) + 6
    for folder in folders:
        assert not set(folder) & set("/\\:\n")
        assert folder == folder.strip(". ")
        assert folder != "CON"
        assert len(folder.encode()) < 255


def test_an_edited_table_is_never_lost(out, folder, tmp_path):
    coins, rocket = (
        {Path(r["path"]).parent.name: r["cluster"] for r in table(out)}[n]
        for n in ("coins", "rocket")
    )
    edited = (
        (out / "clusters.csv")
        .read_bytes()
        .replace(f'png",{coins},'.encode(), f'png",{rocket},'.encode())
    )
    (out / "clusters.csv").write_bytes(edited)
    assert_refused(run("export", out, tmp_path / "sorted"), "known.csv")
    assert "kept as clusters-edited-1.csv" in run("cluster", folder, "-o", out).stdout
    assert (out / "clusters-edited-1.csv").read_bytes() == edited
    shutil.copy(out / "clusters-edited-1.csv", out / "known.csv")
    ended = run("cluster", folder, "-o", out)
    assert ("in 5 clusters" in ended.stdout, "by hand" in ended.stdout) == (True, False)


def test_a_batch_job_runs_again_when_its_names_change(folder, tmp_path):
    (tmp_path / "jobs.toml").write_text('[[job]]\npaths = "images"\nout = "out"\n')
    run("batch", tmp_path / "jobs.toml")
    (tmp_path / "out" / "known.csv").write_text("coins_00.png,money\n")
    assert "up to date" not in run("batch", tmp_path / "jobs.toml").stdout
    assert "money" in ic.Result.load(tmp_path / "out").names


def test_evaluate_lists_the_misplaced_and_scores_every_level(out, pictures, tmp_path):
    rows = [f"{name},{name.split('/')[0]}\n" for name in pictures]
    (tmp_path / "truth.csv").write_text(
        "".join(rows).replace("coins_03.png,coins", "coins_03.png,x")
    )
    command = "evaluate", out, "--truth", tmp_path / "truth.csv", "--misplaced"
    assert "coins_03.png: is under x, but seems to be coins" in run(*command).stdout
    scores = json.loads(run(*command, "--json").stdout)
    assert len(scores["misplaced"]) == round(86 * scores["r_e"]) == 1
    assert [level["level"] for level in scores["levels"]] == ic.Result.load(out).levels


def test_hashes_are_not_taken_for_names(out, folder):
    (out / "known.csv").write_text(f"path,hash\ncoins/coins_00.png,{'ab' * 16}\n")
    assert_refused(run("cluster", folder, "-o", out), "Add a column headed name")

"""find, by example and by words."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from freeze_release import portraits
from PIL import Image
from support import assert_refused, run

import imgcluster as ic
from imgcluster.names import seeing
from imgcluster.networks import built_in, opening
from imgcluster.similarity.measure import as_items

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def subjects_of(printed):
    return [Path(line).parent.name for line in printed.splitlines()]


@pytest.mark.parametrize("options", [{}, {"any_orientation": True}, {"preset": "paper"}])
def test_the_order_is_that_of_the_whole_table_of_distances(views, options):
    result = ic.ImageClusterer(**options).fit(views[::2]).result_
    model = result.model
    distances = model.measure.table(as_items(result.thumbnails, model.vectors))[-1]
    for query in (41, views[82], Image.fromarray(views[82])):
        images, scores = zip(*result.find(query, 99), strict=True)
        assert (images[0], sorted(images)) == (41, list(range(42)))
        assert list(scores) == sorted(scores, reverse=True)
        np.testing.assert_allclose(scores, 1 / (1 + distances[list(images)]), atol=0.01)


def test_a_picture_from_outside(folder, tmp_path):
    query = (folder / "coins" / "coins_05.png").rename(tmp_path / "query.png")
    run("cluster", folder, "-o", out := tmp_path / "out")
    ended = run("find", out, query, "-n", 13)
    assert (subjects_of(ended.stdout), ended.stderr) == (["coins"] * 13, "")
    listed = json.loads(run("find", out / "result.npz", query, "--json").stdout)
    assert [x["path"] for x in listed[:13]] == ended.stdout.splitlines()
    assert (len(listed), listed[12]["score"] > listed[13]["score"]) == (20, True)


def test_paths_are_where_the_files_are_now(out, folder, tmp_path):
    (moved := tmp_path / "moved").mkdir()
    folder.rename(moved / "images"), out.rename(moved / "out")
    query = moved / "images" / "coins" / "coins_05.png"
    first, second = run("find", moved / "out", query, "-n", 2).stdout.splitlines()
    assert first == str(query)
    for spoil in (lambda: shutil.copy(query, second), lambda: os.unlink(second)):
        spoil()
        assert "1 of these have gone or changed" in run("find", moved / "out", query).stderr


def test_a_picture_comes_before_its_copies(folder):
    copy = shutil.copy(first := folder / "coins" / "coins_05.png", folder / "twice.png")
    result = ic.cluster_folder(folder)
    for one, other in ((first, copy), (copy, first)):
        assert [result.paths[at] for at, _ in result.find(one, 2)] == [str(one), str(other)]


def test_without_its_network_a_result_is_still_searched(things, pictures, monkeypatch):
    result = ic.cluster_folder(things, photos=True)

    def unavailable(name):
        raise built_in.UnavailableError("It is not here.")

    monkeypatch.setattr(opening, "_runners", {})
    monkeypatch.setattr(opening, "graph_of", unavailable)
    assert result.find(result.paths[3], 1) == [(3, pytest.approx(1, abs=1e-3))]
    with pytest.warns(UserWarning, match="without the network"):
        found = result.find(pictures["rocket/rocket_13.png"], 3)
    assert {Path(result.paths[at]).parent.name for at, _ in found} == {"rocket"}


@pytest.mark.parametrize("flags", [(), ("--words", "coffee")])
def test_by_words_in_any_result(things, stand_in, tmp_path, monkeypatch, flags):
    monkeypatch.setattr(seeing, "ALL_UP_TO", 14)
    run("cluster", things, "-o", out := tmp_path / "out", *flags)
    for word in ("coins", "rocket"):
        ended = run("find", out, "--words", f"The {word}!", "-n", 6)
        assert (subjects_of(ended.stdout), stand_in.n_seen) == ([word] * 6, 14)
    result = ic.Result.load(out)
    assert [result.paths[at] for at, _ in result.find(words="rocket", n=6)] == ended.stdout.split()


def test_wrong_calls(out, folder, tmp_path, views, stand_in):
    (text := tmp_path / "a.png").write_text("no picture")
    assert_refused(run("find", out), "either a picture or words")
    assert_refused(run("find", out, text, "--words", "cat"), "either a picture")
    assert_refused(run("find", out, "cat"), "use --words")
    assert_refused(run("find", out, text), "Cannot use")
    assert_refused(run("find", out, folder), "is a folder")
    assert_refused(run("find", out, "--words", " ?"), "one phrase")
    vectors = np.random.default_rng(0).normal(size=(9, 4))
    result = ic.ImageClusterer(embeddings=vectors).fit(views[:9]).result_
    assert result.find(4, 1)[0][0] == 4
    for call, message in (
        (lambda: result.find(views[20]), "your embeddings"),
        (lambda: result.find(9), "no image 9"),
        (lambda: result.find(words="cat"), "cannot be read again"),
    ):
        with pytest.raises(ic.InputError, match=message):
            call()


@pytest.mark.slow
def test_faces(pictures):
    photos = portraits()[0]
    result = ic.ImageClusterer(faces=True).fit(photos[1:]).result_
    inputs = [result.inputs[at] for at, _ in result.find(photos[0], 99)]
    assert sorted(inputs) == sorted(set(result.inputs))
    with pytest.raises(ic.InputError, match="No face"):
        result.find(pictures["gravel/gravel_00.png"])
    with pytest.raises(ic.InputError, match="who a person is"):
        result.find(words="a man")

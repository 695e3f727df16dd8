"""What earlier releases stored. scripts/freeze_release.py made it, and it is never rewritten."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from freeze_release import OPTIONS, described
from support import groups, noisy, run, table

import imgcluster as ic

RELEASED = Path(__file__).with_name("released")


@pytest.fixture
def release(tmp_path):
    """The files of format 1, as if they had been made in this folder."""
    root = tmp_path / "release"
    shutil.unpack_archive(RELEASED / "format_1.zip", root)
    made_in = expected(root)["root"].encode()
    for folder in ("out", "assigned"):
        for file in (root / folder / "clusters.csv", root / folder / "summary.json"):
            file.write_bytes(file.read_bytes().replace(made_in, bytes(root)))
        arrays = dict(np.load(root / folder / "result.npz"))
        header = arrays.pop("header").tobytes().replace(made_in, bytes(root))
        np.savez(root / folder / "result.npz", header=np.frombuffer(header, np.uint8), **arrays)
    return root


def expected(root):
    return json.loads((root / "expected.json").read_text())


@pytest.mark.parametrize("name", OPTIONS)
def test_models_open_whole_and_predict_as_they_did(release, name):
    new = np.load(release / "new.npz")
    given = new["embeddings"] if name == "embeddings" else None
    ic.ImageClusterer.load(release / f"{name}.npz").save(release / "saved again.npz")
    for file in (f"{name}.npz", "saved again.npz"):
        model = ic.ImageClusterer.load(release / file)
        predicted = model.predict(new["images"], embeddings=given).tolist()
        assert described(model.result_) | {"predicted": predicted} == expected(release)[name]
        assert OPTIONS[name].items() <= model.get_params().items()
    assert model.result_.decision_graph().axes[0].collections
    assert model.result_.contact_sheet().axes[0].images


@pytest.mark.parametrize("name", ["out", "assigned"])
def test_output_folders_open_and_export(release, name):
    assert described(ic.Result.load(release / name)) == expected(release)[name]
    assert run("evaluate", release / name, "--truth", "folders").status == 0
    assert run("export", release / name, release / "sorted").status == 0
    placed = {file.name: file.parent.name for file in (release / "sorted").glob("*/*")}
    rows = [row for row in table(release / name) if row["cluster"]]
    assert placed == {
        Path(row["path"]).name: f"cluster_00{row['cluster']}".replace("cluster_00-1", "outliers")
        for row in rows
    }


def test_an_output_folder_can_be_assigned_to(release):
    assert run("assign", release / "out", release / "new", "-o", release / "again").status == 0
    for now, then in zip(table(release / "again"), table(release / "assigned"), strict=True):
        assert float(now.pop("distance")) == pytest.approx(float(then.pop("distance")), abs=2e-4)
        assert then.items() <= now.items()


def test_an_output_folder_can_be_clustered_into_again(release):
    for out in ("out", "fresh"):
        assert run("cluster", release / "images", "-o", release / out).status == 0
    assert table(release / "out") == table(release / "fresh")


def test_a_model_of_gratings():
    waves = 128 + 100 * np.sin(np.arange(32) * np.linspace(0.9, 1.2, 6)[:, None])
    upright = np.repeat(waves[:, None], 32, 1).astype(np.uint8)
    model = ic.ImageClusterer.load(RELEASED / "gratings_1.npz")
    assert groups(model.labels_) == groups([0] * 6 + [1] * 6)
    gratings = np.r_[upright, upright.transpose(0, 2, 1)]
    assert np.array_equal(model.predict(noisy(gratings, 1)), model.labels_)


def test_a_changed_original_is_noticed_by_its_thumbnail(release):
    shutil.copy(release / "images" / "20.png", release / "images" / "00.png")
    ended = run("export", release / "out", release / "sorted")
    assert (ended.status, "00.png: changed" in ended.stderr) == (2, True)

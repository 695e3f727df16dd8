"""Levels, figures, graphs and stored files."""

import io
import json

import networkx
import numpy as np
import pytest
from PIL import Image

import imgcluster as ic


@pytest.fixture(scope="module")
def model(pictures):
    return ic.ImageClusterer().fit(pictures.values())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")
def test_a_level_equals_a_fit_with_that_k():
    rng = np.random.default_rng(0)
    vectors, blank = np.c_[rng.random((400, 2)), np.ones(400)], np.zeros((400, 2, 2))
    result = ic.ImageClusterer(embeddings=vectors).fit(blank).result_
    assert len(result.levels) > 1
    for k in result.levels:
        fitted = ic.ImageClusterer(k, embeddings=vectors).fit(blank)
        assert np.array_equal(result.at_level(k).labels, fitted.labels_)
    with pytest.raises(ValueError, match="Choose from"):
        result.at_level(399)


def test_members_start_with_the_medoid(model):
    for cluster, medoid in enumerate(model.medoid_indices_):
        members = model.result_.members(cluster)
        assert members[0] == medoid
        assert sorted(members) == np.flatnonzero(model.labels_ == cluster).tolist()


def test_figures_and_the_notebook_view(model):
    sheet, graph = model.result_.contact_sheet(), model.result_.decision_graph()
    titles = [label.get_text() for label in sheet.axes[0].get_yticklabels()]
    assert titles == [*(f"Cluster {n} (14)" for n in range(6)), "Outliers (2)"]
    assert [len(dots.get_offsets()) for dots in graph.axes[0].collections] == [84, 6, 2]
    for figure in (sheet, graph):
        figure.savefig(buffer := io.BytesIO())
        assert np.asarray(Image.open(buffer)).std() > 10
    assert model.result_._repr_html_().count("<img") == 6 * 10 + 2


def test_the_neighbour_graph(model, tmp_path):
    graph = model.result_.to_networkx()
    assert [graph.nodes[n]["cluster"] for n in range(86)] == model.labels_.tolist()
    assert min(degree for _, degree in graph.degree) >= 10
    model.result_.write_graphml(tmp_path / "graph.graphml")
    assert networkx.utils.edges_equal(
        networkx.read_graphml(tmp_path / "graph.graphml", node_type=int).edges(data=True),
        graph.edges(data=True),
    )


def test_a_saved_model_predicts_alike_and_holds_no_pickle(model, pictures, tmp_path):
    model.save(tmp_path / "model")
    loaded = ic.ImageClusterer.load(tmp_path / "model")
    new = [picture.rotate(2) for picture in pictures.values()][::5]
    assert np.array_equal(loaded.labels_, model.labels_)
    assert np.array_equal(loaded.predict(new), model.predict(new))
    with np.load(tmp_path / "model", allow_pickle=False) as arrays:
        assert all(not array.dtype.hasobject for array in arrays.values())


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: data[:9000] + bytes(100) + data[9100:],
        lambda data: b"",
        lambda data: b"text",
    ],
)
def test_a_damaged_file(model, tmp_path, damage):
    model.save(file := tmp_path / "model.npz")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(ic.InputError, match="is damaged or is not"):
        ic.ImageClusterer.load(file)


def test_a_newer_file(tmp_path):
    header = json.dumps({"kind": "result", "format_version": 99}).encode()
    np.savez(tmp_path / "model.npz", header=np.frombuffer(header, np.uint8))
    with pytest.raises(ic.InputError, match=r"version 99.*Upgrade"):
        ic.ImageClusterer.load(tmp_path / "model.npz")

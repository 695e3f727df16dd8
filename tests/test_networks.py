"""--photos with the real network, and --network with small ones built here."""

import json
import pickle

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from PIL import Image
from skimage import data
from support import assert_refused, groups, run, run_python

import imgcluster as ic
from imgcluster.similarity.networks import efficientnet, network
from imgcluster.similarity.networks.network import WEIGHTS, Network


def test_the_built_in_network_knows_a_cat_and_an_espresso():
    tensors, runner = efficientnet.read_tensors(WEIGHTS.read()), network._runner(None, "test")
    for photo, imagenet_class in ((data.chelsea(), 285), (data.coffee(), 967)):
        last = runner.vector(Image.fromarray(photo), 1)[:1280]
        assert (tensors["_fc.weight"] @ last).argmax() == imagenet_class


def test_weights_are_checked_and_hold_only_tensors():
    with pytest.raises(ic.InputError, match="not the expected file"):
        WEIGHTS._replace(sha256="0").read()
    with pytest.raises(pickle.UnpicklingError, match="not a tensor"):
        efficientnet.read_tensors(pickle.dumps(print))


@pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")
def test_photos_groups_what_structure_cannot(tmp_path):
    rng, images = np.random.default_rng(0), []
    for name in ("brick", "grass", "gravel", "hubble_deep_field"):
        photo = Image.fromarray(getattr(data, name)()).convert("L")
        images += [photo.crop((x, y, x + 128, y + 128)) for x, y in rng.integers(380, size=(12, 2))]
    truth, model = np.repeat(np.arange(4), 12), ic.ImageClusterer(4, cues=["structure"])
    assert groups(model.fit(images).labels_) != groups(truth)
    assert groups(model.set_params(photos=True).fit(images).labels_) == groups(truth)
    model.save(tmp_path / "model.npz")
    assert np.array_equal(
        ic.ImageClusterer.load(tmp_path / "model.npz").predict(images), model.labels_
    )


@pytest.mark.parametrize(("flag", "module"), [("--photos", "onnxruntime"), ("--faces", "dlib")])
def test_a_flag_without_its_extra(folder, tmp_path, flag, module):
    code = (
        f"import sys; sys.modules['{module}'] = None; from imgcluster.cli.main import main; main()"
    )
    ended = run_python(code, "cluster", folder, "-o", tmp_path / "out", flag)
    assert_refused(ended, f'pip install ".[{flag[2:]}]"')


def write_network(path, shape, nodes, kind=TensorProto.FLOAT, constants=()):
    given = helper.make_tensor_value_info("x", kind, shape)
    made = helper.make_tensor_value_info("y", TensorProto.FLOAT, None)
    cast = helper.make_node("Cast", ["x"], ["pixels"], to=TensorProto.FLOAT)
    graph = helper.make_graph([cast, *nodes], "test", [given], [made], list(constants))
    onnx.save(
        helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8), path
    )
    return str(path)


FLATTEN = [helper.make_node("Flatten", ["pixels"], ["y"])]


@pytest.mark.parametrize(
    ("shape", "kind", "expected"),
    [
        (["n", 3, 6, 8], TensorProto.FLOAT, lambda p: (p / 255 - 0.5).transpose(2, 0, 1)),
        ([2, 6, 8, 3], TensorProto.FLOAT16, lambda p: p / 255 - 0.5),
        ([1, 6, 8, 3], TensorProto.UINT8, lambda p: p),
    ],
)
def test_size_layout_and_type_come_from_the_file(photo, tmp_path, shape, kind, expected):
    path = write_network(tmp_path / "a.onnx", shape, FLATTEN, kind)
    (tmp_path / "a.json").write_text('{"image_mean": [0.5, 0.5, 0.5], "image_std": 0.25}')
    wanted = expected(np.asarray(photo.resize((8, 6)), float)).ravel()
    found = Network.at(path).describe(photo, any_orientation=False)
    assert found == pytest.approx(wanted / np.linalg.norm(wanted), abs=1e-3)


def test_a_map_of_any_size_is_pooled(tmp_path):
    filters = numpy_helper.from_array(np.random.default_rng(0).random((5, 3, 3, 3), "f4"), "w")
    nodes = [helper.make_node("Conv", ["pixels", "w"], ["y"])]
    path = write_network(tmp_path / "a.onnx", ["n", 3, "h", "w"], nodes, constants=[filters])
    assert Network.at(path).length == 5


def test_files_that_are_no_image_networks(folder, tmp_path):
    (tmp_path / "text.onnx").write_text("text")
    write_network(tmp_path / "words.onnx", [1, 77], FLATTEN, TensorProto.INT64)
    for name, words in (
        ("text", "not an image network"),
        ("words", "[1, 77]"),
        ("no", "not exist"),
    ):
        ended = run("cluster", folder, "-o", tmp_path / "o", "--network", tmp_path / f"{name}.onnx")
        assert_refused(ended, words)


def test_a_result_remembers_its_network(folder, tmp_path, monkeypatch):
    out, own = tmp_path / "out", write_network(tmp_path / "a.onnx", [1, 3, 8, 8], FLATTEN)
    other = write_network(tmp_path / "b.onnx", [1, 8, 8, 3], FLATTEN)
    assert run("cluster", folder, "-o", out, "--network", own).status == 0
    assert json.loads((out / "summary.json").read_text())["cues"]["network"] > 0.1
    with monkeypatch.context() as patched:
        patched.delattr(Network, "describe")  # Its vectors are cached.
        assert run("cluster", folder, "-o", out, "--network", own, "-k", 6).status == 0
    assign = "assign", out, folder / "coins", "-o", tmp_path / "placed"
    assert "in 1 cluster" in run(*assign).stdout
    assert_refused(run(*assign, "--network", other), "is not that network")
    (tmp_path / "a.onnx").rename(tmp_path / "moved.onnx")
    assert_refused(run(*assign), "Give its path with --network")
    assert run(*assign, "--network", tmp_path / "moved.onnx").status == 0

"""EfficientNet, and --network with small networks built here."""

import hashlib
import json
import os
import pickle
import random

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper
from PIL import Image
from skimage import data
from support import assert_refused, run, run_python, table

import imgcluster as ic
from imgcluster.cues.network import Network
from imgcluster.networks import efficientnet, fetching
from imgcluster.networks.weights import EFFICIENTNET
from imgcluster.reading.decode import digest_of
from imgcluster.store.older_models import Format2Network


def test_efficientnet_knows_a_cat_and_an_espresso():
    tensors = efficientnet.read_tensors(fetching.read(EFFICIENTNET, *EFFICIENTNET.files))
    for photo, imagenet_class in ((data.chelsea(), 285), (data.coffee(), 967)):
        last = Network.at(EFFICIENTNET.name).vector(Image.fromarray(photo), False)[:1280]
        assert (tensors["_fc.weight"] @ last).argmax() == imagenet_class


def test_its_weights_may_hold_only_tensors():
    with pytest.raises(pickle.UnpicklingError, match="not a tensor"):
        efficientnet.read_tensors(pickle.dumps(print))


@pytest.mark.parametrize(("flag", "module"), [("--photos", "onnxruntime"), ("--faces", "dlib")])
def test_a_flag_without_its_extra(folder, tmp_path, flag, module):
    code = (
        f"import sys; sys.modules['{module}'] = None; from imgcluster.cli.main import main; main()"
    )
    ended = run_python(code, "cluster", folder, "-o", tmp_path / "out", flag)
    assert_refused(ended, f'pip install ".[{flag[2:]}]"')


def write_network(path, shape, nodes, kind=TensorProto.FLOAT, constants=()):
    taken = helper.make_tensor_value_info("x", kind, shape)
    made = helper.make_tensor_value_info("y", TensorProto.FLOAT, None)
    cast = helper.make_node("Cast", ["x"], ["pixels"], to=TensorProto.FLOAT)
    graph = helper.make_graph([cast, *nodes], "test", [taken], [made], list(constants))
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
    found = Network.at(path).vector(photo, any_orientation=False)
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
        patched.delattr(Network, "vector")  # Its vectors are cached.
        assert run("cluster", folder, "-o", out, "--network", own, "-k", 6).status == 0
    assign = "assign", out, folder / "coins", "-o", tmp_path / "placed"
    assert "in 1 cluster" in run(*assign).stdout
    assert_refused(run(*assign, "--network", other), "is not that network")
    (tmp_path / "a.onnx").rename(tmp_path / "moved.onnx")
    assert_refused(run(*assign), "Give its path with --network")
    assert run(*assign, "--network", tmp_path / "moved.onnx").status == 0


def convolution(path, seed, shape=("n", 3, 16, 16), after=(), text=False, **saving):
    """Eight random filters. `after` are further nodes, from "map" to "image_embeds"."""
    filters = np.random.default_rng(seed).normal(size=(8, 3, 4, 4)).astype("f4")
    nodes = [helper.make_node("Conv", ["x", "w"], ["sums"], strides=[4, 4])]
    nodes.append(helper.make_node("Relu", ["sums"], ["map" if after else "image_embeds"]))
    inputs = [helper.make_tensor_value_info("x", TensorProto.FLOAT, shape)]
    inputs += [helper.make_tensor_value_info("input_ids", TensorProto.INT64, ["m", 77])] * text
    made = [helper.make_tensor_value_info("image_embeds", TensorProto.FLOAT, None)]
    weights = [numpy_helper.from_array(filters, "w")]
    graph = helper.make_graph([*nodes, *after], "test", inputs[::-1], made, weights)
    path.with_suffix(".data").unlink(missing_ok=True)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    onnx.save(model, path, **saving)
    return Network.at(str(path))


def test_weights_in_a_second_file_are_part_of_a_network(tmp_path):
    apart = {"save_as_external_data": True, "location": "a.data", "size_threshold": 0}
    first, second = (convolution(tmp_path / "a.onnx", seed, **apart) for seed in (0, 1))
    assert first.identity != second.identity
    with pytest.raises(ic.InputError, match="is not that network"):
        first.reopened(None)


def test_a_map_with_channels_last_and_a_text_half_change_nothing(photo, tmp_path):
    last = [helper.make_node("Transpose", ["map"], ["image_embeds"], perm=[0, 2, 3, 1])]
    plain, *others = (
        convolution(tmp_path / f"{at}.onnx", 0, **options).vector(photo, False)
        for at, options in enumerate([{}, {"after": last}, {"text": True}])
    )
    assert np.allclose(others, plain, atol=1e-6)


@pytest.mark.parametrize(
    ("config", "size", "expected"),
    [
        ({"do_rescale": False, "do_normalize": False, "size": 6}, (6, 6), lambda p: p),
        ({"do_rescale": False, "size": {"height": 4, "width": 7}}, (7, 4), lambda p: p - 0.5),
        ({"size": {"shortest_edge": 9}, "crop_size": 5}, (5, 5), lambda p: p / 255 - 0.5),
        ({"rescale_factor": 1 / 64, "size": 5}, (5, 5), lambda p: p / 64 - 0.5),
    ],
)
def test_a_hugging_face_config_is_obeyed(photo, tmp_path, config, size, expected):
    path = write_network(tmp_path / "a.onnx", ["n", 3, "h", "w"], FLATTEN)
    (tmp_path / "a.json").write_text(json.dumps({"image_mean": 0.5, "image_std": 2} | config))
    wanted = expected(np.asarray(photo.resize(size), float)).transpose(2, 0, 1).ravel()
    found = Network.at(path).vector(photo, any_orientation=False)
    assert found == pytest.approx(wanted / np.linalg.norm(wanted), abs=1e-5)


def test_a_network_that_format_2_recorded_is_still_recognised(tmp_path):
    network = convolution(path := tmp_path / "a.onnx", 0)
    digest = hashlib.sha256(path.read_bytes()).digest()[:16]
    recorded = Format2Network(hashlib.sha256(digest + b"{}").hexdigest(), network.length, str(path))
    assert recorded.reopened(None).identity == network.identity


CHANGES = st.sampled_from(
    ["add", "edit", "remove", "swap", "weights", "config", "gray", "network", "turns", "name", "k"]
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=6)
@given(
    st.lists(st.lists(CHANGES, min_size=1, max_size=3), min_size=2, max_size=4), st.integers(0, 99)
)
@pytest.mark.slow
def test_a_rerun_equals_a_fresh_run(tmp_path_factory, pictures, nights, seed):
    rng = random.Random(seed)
    root, spare = tmp_path_factory.mktemp("rerun"), list(pictures.values())
    (images := root / "images").mkdir()
    rng.shuffle(spare)
    for number in range(24):
        spare.pop().save(images / f"{number}.bmp")
    apart = {"save_as_external_data": True, "location": "a.data", "size_threshold": 0}
    options = {"network": convolution(root / "a.onnx", 0, **apart).path, "known": root / "k.csv"}
    (root / "k.csv").write_text("path,name,hash\n")
    ic.cluster_folder(images, out=root / "kept", **options)
    for night, changes in enumerate(nights):
        for change in changes:
            a, b = rng.sample(sorted(images.iterdir()), 2)
            before, seed = a.stat(), rng.randrange(999)
            if change in ("add", "edit"):  # An edit keeps the size and the time.
                spare.pop().convert(Image.open(a).mode).save(a if change == "edit" else f"{a}.bmp")
                os.utime(a, ns=(before.st_atime_ns, before.st_mtime_ns))
            elif change == "remove":
                a.unlink()
            elif change == "swap":
                a.rename(root / "x"), b.rename(a), (root / "x").rename(b)
            elif change == "weights":
                convolution(root / "a.onnx", seed, **apart)
            elif change == "config":
                (root / "a.json").write_text(json.dumps({"mean": seed / 999, "std": 1}))
            elif change == "name":
                with open(root / "k.csv", "a") as file:
                    print(a.name, "ab"[seed % 2], digest_of(str(a)).hex(), sep=",", file=file)
            elif change == "network":
                options["network"] = None if options["network"] else root / "a.onnx"
            else:
                key = {"gray": "gray", "turns": "any_orientation", "k": "n_clusters"}[change]
                options[key] = 4 if change == "k" else not options.get(key)
        for out in ("kept", str(night)):
            ic.cluster_folder(images, out=root / out, **options)
        assert table(root / "kept") == table(root / str(night))
        assert run("assign", root / "kept", images, "-o", root / "placed").status == 0

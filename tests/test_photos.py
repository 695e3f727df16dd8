"""--photos with the real DINOv2, and what happens where it cannot be had."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from hosts import MAIN, new_machine, serving, without
from PIL import Image
from run_transformers import PUBLISHED_SIDE, reference_pictures
from safetensors.numpy import load
from skimage import data as samples
from support import assert_refused, groups, require_weights, run, run_python, table

import imgcluster as ic
from imgcluster.cli import reviewing
from imgcluster.cli.main import cluster
from imgcluster.cues.choosing import extractor_for
from imgcluster.cues.network import Network
from imgcluster.networks import built_in, dinov2, opening, places
from imgcluster.networks.graphs import session_of
from imgcluster.networks.runner import Runner
from imgcluster.networks.weights import EFFICIENTNET
from imgcluster.options import NETWORKS, Settings
from imgcluster.reading.dataset import from_images
from imgcluster.reading.thumbnails import look_like_photos, thumbnail_of

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")
SMALL, BASE, OLD = NETWORKS
both_sizes = pytest.mark.parametrize("name", [SMALL, pytest.param(BASE, marks=pytest.mark.slow)])


def cosines(found, name, side):
    """With the vectors that scripts/run_transformers.py stored."""
    theirs = np.load(Path(__file__).with_name("reference") / "dinov2.npz")[f"{name} {side}"]
    return (np.array(found) * theirs).sum(1) / np.linalg.norm(theirs, axis=1)


@both_sizes
def test_in_floats_the_graph_gives_the_vectors_of_transformers(name):
    graph = dinov2.build(load(require_weights(name)), range(12), PUBLISHED_SIDE)
    runner = Runner(session_of(graph), built_in.BUILT_IN[name].preprocessing, True)
    found = [runner.vector(picture, 1) for picture in reference_pictures(PUBLISHED_SIDE)]
    assert cosines(found, name, PUBLISHED_SIDE).min() > 0.9999


@both_sizes
def test_in_eight_bits_it_stays_near_them(name):
    require_weights(name)
    found = [Network.at(name).vector(x, False) for x in reference_pictures(dinov2.SIDE)]
    assert cosines(found, name, dinov2.SIDE).min() > 0.97


@pytest.fixture
def few(folder):
    """Four views of each subject."""
    for subject in folder.iterdir():
        for file in sorted(subject.iterdir())[4:]:
            file.unlink()
    return folder


@pytest.fixture
def offline(tmp_path):
    """Runs the command on a machine that has no DINOv2, and whose hub is down."""
    with serving() as host:
        host.fault = "down"

        def ran(*arguments, before="", **variables):
            env = new_machine(tmp_path / "cache", host) | variables
            return run_python(before + MAIN, *arguments, env=env)

        ran.requests = host.requests
        yield ran


def network_of(out):
    return json.loads((out / "summary.json").read_text())["settings"]["network"]


def test_a_vector_depends_on_neither_its_batch_nor_the_jobs(pictures):
    require_weights(SMALL)
    images, extractor = [*pictures.values()][::12], extractor_for(Settings(photos=True), None)
    one_by_one = [from_images([x], extractor, None, 1).records["network"][0] for x in images]
    together = from_images(images[::-1] * 9, extractor, None, 2).records["network"]
    assert np.array_equal(together, one_by_one[::-1] * 9)


def test_photos_groups_what_structure_cannot(tmp_path):
    require_weights(SMALL)
    rng, images = np.random.default_rng(0), []
    for name in ("brick", "grass", "gravel", "hubble_deep_field"):
        photo = Image.fromarray(getattr(samples, name)()).convert("L")
        images += [photo.crop((x, y, x + 128, y + 128)) for x, y in rng.integers(380, size=(12, 2))]
    truth, model = np.repeat(np.arange(4), 12), ic.ImageClusterer(4, cues=["structure"])
    assert groups(model.fit(images).labels_) != groups(truth)
    assert groups(model.set_params(photos=True).fit(images).labels_) == groups(truth)
    assert (model.network, model.result_.settings.network) == (None, SMALL)
    model.save(tmp_path / "model.npz")
    again = ic.ImageClusterer.load(tmp_path / "model.npz")
    assert np.array_equal(again.predict(images), model.labels_)
    assert again.get_params() == model.get_params()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_few_images_and_copies_of_one(photo, count):
    images = [photo.rotate(40 * turn) for turn in range(count)]
    for each in (images, [photo] * count):
        model = ic.ImageClusterer(network=OLD).fit(each)
        assert np.isfinite(model.result_.model.vectors).all()
        assert np.array_equal(model.predict(each), model.labels_)


def test_gray_holds_for_the_network_too(photo, pictures, tmp_path):
    ic.ImageClusterer(network=OLD, gray=True).fit([*pictures.values()][::8]).save(tmp_path / "m")
    extractor = ic.Result.load(tmp_path / "m").model.measure.extractor(None)
    vectors = from_images([photo, photo.convert("L")], extractor, None, 1).records["network"]
    assert np.array_equal(*vectors)


def test_a_kept_graph_is_used_only_while_it_is_whole_and_current(monkeypatch, tmp_path):
    monkeypatch.setattr(places, "cache", lambda: tmp_path)
    network, built = built_in.BUILT_IN[OLD], []
    counting = network._replace(build=lambda data: built.append(1) or network.build(data))
    monkeypatch.setitem(built_in.BUILT_IN, OLD, counting)
    graph = built_in.graph_of(OLD)
    assert (built_in.graph_of(OLD), len(built)) == (graph, 1)
    (kept,) = tmp_path.glob("graphs/*")
    kept.write_bytes(kept.read_bytes()[:-1] + b"?")
    assert (built_in.graph_of(OLD), len(built)) == (graph, 2)
    monkeypatch.setattr(built_in, "digest_of_sources", lambda _: "of another release")
    assert (built_in.graph_of(OLD), len(built)) == (graph, 3)


@pytest.mark.slow
def test_offline_efficientnet_stands_in_and_says_so(offline, few, tmp_path):
    out = tmp_path / "out"
    ended = offline("cluster", few, "-o", out, "--photos")
    assert (ended.status, network_of(out)) == (0, OLD)
    assert all(x in ended.stdout for x in ("ran on EfficientNet", "503", "IMGCLUSTER_MODELS"))
    require_weights(SMALL)
    reviewing._recluster(cluster, out, 3)
    assert network_of(out) == OLD
    assert f"is {OLD}, and --network {SMALL} sorts" in (out / "summary.json").read_text()
    assert run("assign", out, few, "-o", tmp_path / "placed", "--photos").status == 0
    assert_refused(run("assign", out, few, "-o", tmp_path / "no", "--network", SMALL), OLD)
    offline("cluster", few, "-o", out, "--photos")
    assert "ran on" not in run("cluster", few, "-o", out, "--photos").stdout
    assert network_of(out) == SMALL


@pytest.mark.slow
def test_offline_with_nothing_to_stand_in(offline, few, tmp_path):
    command = "cluster", few, "-o", tmp_path / "out"
    assert_refused(offline(*command, "--network", SMALL), "IMGCLUSTER_MODELS")
    alone = without(EFFICIENTNET.module)
    assert_refused(offline(*command, "--photos", before=alone), "Cannot get dinov2-small")
    assert_refused(offline(*command, "--network", OLD, before=alone), EFFICIENTNET.package)
    offline.requests.clear()
    assert (offline(*command).status, offline.requests) == (0, [])


@pytest.mark.slow
def test_an_install_with_the_older_extra_still_runs(offline, few, tmp_path):
    older = without("huggingface_hub", "safetensors")
    ended = offline("cluster", few, "-o", tmp_path / "out", "--photos", before=older)
    assert (ended.status, "pip install huggingface-hub safetensors" in ended.stdout) == (0, True)


@pytest.mark.slow
def test_the_users_folder_needs_no_hub_and_cached_vectors_no_weights(offline, few, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "model.safetensors").write_bytes(require_weights(SMALL))
    command = "cluster", few, "-o", (out := tmp_path / "out")
    assert offline(*command, "--photos", IMGCLUSTER_MODELS=str(tmp_path / "mine")).status == 0
    shutil.rmtree(tmp_path / "mine")
    assert offline(*command, "--photos", "-k", 3).status == 0
    assert (network_of(out), offline.requests) == (SMALL, [])


def test_a_batch_job_takes_a_networks_name(few, tmp_path):
    (jobs := tmp_path / "jobs.toml").write_text(
        f'[[job]]\npaths = "images"\nout = "out"\nnetwork = "{OLD}"\n'
    )
    assert (run("batch", jobs).status, network_of(tmp_path / "out")) == (0, OLD)
    assert "up to date" in run("batch", jobs).stdout


def test_a_review_that_cannot_get_its_network_says_where_the_names_are(few, tmp_path, monkeypatch):
    run("cluster", few, "-o", out := tmp_path / "out", "--network", OLD)
    shutil.copy(next(few.rglob("*.png")), few / "new.png")
    monkeypatch.setattr(opening, "_runners", {})
    monkeypatch.setattr(places, "find", lambda *_: places.Found(None, b"", []))
    with pytest.raises(ic.InputError, match=f"not here.*safe in.*cluster.*--network {OLD}"):
        reviewing._recluster(cluster, out, None)


def test_an_unknown_name_lists_the_known_ones(few, tmp_path):
    assert_refused(run("cluster", few, "-o", tmp_path / "o", "--network", "dinov2"), BASE)


def test_the_identity_of_a_users_network_is_the_released_one(tmp_path):
    (tmp_path / "a.onnx").write_text("graph")
    (tmp_path / "a.json").write_text('{"mean": 0.5, "std": [1, 2, 4], "size": 9}')
    assert opening.identity_of(str(tmp_path / "a.onnx")).startswith("dde4e1fbecd63891")


def scraps(mode):
    """Small crops from all over three photos, which form no groups."""
    rng, crops = np.random.default_rng(0), []
    for photo in (samples.astronaut(), samples.coffee(), samples.chelsea()):
        corners = rng.integers(np.subtract(photo.shape[:2], 90), size=(30, 2))
        crops += [Image.fromarray(photo[y : y + 90, x : x + 90]) for y, x in corners]
    return [crop.rotate(90 * rng.integers(4)).convert(mode) for crop in crops]


def test_scans_and_cut_outs_do_not_look_like_photos():
    def verdict(images):
        return look_like_photos(np.array([*map(thumbnail_of, images)]))

    cut_outs = [x.crop((-20, -20, 110, 110)) for x in scraps("RGB")]
    assert [verdict(x) for x in (scraps("RGB"), scraps("L"), cut_outs)] == [True, False, False]


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_weak_groups_of_photos_come_with_the_commands(tmp_path, monkeypatch, mode):
    (images := tmp_path / "my photos").mkdir()
    for number, image in enumerate(scraps(mode)):
        image.save(images / f"{number}.png")
    monkeypatch.setattr("imgcluster.cli.terminal.missing", lambda _: ["onnx"])
    said = run("cluster", images, "-o", tmp_path / "out", "-k", 30, "--exclude", "7.png").stdout
    commands = [shlex.split(line) for line in said.splitlines() if line.startswith("  ")]
    assert "Warning:" in said
    if mode == "L":
        assert commands == []
        return
    assert commands[0][1:] == ["-m", "pip", "install", "onnx"]
    require_weights(SMALL)
    assert "To group them" not in run(*commands[1][1:]).stdout
    rows = table(tmp_path / "out")
    assert (network_of(tmp_path / "out"), len(rows)) == (SMALL, 89)
    assert ic.Result.load(tmp_path / "out").n_clusters == 30

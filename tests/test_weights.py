"""Finding and fetching weights. Small made-up sets come from a server on loopback."""

import bz2
import hashlib
import random
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from hosts import MAIN, new_machine, serving, without
from PIL import Image
from skimage.data import astronaut
from support import assert_refused, run, run_python

from imgcluster.networks import fetching, places
from imgcluster.networks.built_in import BUILT_IN
from imgcluster.networks.weights import DLIB, WEIGHTS, File, Weights
from imgcluster.options import NETWORKS

DATA, REVISION = random.Random(0).randbytes(2_000_000), "a" * 40
FILE = File("w.bin", len(DATA), hashlib.sha256(DATA).hexdigest())
SMALL_FILES = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))\n"
SNAPSHOT = f"models--maker--toy/snapshots/{REVISION}"
both_sources = pytest.mark.parametrize("name", ["hub", "plain"])


@pytest.fixture
def host():
    with serving() as host:
        host.files[f"/maker/toy/resolve/{REVISION}/w.bin"] = DATA
        host.files[f"/raw/{REVISION}/w.bin.bz2"] = bz2.compress(DATA, 1)
        yield host


@pytest.fixture
def python(host, tmp_path):
    """Runs code on a new machine, whose table of weights has the sets "hub" and "plain"."""
    common = {"maker": "Maker", "licence": "CC0", "extra": "photos", "files": (FILE,)}
    address = host.address + "/raw/{revision}/{file}.bz2"
    sets = {
        "hub": Weights("hub", **common, revision=REVISION, repository="maker/toy"),
        "plain": Weights("plain", **common, revision=REVISION, address=address),
    }
    table = f"from imgcluster.networks.weights import *; WEIGHTS.update({sets!r})\n"

    def ran(code, *arguments, **variables):
        env = new_machine(tmp_path / "cache", host) | {k: str(v) for k, v in variables.items()}
        return run_python(table + code, *arguments, env=env)

    return ran


@pytest.fixture
def download(python):
    return lambda name, before="", **env: python(before + MAIN, "models", "--download", name, **env)


def read(name):
    return (
        "from imgcluster.networks.fetching import read\n"
        f"weights = WEIGHTS[{name!r}]; print(len(read(weights, *weights.files)))"
    )


def large_files(folder):
    files = (x for x in folder.rglob("*") if x.is_file() and not x.is_symlink())
    return [file for file in files if file.stat().st_size > 9999]


def test_the_table_names_every_network_and_pins_every_download():
    assert tuple(BUILT_IN) == NETWORKS
    listed = run("models").stdout
    for weights in WEIGHTS.values():
        assert len(weights.revision) == 40 * bool(weights.repository or weights.address)
        assert any(
            line.startswith(weights.name) and weights.maker in line and weights.licence in line
            for line in listed.splitlines()
        )
    assert_refused(run("models", "--download", "dinov3"), "'dinov2-small'")
    assert_refused(run("models", "--download"), "Say which")


@both_sources
def test_a_download_is_announced_and_happens_once(python, download, host, tmp_path, name):
    assert "  no\n" in python(MAIN, "models", name).stdout
    first = download(name)
    assert all(words in first.stderr for words in (name, "Maker", "2 MB", host.address))
    assert all("w.bin" in path for _, path in host.requests)
    assert (first.status, f"yes, in {tmp_path / 'cache'}" in first.stdout) == (0, True)
    host.requests.clear()
    assert python(without("huggingface_hub") + read(name)) == (0, f"{len(DATA)}\n", "")
    assert (download(name).stderr, host.requests) == ("", [])


@both_sources
@pytest.mark.parametrize(
    ("fault", "cause"),
    [("down", "503"), ("altered", ""), pytest.param("cut off", "", marks=pytest.mark.slow)],
)
def test_a_bad_download_is_never_kept(download, host, tmp_path, name, fault, cause):
    host.fault = fault
    ended = download(name)
    assert_refused(ended, "IMGCLUSTER_MODELS")
    assert cause in ended.stderr.splitlines()[-1]
    assert "Traceback" not in ended.stderr
    assert not large_files(tmp_path)
    host.fault = None
    assert download(name).status == 0
    assert [file.read_bytes() for file in large_files(tmp_path)] == [DATA]


def test_a_setting_that_stops_the_hubs_library_from_loading(download):
    assert_refused(download("hub", HF_HUB_DOWNLOAD_TIMEOUT="soon"), "any HF_ variables")


def test_another_file_that_unpacks_well_is_refused(download, host):
    host.files[f"/raw/{REVISION}/w.bin.bz2"] = bz2.compress(DATA[::-1], 1)
    assert_refused(download("plain"), "does not have the pinned SHA-256")


@both_sources
def test_the_hubs_offline_switch_holds_for_every_source(download, host, name):
    assert_refused(download(name, HF_HUB_OFFLINE=1), "HF_HUB_OFFLINE is set")
    assert host.requests == []


@both_sources
def test_a_damaged_file_in_the_cache_is_fetched_again(python, download, tmp_path, name):
    download(name)
    (file,) = large_files(tmp_path)
    file.write_bytes(DATA[::-1])
    assert "damaged" in python(MAIN, "models", name).stdout
    assert python(read(name)).stdout == f"{len(DATA)}\n"
    assert python(read(name)).stderr == ""


@both_sources
def test_two_runs_download_at_once(python, host, tmp_path, name):
    host.together = threading.Barrier(2)
    with ThreadPoolExecutor() as pool:
        ended = list(pool.map(python, [read(name)] * 2))
    assert [each.stdout for each in ended] == [f"{len(DATA)}\n"] * 2
    assert [file.read_bytes() for file in large_files(tmp_path)] == [DATA]


@both_sources
def test_a_cache_that_cannot_be_written(python, download, tmp_path, name):
    (tmp_path / "cache").touch()  # No user can make a folder in it, not even root.
    ended = download(name)
    assert_refused(ended, "cannot be written")
    assert "IMGCLUSTER_MODELS" in ended.stderr
    assert python(read(name), IMGCLUSTER_MODELS=tmp_path / "mine").status == 0
    assert (tmp_path / "mine" / name / "w.bin").read_bytes() == DATA


@both_sources
@pytest.mark.parametrize("folder", ["", "mine"])
def test_the_next_download_clears_what_a_killed_one_left(download, tmp_path, name, folder):
    kill = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_DFL)\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
    )
    own = {"IMGCLUSTER_MODELS": folder and tmp_path / folder}
    assert download(name, before=kill + SMALL_FILES, **own).status < 0
    assert large_files(tmp_path)
    assert download(name, **own).status == 0
    assert [file.read_bytes() for file in large_files(tmp_path)] == [DATA]


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "HF_HOME", "HF_HUB_CACHE"])
def test_the_hubs_cache_is_where_the_hub_says(python, tmp_path, variable):
    code = (
        "from huggingface_hub import constants; from imgcluster.networks import places\n"
        "print(constants.HF_HUB_CACHE); print(places.hub_cache())"
    )
    theirs, ours = python(code, **{variable: "~/some where"}).stdout.splitlines()
    assert ours == theirs


@both_sources
def test_a_disk_that_fills_up(download, name):
    ended = download(name, before=SMALL_FILES)
    assert_refused(ended, "cannot be written (File too large). Set IMGCLUSTER_MODELS")


@both_sources
@pytest.mark.parametrize("was_cached", [False, True])
def test_a_filled_folder_serves_a_machine_with_no_hub(
    python, download, host, tmp_path, name, was_cached
):
    if was_cached:
        download(name)
        host.fault = "down"
    assert download(name, IMGCLUSTER_MODELS=tmp_path / "a").status == 0
    assert [*(tmp_path / "a").rglob("*")] == [
        tmp_path / "a" / name,
        tmp_path / "a" / name / "w.bin",
    ]
    shutil.rmtree(tmp_path / "cache", ignore_errors=True)
    host.requests.clear()
    moved = (tmp_path / "a").rename(tmp_path / "b")
    ended = python(without("huggingface_hub") + read(name), IMGCLUSTER_MODELS=moved)
    assert (ended, host.requests) == ((0, f"{len(DATA)}\n", ""), [])


@pytest.mark.parametrize("place", [".", "maker/toy", SNAPSHOT, f"hub/{SNAPSHOT}"])
def test_a_folder_that_was_filled_by_other_means(python, host, tmp_path, place):
    (folder := tmp_path / "mine" / place).mkdir(parents=True)
    (folder / "w.bin").write_bytes(DATA)
    assert (python(read("hub"), IMGCLUSTER_MODELS=tmp_path / "mine").status, host.requests) == (
        0,
        [],
    )


def test_another_file_in_the_users_folder_is_neither_used_nor_replaced(python, download, tmp_path):
    (file := tmp_path / "mine" / "hub" / "w.bin").parent.mkdir(parents=True)
    file.write_bytes(tuned := DATA[::-1])
    ended = python(read("hub"), IMGCLUSTER_MODELS=tmp_path / "mine")
    assert (ended.status, f"Passing over {file}" in ended.stderr) == (0, True)
    assert_refused(download("hub", IMGCLUSTER_MODELS=tmp_path / "mine"), "Move it away")
    assert file.read_bytes() == tuned


@pytest.mark.slow
def test_faces_come_from_dlibs_author_where_no_package_has_them(host, tmp_path):
    Image.fromarray(astronaut()).save(photo := tmp_path / "a.png")
    assert DLIB.address.startswith("https://github.com/davisking/dlib-models/raw/")
    for file in DLIB.files:
        packed = bz2.compress(fetching.read(DLIB, file), 1)
        host.files[f"/{DLIB.revision}/{file.name}.bz2"] = packed
    address = host.address + "/{revision}/{file}.bz2"
    code = (
        "from imgcluster.networks import weights\n"
        f"weights.DLIB = weights.DLIB._replace(address={address!r})\n"
    )
    ended = run_python(
        without(DLIB.module) + code + MAIN,
        *("cluster", photo, "-o", tmp_path / "out", "--faces", "-j", 1),
        env=new_machine(tmp_path / "cache", host),
    )
    assert (ended.status, ended.stderr.count("Downloading dlib by Davis King")) == (0, 2), ended
    assert len(host.requests) == 2


def test_an_installed_package_serves_with_no_download(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv(places.VARIABLE, raising=False)
    assert all(DLIB.module in places.find(DLIB, file).path.parts for file in DLIB.files)

"""Compared pairs are kept between runs, and change no result."""

import signal

import numpy as np
import pytest
from PIL import Image
from support import run, run_python

from imgcluster.copies import catalog
from imgcluster.neighbors import approximate, neighborhood
from imgcluster.similarity import pairs, quantized


@pytest.fixture
def many(tmp_path, pictures):
    """A folder too large for one tile of the exact search."""
    (folder := tmp_path / "many").mkdir()
    for number, picture in enumerate(pictures.values()):
        for angle in (0, 4, 8, 12):
            picture.rotate(angle).save(folder / f"{number:02}_{angle}.png")
    return folder


@pytest.fixture(params=["exact", "approximate"])
def search(request):
    return request.param


@pytest.fixture
def cluster(many, search, tmp_path, monkeypatch):
    """Runs into a named folder. Gives the number of pairs compared, and the distances found."""
    sizes, scattered, blocks = [], quantized.distances, pairs.mean_scores
    monkeypatch.setattr(quantized, "distances", lambda *a: sizes.append(len(a[1])) or scattered(*a))
    monkeypatch.setattr(pairs, "mean_scores", lambda *a: sizes.append(16 * len(a[1])) or blocks(*a))
    # Only the search's own pairs are counted.
    monkeypatch.setattr(catalog, "SAMPLE_SIZE", 12)
    monkeypatch.setattr(neighborhood, "_USUAL_SAMPLE", 12)
    monkeypatch.setattr(neighborhood, "_BRIDGE_SAMPLE", 12)
    monkeypatch.setattr(approximate.ApproximateSearch, "_fit_width", lambda *_: 50)

    def into(name, *options):
        sizes.clear()
        out = tmp_path / name
        assert run("cluster", many, "-o", out, "--search", search, *options).status == 0
        with np.load(out / "result.npz") as arrays:
            return sum(sizes), (
                arrays["neighbor_distances"].tobytes(),
                (out / "clusters.csv").read_bytes(),
            )

    return into


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--any-orientation", "--memory-mb", 8)])
def test_a_changed_folder_compares_few_pairs_and_equals_a_fresh_run(many, cluster, options):
    cluster("kept", *options)
    Image.open(many / "00_0.png").rotate(2).save(many / "new.png")
    Image.open(many / "20_0.png").rotate(2).save(many / "20_0.png")
    (many / "40_0.png").unlink()
    (again, found), (fresh, expected) = cluster("kept", *options), cluster("fresh", *options)
    assert 0 < again < fresh / 5
    assert found == expected


@pytest.mark.slow
def test_pairs_of_another_wavelet_are_not_used(cluster):
    cluster("kept")
    assert cluster("kept", "--wavelet", "morlet") == cluster("fresh", "--wavelet", "morlet")


@pytest.mark.slow
def test_damaged_pairs_are_compared_again_and_old_ones_go(cluster, tmp_path):
    expected, private = cluster("kept"), tmp_path / "kept" / ".imgcluster"
    (private / "neighbors.npz").unlink()
    (private / "inputs").unlink()
    for page in (pages := list(private.glob("pairs-*"))):
        data = page.read_bytes()
        page.write_bytes(data[:-3000] + b"\xa5" * 100 + data[-2900:])
    assert cluster("kept") == expected
    assert pages and not any(page.exists() for page in pages)


STOPPED = """
import os, sys
from imgcluster.cli.main import main
from imgcluster.neighbors import approximate, exact, pair_cache
cache = pair_cache.TableCache if "exact" in sys.argv else pair_cache.CandidateCache
stop, note, calls = int(sys.argv.pop(1)), cache.note, []
exact.TILE, last = 100, 6 if "exact" in sys.argv else 5
pair_cache._SAVE_SECONDS = 0 if stop == 9 else 99
approximate._PAIRS_PER_TASK, approximate._WIDTHS = 2500, (50,)
def noting(*arguments):
    calls.append(note(*arguments))
    if len(calls) == last:
        os.kill(os.getpid(), stop)
cache.note = noting
main()
"""


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_stopped_run_keeps_its_comparisons(many, cluster, search, tmp_path, stop):
    ended = run_python(
        STOPPED,
        *(int(stop), "cluster", many, "-o", tmp_path / "kept", "--search", search),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert ended.status in (-9, 130)
    (again, found), (fresh, expected) = cluster("kept"), cluster("fresh")
    assert 0 < again < fresh / 2
    assert found == expected

"""The cache, and what is left after a run that does not finish."""

import json
import os
import re
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing
from itertools import count, groupby
from pathlib import Path

import pytest
from PIL import Image
from support import COMMAND, assert_refused, contents, run, run_python, table

import imgcluster as ic
from imgcluster.page import report
from imgcluster.reading import batches, decode
from imgcluster.similarity import pairs
from imgcluster.store.folder import OutputFolder


@pytest.fixture
def decoded(monkeypatch):
    """The names of the files that are decoded from now on."""
    names, read_one = [], batches.read_one

    def recording(image, *rest):
        names.append(Path(image).name)
        return read_one(image, *rest)

    monkeypatch.setattr(batches, "read_one", recording)
    return names


def shown(out):
    """The files whose bytes depend only on the result, but for the page's mark on new images."""
    files = {name: data for name, data in contents(out).items() if name != "result.npz"}
    return files | {"report.html": re.sub(rb'"new":{.*?}', b"", files["report.html"])}


def counts(out):
    """The number of clusters according to each of the four files."""
    return {
        len({row["cluster"] for row in table(out)} - {"-1"}),
        json.loads((out / "summary.json").read_text())["n_clusters"],
        int((out / "report.html").read_text().split('id="cluster-count">')[1].split("<")[0]),
        ic.Result.load(out).n_clusters,
    }


@pytest.mark.slow
@pytest.mark.parametrize("change", ["add", "edit", "remove"])
def test_only_the_changed_file_is_decoded(out, folder, tmp_path, decoded, change):
    file = folder / "coins" / "coins_00.png"
    if change == "remove":
        file.unlink()
    else:
        times, turned = file.stat(), Image.open(file).rotate(3)
        file = file.with_name("new.png") if change == "add" else file
        turned.save(file, compress_level=0)
        os.utime(file, ns=(times.st_atime_ns, times.st_mtime_ns))
    run("cluster", folder, "-o", out)
    assert decoded == ([] if change == "remove" else [file.name])
    run("cluster", folder, "-o", tmp_path / "fresh")
    assert shown(out) == shown(tmp_path / "fresh")


def test_another_k_computes_no_similarity(out, folder, decoded, monkeypatch):
    monkeypatch.delattr(pairs, "mean_scores")
    assert run("cluster", folder, "-o", out, "-k", 9).status == 0
    assert (decoded, counts(out)) == ([], {9})
    assert run("cluster", folder, "-o", out, "--gray").status == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["images.sqlite", "neighbors.npz", "duplicates.npz"])
@pytest.mark.parametrize("start", [0, 0.1, 0.5])
def test_a_damaged_cache_is_rebuilt(out, folder, name, start):
    before, file = shown(out), out / ".imgcluster" / name
    data = bytearray(file.read_bytes())
    at = int(start * len(data))
    data[at : at + 5000] = b"\xa5" * 5000
    file.write_bytes(data)
    (out / "report.html").unlink()  # Or else the run would have nothing to do.
    assert run("cluster", folder, "-o", out).status == 0
    assert shown(out) == before


def test_other_files_in_the_output_folder_are_left_alone(out, folder, tmp_path):
    (out / "notes.txt").write_text("mine")
    run("cluster", folder, "-o", out, "-k", 3)
    assert (out / "notes.txt").read_text() == "mine"
    (tmp_path / "report.html").write_text("mine")
    assert_refused(run("cluster", folder, "-o", tmp_path), "not written by imgcluster")
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_second_run_on_one_folder_is_turned_away(out, folder):
    with OutputFolder(out):
        command = [*COMMAND, "cluster", folder, "-o", out, "-k", "3"]
        ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, counts(out)) == (2, {6})
    assert "Another imgcluster run" in ended.stderr


# Forks a run for each line of input, and kills it just before its n-th change to a file name.
KILLER = """
import os, signal, sys
import imgcluster.cli.commands
from imgcluster.cli.main import cli

cli.main(["cluster", sys.argv[1], "-o", sys.argv[2] + "-warm"], standalone_mode=False)
print("ready", flush=True)
for line in sys.stdin:
    left = int(line)
    if not os.fork():
        def hook(event, arguments):
            global left
            if event in ("os.rename", "os.link", "os.symlink", "os.remove"):
                if (left := left - 1) < 0:
                    os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        sys.stdout = open(os.devnull, "w")
        cli.main(["cluster", sys.argv[1], "-o", sys.argv[2], "-k", "3"], standalone_mode=False)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.slow
def test_a_kill_at_any_step_leaves_whole_files_and_no_unnoticed_mix(out, folder, tmp_path):
    command, seen = [COMMAND[0], "-c", KILLER, folder, out], []
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True, bufsize=1) as killer:
        assert "ready\n" in killer.stdout
        for step in count():
            print(step, file=killer.stdin)
            status = int(killer.stdout.readline())
            assert status in (0, -signal.SIGKILL)
            shutil.rmtree(out / ".imgcluster")
            assert not any(path.is_symlink() for path in out.iterdir())
            seen.append(counts(out))
            export = run("export", out, tmp_path / "sorted", "--dry-run")
            assert ("cut short" in export.stderr) == (seen[-1] == {3, 6})
            ended = run("cluster", folder, "-o", out)
            assert ("Mended" in ended.stdout, counts(out)) == (seen[-1] == {3, 6}, {6})
            if status == 0:
                break
    assert [key for key, _ in groupby(seen)] == [{6}, {3, 6}, {3}]


# Sends itself a signal at the 60th file, once the cache has had time to save.
STOPPED = """
import itertools, os, sys, time
from imgcluster.cli.main import main
from imgcluster.reading import batches

number, read_one, calls = int(sys.argv.pop(1)), batches.read_one, itertools.count()
def slow(*arguments):
    call = next(calls)
    if call == 60:
        os.kill(os.getpid(), number)
    time.sleep({30: 1.2, 60: 600}.get(call, 0))
    return read_one(*arguments)
batches.read_one = slow
main()
"""


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
@pytest.mark.slow
def test_a_rerun_carries_on_from_saved_work(out, folder, decoded, stop, status):
    before = contents(out)
    shutil.rmtree(out / ".imgcluster")
    ended = run_python(
        STOPPED,
        *(int(stop), "cluster", folder, "-o", out, "-j", 1),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert ended.status == status
    assert "Traceback" not in ended.stderr
    assert contents(out) == before
    assert run("cluster", folder, "-o", out).status == 0
    assert 0 < len(decoded) < 60


# Past this limit the kernel fails a write, as it does on a full disk.
LIMITED = """
import resource, sys
from imgcluster.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv.pop(1)),) * 2)
main()
"""


@pytest.mark.parametrize("keep_cache", [True, False])
@pytest.mark.parametrize("room", [1000, 60_000])
@pytest.mark.slow
def test_a_full_disk_leaves_the_previous_result(out, folder, room, keep_cache):
    before = contents(out)
    if not keep_cache:
        shutil.rmtree(out / ".imgcluster")
    ended = run_python(LIMITED, room, "cluster", folder, "-o", out, "-k", 3)
    assert ended.status == 1
    assert "Free some disk space" in ended.stderr
    assert contents(out) == before
    assert run("cluster", folder, "-o", out, "-k", 3).status == 0
    assert counts(out) == {3}


def test_hard_links_keep_the_cache(out, folder, tmp_path, decoded):
    run("export", out, tmp_path / "sorted", "--mode", "hardlink")
    assert "Reused 86 files" in run("cluster", folder, "-o", out).stdout
    assert not decoded


def test_an_image_that_did_not_fit_in_memory_is_tried_again(folder, tmp_path, monkeypatch):
    def failing(image, *rest):
        if image.size == (50, 50):
            raise MemoryError
        return reduced(image, *rest)

    reduced = decode._reduced
    Image.open(folder / "coins" / "coins_00.png").resize((50, 50)).save(folder / "large.png")
    with monkeypatch.context() as patched:
        patched.setattr(decode, "_reduced", failing)
        skipped = ic.cluster_folder(folder, out=tmp_path / "out").skipped
    assert "does not fit in the memory" in skipped[str(folder / "large.png")]
    assert not ic.cluster_folder(folder, out=tmp_path / "out").skipped


def test_outputs_keep_their_permissions_and_links(out, folder, tmp_path):
    (out / "summary.json").chmod(0o600)
    (out / "report.html").unlink()
    (out / "report.html").symlink_to(tmp_path / "served.html")
    run("cluster", folder, "-o", out, "-k", 3)
    assert (out / "summary.json").stat().st_mode & 0o777 == 0o600
    assert ((out / "report.html").is_symlink(), counts(out)) == (True, {3})


def test_missing_assets_are_restored(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "INLINE_BYTES", 1000)
    assert "must stay beside it" in run("cluster", folder, "-o", tmp_path / "out").stdout
    (asset,) = (tmp_path / "out").glob("report-assets-*/*")
    asset.unlink()
    run("cluster", folder, "-o", tmp_path / "out")
    assert asset.exists()


def test_a_damaged_preview_or_record_is_decoded_again(out, folder, decoded):
    before = shown(out)
    with closing(sqlite3.connect(out / ".imgcluster" / "images.sqlite")) as database, database:
        database.execute("UPDATE readings SET preview = zeroblob(99) WHERE rowid = 3")
        database.execute("UPDATE readings SET record = zeroblob(length(record)) WHERE rowid = 5")
    (out / "report.html").unlink()
    assert run("cluster", folder, "-o", out).status == 0
    assert (shown(out), len(decoded)) == (before, 2)


IN_PROCESSES = """
import os, sys, psutil, numpy as np
from imgcluster.reading import batches
from imgcluster.cues.choosing import Settings, extractor_for
images = np.random.default_rng(0).integers(0, 256, (600, 9, 9), np.uint8)
in_threads = list(batches.read_all(images, extractor_for(Settings(), None), 2))
assert not psutil.Process().children()
batches.WORTH_PROCESSES = 500
print(list(batches.read_all(images, extractor_for(Settings(), None), 2)) == in_threads, flush=True)
print(*(child.pid for child in psutil.Process().children()), flush=True)
"""


@pytest.mark.slow
def test_many_tiny_images_are_read_by_processes():
    same, *workers = run_python(IN_PROCESSES).stdout.split()
    assert (same, len(workers) >= 2) == ("True", True)


IDLE_WORKER = """
import os, subprocess, sys
serve = f"import time, imgcluster.runtime.workers as workers; workers._serve({os.getpid()})"
subprocess.Popen([sys.executable, "-c", f"{serve}; time.sleep(20); print('still here')"])
"""


def test_a_worker_exits_once_its_parent_has():
    ended = run_python(IDLE_WORKER)
    assert (ended.stdout, ended.stderr) == ("", "")

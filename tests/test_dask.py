"""A real scheduler and worker processes, on loopback."""

import os
import signal
import socket
import time
from collections import Counter

import joblib
import numpy as np
import panels
import pytest
from distributed import Client, LocalCluster
from PIL import Image
from skimage.data import astronaut
from support import assert_refused, noisy, require_weights, run, table

import imgcluster as ic
from imgcluster.runtime import progress, scheduler

pytestmark = pytest.mark.slow
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def files(views, tmp_path_factory):
    """Enough distinct images for every stage to have several tasks."""
    shifted = [np.roll(views, (y, x), (1, 2)) for y in (0, 2, 4, 6) for x in (0, 2, 4)]
    return panels.write_files(noisy(np.vstack(shifted), 1), tmp_path_factory.mktemp("a") / "b")


def tasks_run(client):
    """How many tasks of each kind the scheduler has seen finish."""

    def finished(dask_scheduler):
        return {name: p.state_counts["memory"] for name, p in dask_scheduler.task_prefixes.items()}

    return Counter(client.run_on_scheduler(finished))


@pytest.mark.parametrize("search", ["exact", "approximate"])
def test_the_command_gives_the_local_table(client, files, tmp_path, search):
    common = ("cluster", files, "--search", search, "-o")
    before = tasks_run(client)
    assert run(*common, tmp_path / "there", "--scheduler", client.scheduler.address).status == 0
    run(*common, tmp_path / "here")
    assert table(tmp_path / "there") == table(tmp_path / "here")
    new = tasks_run(client) - before
    assert all(any(kind in name for name in new) for kind in ("read", "compare"))


@pytest.mark.parametrize("flag", ["--photos", "--faces", "--words=astronaut"])
def test_workers_that_have_no_weights_are_sent_them(tmp_path, flag):
    require_weights("siglip" if "words" in flag else "dinov2-small")
    images = [Image.fromarray(astronaut()).rotate(angle) for angle in range(-12, 12, 3)]
    common = "cluster", panels.write_files(np.array(images), tmp_path / "in"), flag, "-o"

    def lose_all_weights():
        from imgcluster.networks import fetching

        fetching.read = None

    with LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster:
        with Client(cluster, set_as_default=False) as client:
            client.run(lose_all_weights)
        ended = run(*common, tmp_path / "there", "--scheduler", cluster.scheduler_address)
    assert (ended.status, run(*common, tmp_path / "here").status) == (0, 0), ended
    assert table(tmp_path / "there") == table(tmp_path / "here")


def test_items_travel_once_a_stage(client, files, monkeypatch):
    sizes, scatter = [], Client._scatter

    async def recording(self, data, *arguments, **options):
        sizes.append(getattr(data, "nbytes", 0))
        return await scatter(self, data, *arguments, **options)

    monkeypatch.setattr(Client, "_scatter", recording)
    with joblib.parallel_config(backend="dask", client=client):
        ic.cluster_folder(files, 1)
    allowed = 3  # To sketch, to compare and to bridge.
    assert 1 <= sum(size > 1000 * 1024 for size in sizes) <= allowed


@pytest.mark.parametrize(("stage", "count"), [("Reading", 1), ("Comparing", 1), ("Comparing", 2)])
def test_killing_workers_changes_nothing(client, files, stage, count):
    """Killing both also loses the arrays that were sent. Their nannies start new workers."""
    client.wait_for_workers(2)
    victims = list(client.run(os.getpid).values())[:count]

    def killing(steps, name, total):
        for step in steps:
            yield step
            while name == stage and victims:
                os.kill(victims.pop(), signal.SIGKILL)

    token = progress.display.set(killing)
    with joblib.parallel_config(backend="dask", client=client):
        labels = ic.cluster_folder(files).labels
    progress.display.reset(token)
    assert not victims
    assert np.array_equal(labels, ic.cluster_folder(files).labels)


def test_an_unreachable_scheduler(folder, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        ended = run("cluster", folder, "-o", tmp_path / "out", "--scheduler", address)
    assert_refused(ended, f"Cannot reach a Dask scheduler at {address}")


def test_a_scheduler_without_workers(folder, tmp_path):
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
        ended = run("cluster", folder, "-o", tmp_path / "out", "--scheduler", address)
    assert_refused(ended, "has no workers")


def test_a_cluster_of_one_thread_is_used_and_its_loss_ends_the_run(folder, tmp_path, monkeypatch):
    def closing(steps, name, total):
        if name == "Comparing":
            cluster.scale(0)
            while client.nthreads():
                time.sleep(0.05)
        return steps

    monkeypatch.setattr(scheduler, "PATIENCE_SECONDS", 1)
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        token = progress.display.set(closing)
        ended = run(
            "cluster", folder, "-o", tmp_path / "o", "--scheduler", cluster.scheduler_address
        )
        progress.display.reset(token)
        assert any("read" in name for name in +tasks_run(client))
    assert_refused(ended, "has no workers")

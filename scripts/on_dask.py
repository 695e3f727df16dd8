"""Measure runs on Dask and through joblib: python scripts/on_dask.py DATA [SECTION ...]

The clusters are on loopback, and each worker is a process with one thread. Only `threads` is timed.
"""

import asyncio
import os
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import panels
from distributed import Client, LocalCluster, Status
from joblib import cpu_count, parallel_config
from panels import load_images, row, table

import imgcluster as ic
from imgcluster.runtime import parallel, progress

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
KILLS = 10


@contextmanager
def cluster_of(n_workers, n_threads=1):
    """By default, `LocalCluster` closes a worker for good if it is down 15 s after any death."""
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=n_workers, threads_per_worker=n_threads, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        try:
            yield client
        finally:
            cluster.sync(end_restarts, list(cluster.workers.values()))


async def end_restarts(nannies):
    """A nanny that is closed waits for a worker that is starting, for ever if that one dies."""
    for nanny in nannies:
        if nanny.status == Status.running:
            nanny.close_gracefully()
    while any(nanny.process and nanny.process.status == Status.starting for nanny in nannies):
        await asyncio.sleep(0.05)


@contextmanager
def displayed(display):
    token = progress.display.set(display)
    try:
        yield
    finally:
        progress.display.reset(token)


def count_bytes(client):
    """From now on, workers count all that they read from any socket: data, tasks and messages."""

    def start(dask_worker):
        from tornado.iostream import IOStream

        if not hasattr(dask_worker, "n_received"):
            read = IOStream.read_from_fd

            def counting(stream, buffer):
                size = read(stream, buffer)
                dask_worker.n_received += size or 0
                return size

            IOStream.read_from_fd = counting
        dask_worker.n_received = 0

    client.run(start)


def bytes_received(client):
    return sorted(client.run(lambda dask_worker: dask_worker.n_received).values())


def traffic(args):
    """A whole run on files, as `cluster_folder` makes it with no output folder."""
    columns = ("one worker, MB", "the other, MB", "the larger, bytes an image", "larger ratio")
    table("Bytes that each of two workers receives", "images", *columns)
    base = None
    for n in args.sizes:
        with tempfile.TemporaryDirectory() as scratch, cluster_of(2) as client:
            folder = panels.write_files(panels.varied_views(args.data, n)[0], Path(scratch, "in"))
            count_bytes(client)
            with parallel_config(backend="dask", client=client):
                ic.cluster_folder(folder)
            sizes = np.array(bytes_received(client))
        base = sizes if base is None else base
        row(f"{n:,}", *sizes / 1e6, f"{sizes[-1] // n:,}", (sizes / base).max())


def kills(args):
    """The kills are spread over reading, transforming and comparing."""
    table("The only worker is killed and returns", "images", "kills", "labels of a local run")
    n, killed = 6000, []
    shares = {"Reading": 3, "Transforming": 6, "Comparing": KILLS}  # Kills by each one's end.

    def killing(steps, stage, total):
        for at, step in enumerate(steps):
            yield step
            if at % 2 and total > 4 and len(killed) < shares.get(stage, 0):
                client.wait_for_workers(1, timeout=60)
                for pid in client.run(os.getpid, on_error="ignore").values():
                    os.kill(pid, signal.SIGKILL)
                    killed.append(pid)

    with tempfile.TemporaryDirectory() as scratch, cluster_of(1) as client:
        folder = panels.write_files(panels.varied_views(args.data, n)[0], Path(scratch, "in"))
        with parallel_config(backend="dask", client=client), displayed(killing):
            labels = ic.cluster_folder(folder).labels
        same = np.array_equal(labels, ic.cluster_folder(folder).labels)
    row(f"{n:,}", len(set(killed)), "yes" if same else "no")


def on_plain_threads(function, tasks, stage, n_jobs, **where):
    with ThreadPoolExecutor(cpu_count()) as pool:
        yield from pool.map(lambda task: function(*task), tasks)


def threads(args):
    """The same tasks on both, by turns. Keep the machine otherwise idle."""
    from speed import by_turns

    table("cw_ssim_matrix on coil20", "images", "joblib, s", "ThreadPoolExecutor, s", "ratio")

    def plain(images):
        with mock.patch.object(parallel, "run", on_plain_threads):
            ic.cw_ssim_matrix(images)

    for n in (200, 1440):
        images = load_images(args.data, "coil20")[0][:n]
        ours, theirs = by_turns(partial(ic.cw_ssim_matrix, images), partial(plain, images))
        row(f"{n:,}", ours, theirs, ours / theirs)


SECTIONS = {section.__name__: section for section in (threads, kills, traffic)}

if __name__ == "__main__":
    parser = panels.parser(__doc__, SECTIONS)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000, 400_000])
    panels.run(parser, SECTIONS)

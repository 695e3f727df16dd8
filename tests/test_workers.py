"""Calls from threads, from other people's loops, and from another working folder."""

import subprocess
import sys
import textwrap

import joblib
import numpy as np
import pytest
from support import groups

import imgcluster as ic

# So few tiny images would not go to processes, which is what these tests are about.
START = """
import os, sys, threading, joblib, numpy as np, psutil, imgcluster as ic
from imgcluster.reading import batches
batches.WORTH_PROCESSES, batches._TINY_PER_TASK = 10, 8
batches._are_tiny = lambda *_: True
views = np.load(sys.argv[1])
def fit(images):
    return ic.ImageClusterer(n_jobs=2).fit(images)
"""


@pytest.fixture
def script(views, tmp_path):
    np.save(tmp_path / "views.npy", views)

    def run(code):
        (file := tmp_path / "script.py").write_text(START + textwrap.dedent(code))
        command = [sys.executable, file, tmp_path / "views.npy"]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=tmp_path)
        assert (ended.returncode, ended.stderr) == (0, "")
        return ended.stdout.split()

    return run


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once(script):
    code = """
    from imgcluster.runtime import workers
    started, start = [], workers._started
    workers._started = lambda n: started.append(n) or start(n)
    print("start")
    print(fit(views).n_clusters_, started)
    """
    assert script(code) == ["start", "6", "[2]"]


@pytest.mark.slow
def test_two_threads_predict_at_once(script):
    code = """
    model, found = fit(views), []
    threads = [threading.Thread(target=lambda: found.append(model.predict(views))) for _ in "ab"]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    print(len(found), (np.array(found) == model.labels_).all())
    """
    assert script(code) == ["2", "True"]


@pytest.mark.slow
def test_a_fit_inside_the_callers_own_loop(script):
    code = """
    loop = joblib.Parallel(2, return_as="generator")(joblib.delayed(abs)(x) for x in range(20))
    print(*(fit(views).n_clusters_ for x in loop if x == 0))
    """
    assert script(code) == ["6"]


@pytest.mark.slow
def test_kept_workers_follow_a_change_of_folder(script):
    code = """
    from PIL import Image
    from imgcluster.similarity.extractors import CueExtractor
    batches.WORTH_PROCESSES, CueExtractor.holds_gil = 999, True
    names = [f"{at}.png" for at in range(84)]
    for folder, images in (("a", views), ("b", np.roll(views, 7, 0))):
        os.mkdir(folder), os.chdir(folder)
        [Image.fromarray(image).save(name) for image, name in zip(images, names)]
        labels = fit(names).labels_
        print(labels[6] == labels[7])
        os.chdir("..")
    """
    assert script(code) == ["True", "False"]


def test_nested_and_sequential_backends(views, subjects):
    def fit():
        return ic.ImageClusterer().fit(views).labels_

    def inner():
        return joblib.Parallel(2, backend="threading")([joblib.delayed(fit)()])

    with joblib.parallel_config(backend="sequential"):
        assert groups(fit()) == groups(subjects)
    for (labels,) in joblib.Parallel(2, backend="threading")([joblib.delayed(inner)()] * 2):
        assert groups(labels) == groups(subjects)

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from photo_views import photo_views
from PIL import Image
from stand_in import StandIn
from support import require_weights, run

from imgcluster.networks import towers

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    if not os.environ.get("IMGCLUSTER_DATA"):
        pytest.skip("IMGCLUSTER_DATA does not name the folder of public data sets")
    return Path(os.environ["IMGCLUSTER_DATA"]).resolve(strict=True)


@pytest.fixture(scope="session")
def pictures():
    """Pictures by relative path: 14 views of six photos, then two outliers."""
    return {name: picture.resize((48, 48)) for name, picture in photo_views()}


@pytest.fixture(scope="session")
def views(pictures):
    """The 84 views as one gray array."""
    stack = np.stack([picture.convert("L") for picture in pictures.values()])[:84]
    stack.flags.writeable = False
    return stack


@pytest.fixture(scope="session")
def subjects():
    """Which photo each of the views shows."""
    return np.repeat(np.arange(6), 14)


@pytest.fixture(scope="session")
def photo():
    from skimage.data import astronaut

    return Image.fromarray(astronaut()).resize((96, 64))


@pytest.fixture
def folder(tmp_path, pictures):
    """The pictures as PNG files, a folder for each subject."""
    for name, picture in pictures.items():
        path = tmp_path / "images" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        picture.save(path, compress_level=0)
    return tmp_path / "images"


@pytest.fixture
def things(folder):
    """Six views of each subject, and the two outliers. They are to be read with --photos."""
    require_weights("dinov2-small")
    for file in folder.glob("*/*"):
        if int(file.stem[-2:]) >= 6:
            file.unlink()
    return folder


@pytest.fixture
def stand_in(pictures, monkeypatch):
    network = StandIn(pictures)
    monkeypatch.setattr(towers, "image_runner", lambda graph=b"": network)
    monkeypatch.setattr(towers, "text_vectors", network.text_vectors)
    return network


@pytest.fixture
def out(folder, tmp_path):
    """The output folder of a run on `folder`."""
    assert run("cluster", folder, "-o", tmp_path / "out").status == 0
    return tmp_path / "out"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), ""
    )
    if not path:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def page(browser):
    """It must end with no script error. All images of `folder` fit in it."""
    problems, page = [], browser.new_page(viewport={"width": 1600, "height": 1400})
    page.on("pageerror", lambda error: problems.append(error))
    yield page
    page.close()
    assert not problems

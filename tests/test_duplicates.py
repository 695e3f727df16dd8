"""Which images count as the same picture."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw, ImageOps
from skimage import data
from support import contents, form, run

import imgcluster as ic
from imgcluster.copies import confirming
from imgcluster.reading.dataset import Dataset

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


@pytest.fixture(scope="module")
def photos():
    names = ("astronaut", "chelsea", "coffee", "rocket", "camera", "coins")
    return [Image.fromarray(getattr(data, name)()).convert("RGB") for name in names]


def pictures(images):
    """The groups of images that are duplicates or versions of each other."""
    numbers = ic.ImageClusterer().fit(images).result_.model.versions
    return sorted(np.flatnonzero(numbers == each).tolist() for each in range(numbers.max() + 1))


def duplicates(images):
    return sorted(group.tolist() for group in ic.ImageClusterer().fit(images).result_.duplicates)


EDITS = {
    "smaller": lambda image: image.resize((image.width // 3, image.height // 3)),
    "bars": lambda image: ImageOps.expand(image, (0, 45), "black"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_resized_and_barred_copies_are_found(photos, tmp_path, edit):
    files = [tmp_path / f"{number}.jpg" for number in range(6)]
    for photo, file in zip(photos, files, strict=True):
        EDITS[edit](photo).save(file, quality=80)
    assert duplicates([*photos, *files]) == [[number, number + 6] for number in range(6)]


def test_a_cut_out_holds_its_copy_on_white(photos):
    cutout, mask = photos[1].copy(), Image.new("L", photos[1].size)
    ImageDraw.Draw(mask).ellipse((60, 30, 380, 270), 255)
    cutout.putalpha(mask)
    flat = Image.composite(photos[1], Image.new("RGB", mask.size, "white"), mask)
    for images in ([cutout, flat], [flat, cutout]):
        result = ic.ImageClusterer().fit([*images, *photos]).result_
        assert [images[at] for at in np.flatnonzero(result.model.spare)] == [flat]


def test_one_scene_with_different_small_things(photos):
    frames = [photos[2].copy() for _ in photos]
    for frame, thing in zip(frames, photos, strict=True):
        frame.paste(thing.resize((20, 20)), (250, 150))
    assert pictures(frames) == []


def test_cards_negatives_and_other_colours(photos):
    cards = [Image.new("L", (64, 48), shade) for shade in (0, 128, 255)]
    tinted = [np.asarray(photos[4]) * tint / 255 for tint in ([1, 0.6, 0.6], [0.6, 0.6, 1])]
    assert pictures([*cards, *photos, *map(ImageOps.invert, photos)]) == []
    assert duplicates([photos[4], *tinted]) == []


def test_a_slow_pan_is_no_one_picture(photos):
    frames = [photos[0].resize((128, 128), box=(x, 0, 400 + x, 400)) for x in np.arange(40) / 3]
    assert max(np.ptp(group) for group in pictures(frames)) < 10
    assert duplicates(frames) == []


def test_the_best_copy_is_kept(photos, tmp_path, monkeypatch):
    (images := tmp_path / "images").mkdir()
    photos[1].save(images / "best.png")
    photos[2].save(images / "other.png")
    shutil.copy(images / "other.png", images / "other copy.png")
    EDITS["smaller"](photos[1]).save(images / "a small.jpg", quality=90)
    EDITS["bars"](photos[1]).save(images / "a barred.jpg", quality=90)
    run("cluster", images, "-o", tmp_path / "out")
    found = json.loads((tmp_path / "out" / "summary.json").read_text())["duplicates"]
    kinds = sorted([copy["kind"] for copy in group] for group in found)
    assert kinds == [["best", "identical"], ["best", "near", "near"]]
    best = next(group[0] for group in found if len(group) == 3)
    assert (best["width"], best["bytes"]) == (451, (images / "best.png").stat().st_size)
    assert run("export", tmp_path / "out", tmp_path / "kept", "--skip-duplicates").status == 0
    assert sorted(Path(name).name[:5] for name in contents(tmp_path / "kept")) == ["best.", "other"]
    monkeypatch.setattr(Dataset, "original", None)  # A rerun looks at none again.
    assert "2 duplicate groups" in run("cluster", images, "-o", tmp_path / "out").stdout


def saved(folder, images, suffix, **options):
    files = [folder / f"{len(list(folder.iterdir()))}_{at}{suffix}" for at in range(len(images))]
    for image, file in zip(images, files, strict=True):
        image.save(file, **options)
    return files


@pytest.mark.slow
@pytest.mark.parametrize("size", [12, 20, 40])
@pytest.mark.parametrize("scanned", [False, True])
def test_forms_that_differ_in_one_digit(tmp_path, size, scanned):
    forms = [form(f"1204 55{digit}1", size) for digit in range(10)]
    if scanned:
        noise = np.random.default_rng(0).normal(0, 3, (10, 800, 600))
        pixels = (np.stack(forms) + noise).clip(0, 255).astype("u1")
        forms = [Image.fromarray(each) for each in pixels]
    files = saved(tmp_path, forms, ".jpg" if scanned else ".png")
    copy = saved(tmp_path, [forms[8].resize((450, 600), Image.Resampling.LANCZOS)], ".jpg")
    assert pictures(files) == []
    assert duplicates([files[8], *copy]) == [[0, 1]]


def test_a_small_mark_of_another_colour():
    pages = [form("1").convert("RGB") for _ in range(2)]
    for page, color in zip(pages, ((220, 70, 70), (30, 170, 60)), strict=True):
        ImageDraw.Draw(page).ellipse((300, 600, 309, 609), color)
    assert pictures(pages) == []


@pytest.mark.parametrize("suffix", [".gif", ".tif", ".png", ".webp"])
def test_every_frame_must_agree(photos, tmp_path, suffix):
    cover, *pages = (photo.resize((96, 96)).convert("L") for photo in photos)
    files = [tmp_path / f"{number}{suffix}" for number in range(5)]
    rests = pages[:2], pages[:2], [pages[0], pages[2]], pages[:1], []
    for file, rest in zip(files, rests, strict=True):
        cover.save(file, save_all=True, append_images=rest, duration=len(file.stem), lossless=True)
    files[1].write_bytes(files[1].read_bytes() + b"\0\0")
    assert pictures(files) == duplicates(files) == [[0, 1]]


def test_bands_that_no_picture_shows(photos, tmp_path):
    bands = np.stack([photo.resize((64, 64)).convert("L") for photo in photos], 2)
    files = [tmp_path / "a.tif", tmp_path / "b.tif"]
    for file, last in zip(files, (4, 5), strict=True):
        layout = {"photometric": "minisblack", "planarconfig": "contig"}
        tifffile.imwrite(file, bands[..., [0, 1, 2, 3, last]], **layout)
    assert duplicates(files) == []


WORSE = {
    "enlarged": (lambda x: x.resize((x.width * 3 // 2, x.height * 3 // 2)), ".jpg", 85),
    "doubled without loss": (lambda x: x.resize((2 * x.width, 2 * x.height), 0), ".png", 0),
    "saved at a higher quality": (lambda x: x, ".jpg", 97),
    "saved at a lower quality": (lambda x: x, ".jpg", 75),
    "saved at the same quality": (lambda x: x, ".jpg", 88),
    "converted": (lambda x: x, ".png", 0),
    "halved": (lambda x: x.resize((x.width // 2, x.height // 2)), ".png", 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("edit", WORSE)
def test_a_copy_never_beats_its_source(photos, tmp_path, edit):
    change, suffix, quality = WORSE[edit]
    sources = saved(tmp_path, photos, ".jpg", quality=88)
    copies = saved(tmp_path, [change(Image.open(x)) for x in sources], suffix, quality=quality)
    model = ic.ImageClusterer().fit([*sources, *copies]).result_.model
    assert model.spare.tolist() == [False] * 6 + [True] * 6


def test_the_cameras_own_file_is_kept(photos, tmp_path):
    exif = Image.Exif()
    exif[272] = "A camera"
    files = saved(tmp_path, photos[:1], ".jpg")
    files[0].write_bytes(files[0].read_bytes() + bytes(999))
    files += saved(tmp_path, photos[:1], ".jpg", exif=exif)
    assert ic.ImageClusterer().fit(files).result_.model.spare.tolist() == [True, False]


def test_turned_and_mirrored_copies(photos):
    images = [*photos, *(photo.transpose(turn) for turn, photo in enumerate(photos))]
    found = ic.ImageClusterer(any_orientation=True).fit(images).result_.duplicates
    assert sorted(group.tolist() for group in found) == [[at, at + 6] for at in range(6)]
    assert duplicates(images) == []


def test_a_file_that_cannot_be_opened_for_a_moment(photos, tmp_path, monkeypatch):
    (images := tmp_path / "images").mkdir()
    for quality in (80, 90):
        saved(images, photos[:1], ".jpg", quality=quality)
    with monkeypatch.context() as patched:
        patched.setattr(confirming, "has_bytes_of", lambda *_: False)
        assert ic.cluster_folder(images, out=tmp_path / "out").duplicates == []
    assert len(ic.cluster_folder(images, out=tmp_path / "out").duplicates) == 1


@pytest.mark.parametrize("identical", [True, False])
@pytest.mark.parametrize(
    "name", ["a (1)", "a - Copy", "a copy", "Copy of a", "a (conflicted copy 2024)", "a - Kopie"]
)
def test_the_plain_name_is_kept(photo, tmp_path, name, identical):
    plain, other = tmp_path / "a.png", tmp_path / f"{name}.png"
    photo.save(plain)
    photo.save(other, **{} if identical else {"compress_level": 0})
    for files in ([plain, other], [other, plain]):
        spare = ic.ImageClusterer().fit(files).result_.model.spare
        assert spare.tolist() == [file == other for file in files]


def test_a_file_is_kept_over_a_link_and_a_long_name_over_a_numbered_one(photo, tmp_path):
    files = [tmp_path / name for name in ("a.png", "b (1).png", "the long name.png")]
    photo.save(files[1])
    photo.save(files[2])
    files[0].symlink_to(files[2])
    assert ic.ImageClusterer().fit(files).result_.model.spare.tolist() == [True, True, False]


def test_a_cached_verdict_follows_new_names(photo, tmp_path):
    (images := tmp_path / "images").mkdir()
    photo.save(images / "a.png")
    photo.save(images / "a (1).png", compress_level=0)
    for plain in ("a.png", "b.png"):
        result = ic.cluster_folder(images, out=tmp_path / "out")
        assert Path(result.paths[result.model.spare.argmin()]).name == plain
        if plain == "a.png":
            (images / "a.png").rename(images / "b (1).png")
            (images / "a (1).png").rename(images / "b.png")

"""Each cue and treatment, on a set that cannot be grouped without it."""

import json

import numpy as np
import pytest
from PIL import Image, ImageOps
from pyrtools.pyramids import SteerablePyramidFreq
from scipy.ndimage import gaussian_filter
from skimage import data
from support import assert_refused, groups, run

import imgcluster as ic
from imgcluster import cues, options
from imgcluster.cues import color
from imgcluster.cues.texture import Texture
from imgcluster.output.scores import score
from imgcluster.reading.framing import framed, without_bars
from imgcluster.similarity import cw_ssim

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def fitted(images, **settings):
    return ic.ImageClusterer(**settings).fit(images).result_


@pytest.mark.parametrize("border", [(9, 0), (0, 30), 7, (0, 0, 0, 12)])
@pytest.mark.parametrize("shade", ["#0f0", "white"])
def test_bars_are_cut_off_exactly(border, shade):
    picture = Image.fromarray(np.random.default_rng(0).integers(100, size=(50, 70, 3), dtype="u1"))
    assert without_bars(ImageOps.expand(picture, border, shade)).tobytes() == picture.tobytes()


def test_plain_sky_and_strokes_are_no_bars():
    hill = np.where(np.arange(64)[:, None] > 20 + np.arange(64) // 3, 40, 220).astype("u1")
    stroke = np.zeros((28, 28), "u1")
    stroke[:, 12:16] = 255
    for picture in map(Image.fromarray, (hill, stroke)):
        assert without_bars(picture) is picture


def test_bars_on_some_images_change_nothing(views, subjects):
    borders = [(0, 0), ((20, 0), 0), (6, 255)] * 28
    images = [ImageOps.expand(Image.fromarray(v), *b) for v, b in zip(views, borders, strict=True)]
    assert groups(fitted(images).labels) == groups(subjects)


def on_a_ground(view, rng):
    """The view as a disc of any size, anywhere on white."""
    ground, side = Image.new("L", (256, 256), 255), int(rng.integers(48, 128))
    y, x = np.indices((side, side)) - side / 2
    disc = Image.fromarray(np.hypot(y, x) < side / 2)
    corner = tuple(rng.integers(2, 254 - side, 2).tolist())
    ground.paste(Image.fromarray(view // 4 * 3).resize((side, side)), corner, disc)
    return ground


def test_objects_anywhere_on_a_ground(views, subjects):
    rng = np.random.default_rng(0)
    model = ic.ImageClusterer(cues=["structure"]).fit([on_a_ground(view, rng) for view in views])
    assert score(subjects, model.labels_).ari > 0.95
    assert (model.predict([on_a_ground(view, rng) for view in views]) == model.labels_).mean() > 0.9


def test_a_full_frame_is_left_alone(views, photo):
    assert framed(photo) is photo
    assert fitted(views).model.measure.treatments == []


def test_shadows(views, subjects):
    rng = np.random.default_rng(0)
    fields = gaussian_filter(rng.normal(size=views.shape), (0, 7, 7))
    light = 0.03 + 0.97 / (1 + np.exp(-4 * fields / fields.std()))
    result = fitted((views + 20.0) * light * 0.9, cues=["structure"])
    assert result.model.measure.treatments == ["relit"]
    assert score(subjects, result.labels).ari > 0.9


def test_evening_the_light_equals_scipys_filters(views):
    gray = views[:3, :32, :32].astype(np.float32)
    detail = np.log(gray + 2) - gaussian_filter(np.log(gray + 2), (0, 2, 2), truncate=8)
    expected = 64 * detail / (np.sqrt(gaussian_filter(detail**2, (0, 2, 2), truncate=8)) + 0.02)
    assert cw_ssim._evenly_lit(gray) == pytest.approx(expected, abs=0.01)


@pytest.fixture(scope="module")
def surfaces():
    """Patches of four kinds of noise, which share no layout."""
    rng, blurs = np.random.default_rng(0), [(0.6, 0.6), (1.0, 1.0), (0.6, 1.2), (1.2, 0.6)]
    patches = [gaussian_filter(rng.normal(size=(128, 128)), b) for b in blurs for _ in range(25)]
    return [(128 + 30 * patch / patch.std()).astype("u1") for patch in patches]


def test_texture_groups_surfaces(surfaces):
    truth, result = np.repeat(np.arange(4), 25), fitted(surfaces, n_clusters=4)
    assert score(truth, result.labels).ari > 0.7
    assert result.cues["texture"] > 0.5
    assert score(truth, fitted(surfaces, n_clusters=4, cues="structure").labels).ari < 0.5


def test_texture_equals_statistics_of_pyrtools_pyramid():
    gray = data.grass()[:128, :128]
    pyramid = SteerablePyramidFreq(gray.astype(float), 5, 3, is_complex=True).pyr_coeffs
    sizes = [np.abs([pyramid[level, band].ravel() for band in range(4)]) for level in range(3)]
    found = Texture().describe([gray], any_orientation=False)[0]
    strengths = np.log([level.mean(1) for level in sizes])
    assert found[:12] == pytest.approx((strengths.T - strengths.mean(1)).T.ravel(), abs=0.03)
    correlations = np.ravel([np.corrcoef(level)[np.triu_indices(4, 1)] for level in sizes])
    assert found[-30:-12] == pytest.approx(correlations, abs=0.05)


def test_texture_in_any_orientation():
    gray = data.brick()[:128, :128]
    for any_orientation in (False, True):
        a, b = Texture().describe([gray, gray.T.copy()], any_orientation)
        assert np.allclose(a, b, atol=0.02) == any_orientation


def test_colour_ignores_position():
    pixels = np.full((3, 32, 32, 3), 120, "u1")
    pixels[0, :16], pixels[1, :, 16:], pixels[2, :16] = (200, 30, 30), (200, 30, 30), (30, 30, 200)
    top, right, blue = color.Color().describe(list(pixels), False) / color.UNIT
    assert np.array_equal(top, right)
    assert top @ blue == pytest.approx(0.5, abs=0.01)  # Half of the two pictures is the same.


def test_a_gray_picture_has_the_colours_of_its_rgb_twin(views):
    gray = views[0, :32, :32, None]
    one, three = color.Color().describe([gray, gray.repeat(3, 2)], False)
    assert np.array_equal(one, three)


TINTS = np.array([[1, 0.6, 0.6], [0.6, 0.8, 1], [0.7, 1, 0.6]])


def test_colour_that_is_noise_falls_away(views, subjects):
    tinted = views[..., None] * TINTS[np.arange(84) % 3, None, None]
    result = fitted(tinted)
    assert groups(result.labels) == groups(subjects)
    assert result.cues.get("color", 0) < 0.1
    assert score(subjects, fitted(tinted, cues=["color"]).labels).ari < 0.5


def test_colour_parts_what_gray_cannot(views):
    tinted = views[:14, ..., None] * TINTS[np.arange(14) % 2, None, None]
    assert groups(fitted(tinted).labels) == groups(np.arange(14) % 2)
    assert fitted(tinted, gray=True).labels.tolist() == [0] * 14


def test_flat_cards_go_by_colour():
    shades = 200 * TINTS[np.arange(45) % 3] + np.random.default_rng(0).normal(0, 3, (45, 3))
    cards = np.broadcast_to(shades[:, None, None].astype("u1"), (45, 8, 8, 3))
    assert groups(fitted(cards, n_clusters=3).labels) == groups(np.arange(45) % 3)


def test_the_outputs_say_what_the_groups_rest_on(folder, tmp_path):
    ended = run("cluster", folder, "-o", tmp_path / "out", "--cues", "colour, structure")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["settings"]["cues"] == list(summary["cues"]) == ["structure", "color"]
    assert sum(summary["cues"].values()) == pytest.approx(1)
    assert f"colour ({summary['cues']['color']:.0%})" in summary["basis"]
    assert summary["basis"] in ended.stdout
    assert summary["basis"] in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--cues shape", "'structure', 'texture', 'color'"),
        ("--cues color --gray", "--gray drops it"),
        ("--cues color --preset paper", "together with cues"),
    ],
)
def test_wrong_cues(folder, tmp_path, flags, words):
    assert_refused(run("cluster", folder, "-o", tmp_path / "out", *flags.split()), words)


TOY_CUE = """
from dataclasses import dataclass
import numpy as np
from imgcluster.similarity.cue import VectorCue

@dataclass(frozen=True)
class Brightness(VectorCue):
    name, words, trust = "brightness", "how bright they are", 1.0
    record = np.dtype((np.float32, (1,)))

    def describe(self, prepared, any_orientation):
        return np.array([[small.mean()] for small in prepared])

CUE = Brightness
"""


def test_a_cue_is_one_file_and_one_line(out, folder, tmp_path, monkeypatch):
    (tmp_path / "brightness.py").write_text(TOY_CUE)
    monkeypatch.setattr(cues, "__path__", [*cues.__path__, str(tmp_path)])
    monkeypatch.setattr(options, "CUES", (*options.CUES, "brightness"))
    assert "how bright they are (" in run("cluster", folder, "-o", out).stdout
    assert "in 1 cluster" in run("assign", out, folder / "coins", "-o", tmp_path / "new").stdout

    shades = np.repeat([40, 120, 200], 20)
    noise = np.random.default_rng(0).normal(shades[:, None, None], 12, (60, 32, 32))
    images = noise.clip(0, 255).astype("u1")
    assert groups(fitted(images, n_clusters=3, cues="brightness").labels) == groups(shades)
    assert groups(fitted(images, n_clusters=3, cues="structure").labels) != groups(shades)

import io
import struct
import zlib

import numpy as np
import pillow_heif
import pytest
from PIL import Image, ImageCms, ImageDraw, ImageOps
from support import run_python

import imgcluster as ic
from imgcluster.reading.batches import read_all
from imgcluster.reading.thumbnails import GRAY_BYTES
from imgcluster.similarity.recipes import Thumbnails

pillow_heif.register_heif_opener()


def read_one(image):
    return next(read_all([image], Thumbnails(), 1, previews=True))


def thumbnail(image):
    reading = read_one(image)
    assert not reading.problem
    return np.frombuffer(reading.record[:GRAY_BYTES], np.uint8).astype(int)


def difference(a, b):
    """The mean difference between two images' thumbnails, in gray levels."""
    return abs(thumbnail(a) - thumbnail(b)).mean()


def encoded(image, kind="PNG"):
    image.save(buffer := io.BytesIO(), kind)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "kind", ["JPEG", "PNG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "PPM", "MPO", "HEIF"]
)
def test_formats_are_read_by_content(photo, tmp_path, kind):
    (tmp_path / "a.jpg").write_bytes(encoded(photo, kind))
    assert difference(tmp_path / "a.jpg", photo) < 3


def test_heic_without_its_extra(photo, tmp_path):
    (tmp_path / "a.heic").write_bytes(encoded(photo, "HEIF"))
    photo.save(tmp_path / "b.png")
    code = (
        "import sys; sys.modules['pillow_heif'] = None; import imgcluster\n"
        "print(*imgcluster.cluster_folder(sys.argv[1]).skipped.values())"
    )
    assert "pip install pillow-heif" in run_python(code, tmp_path).stdout


def to_lab(photo):
    profiles = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
    return ImageCms.buildTransform(*profiles, "RGB", "LAB").apply(photo)


def deep(factor, dtype):
    return lambda photo: Image.fromarray(
        (np.asarray(photo.convert("L"), float) * factor).astype(dtype)
    )


MODES = {
    **{mode: lambda photo, mode=mode: photo.convert(mode) for mode in ("L", "LA", "RGBA", "CMYK")},
    "P": lambda photo: photo.quantize(),
    "LAB": to_lab,
    "16 bits": deep(257, "<u2"),
    "16 bits, big-endian": deep(257, ">u2"),
    "12 bits": deep(16, "<u2"),
    "float": deep(1 / 255, np.float32),
}


@pytest.mark.parametrize("size", [(96, 64), (900, 600)])
@pytest.mark.parametrize("mode", MODES)
def test_every_mode_matches_its_8_bit_twin(photo, tmp_path, mode, size):
    photo = photo.resize(size)
    MODES[mode](photo).save(tmp_path / "a.tif")
    assert difference(tmp_path / "a.tif", photo) < 2


@pytest.mark.parametrize("ink", [0, 255])
def test_drawings_in_the_alpha_channel_stay_apart(tmp_path, ink):
    for shape in ("ellipse", "line"):
        drawing = Image.new("LA", (500, 500), (ink, 0))
        getattr(ImageDraw.Draw(drawing), shape)((50, 50, 450, 450), (ink, 255), width=60)
        drawing.save(tmp_path / f"{shape}.png")
    files = list(tmp_path.iterdir())
    assert difference(*files) > 30
    assert difference(*(Image.open(io.BytesIO(read_one(f).preview)) for f in files)) > 30


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(photo, tmp_path, orientation, suffix):
    exif = Image.Exif()
    exif[0x0112] = orientation
    photo.resize((900, 600)).save(file := tmp_path / f"a.{suffix}", exif=exif)
    assert difference(file, ImageOps.exif_transpose(Image.open(file))) < 1


def test_a_damaged_exif_block(photo, tmp_path):
    photo.save(tmp_path / "a.jpg", exif=b"Exif\0\0XX\xff\xff" + bytes(range(40)))
    assert difference(tmp_path / "a.jpg", photo) < 3


@pytest.mark.parametrize("suffix", ["gif", "tif"])
def test_the_first_frame_is_taken(photo, tmp_path, suffix):
    photo.save(file := tmp_path / f"a.{suffix}", save_all=True, append_images=[photo.rotate(180)])
    assert difference(file, photo) < 3


@pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")
def test_odd_sizes_and_flat_images(tmp_path):
    for number, size in enumerate([(1, 1), (1, 500), (500, 1), (3, 7)]):
        Image.new("L", size, 85 * number).save(tmp_path / f"{number}.png")
    result = ic.cluster_folder(tmp_path)
    assert len(result.paths) == 4
    assert np.isfinite(result.model.neighbor_distances[:, :3]).all()


def test_a_200_megapixel_photo_is_never_held_at_full_size(photo, tmp_path, monkeypatch):
    large = photo.convert("L").resize((16320, 12240), Image.Resampling.NEAREST)
    large.save(tmp_path / "a.jpg")
    sizes, allocate = [], Image.core.new

    def recording(mode, size):
        sizes.append(size[0] * size[1])
        return allocate(mode, size)

    monkeypatch.setattr(Image.core, "new", recording)
    assert difference(tmp_path / "a.jpg", photo) < 3
    assert 0 < max(sizes) <= 16320 * 12240 / 64


def png_claiming(width, height):
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    valid = encoded(Image.new("L", (1, 1)))
    return valid[:12] + header + struct.pack(">I", zlib.crc32(header)) + valid[33:]


def test_bad_files_are_named_and_the_rest_stays_aligned(folder, photo):
    before = ic.cluster_folder(folder)
    bad = {
        "cut off": encoded(photo, "JPEG")[:1500],
        "empty": b"",
        "not an image": b"%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 9 9\n",
        "Git LFS": b"version https://git-lfs.github.com/spec/v1\n",
        "250 megapixels": png_claiming(60_000, 60_000),
    }
    for cause, content in bad.items():
        (folder / "coins" / f"{cause}.png").write_bytes(content)
    after = ic.cluster_folder(folder)
    assert all(cause in after.skipped[str(folder / "coins" / f"{cause}.png")] for cause in bad)
    assert (after.paths, after.labels.tolist()) == (before.paths, before.labels.tolist())


def test_pngsuite(data):
    suite = data / "formats" / "pngsuite"
    assert all(len(thumbnail(file)) for file in suite.glob("*.png"))
    for interlaced in suite.glob("basi*.png"):
        assert difference(interlaced, suite / interlaced.name.replace("basi", "basn")) == 0


@pytest.mark.parametrize("kind", ["Landscape", "Portrait"])
def test_exif_examples_match_the_upright_one(data, kind):
    files = [data / "formats" / "exif" / f"{kind}_{number}.jpg" for number in range(9)]
    assert max(difference(file, files[1]) for file in files) < 3

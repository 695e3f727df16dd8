import io
import struct
import zlib

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image, ImageCms, ImageDraw, ImageOps
from support import run_python

import imgcluster as ic
from imgcluster.reading.batches import read_all
from imgcluster.reading.thumbnails import GRAY_BYTES, unpacked
from imgcluster.similarity.extractors import CueExtractor, ThumbnailExtractor

pillow_heif.register_heif_opener()


def read_one(image):
    return next(read_all([image], ThumbnailExtractor(), 1, previews=True))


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


@pytest.mark.slow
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
    previews = (unpacked(read_one(file).preview)[0] for file in files)
    assert difference(*(Image.open(io.BytesIO(jpeg)) for jpeg in previews)) > 30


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


@pytest.mark.slow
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


def with_marks(values, mark, rows=1):
    values[:rows, :6] = mark
    return values


RANGES = {
    "signed": lambda p: p / 127.5 - 1,
    "tiny": lambda p: p * 1e-6,
    "thermal": lambda p: (29000 + p).astype("u2"),
    "stuck": lambda p: with_marks((9000 + p).astype("u2"), 65535),
    "no data": lambda p: with_marks(p / 255, -9999),
    "two marks": lambda p: with_marks(with_marks(p + 3000, -32768, 2), 32767).astype("i2"),
    "holes": lambda p: with_marks(p / 255, np.nan),
    "int8": lambda p: (p - 128).astype("i1"),
}


@pytest.mark.parametrize("size", [(96, 64), (900, 600)])
@pytest.mark.parametrize("name", RANGES)
def test_deep_pixels_of_any_range(photo, tmp_path, name, size):
    gray = ImageOps.autocontrast(photo.convert("L").resize(size))
    tifffile.imwrite(tmp_path / "a.tif", RANGES[name](np.asarray(gray, np.float32)))
    assert difference(tmp_path / "a.tif", gray) < 2


def test_a_wide_margin_of_no_data(photo, tmp_path):
    gray = np.array(ImageOps.autocontrast(photo.convert("L")))
    gray[:, :30] = 0
    tifffile.imwrite(tmp_path / "a.tif", np.where(np.arange(96) < 30, -9999, gray / 255))
    assert difference(tmp_path / "a.tif", gray) < 2


RGB, BANDS = {"photometric": "rgb"}, {"photometric": "minisblack", "planarconfig": "contig"}
TIFFS = {
    "planar": (lambda p: p.transpose(2, 0, 1) * np.uint16(257), RGB | {"planarconfig": "separate"}),
    "12 bits": (lambda p: p * np.uint16(16), RGB),
    "five bands": (lambda p: np.dstack([p, p[..., :2]]), BANDS),
    "float16": (lambda p: (p / 255).astype("f2"), RGB),
    "float64, big-endian": (lambda p: p / 255, RGB | {"byteorder": ">", "compression": "zlib"}),
    "uint32, LZW": (lambda p: p * np.uint32(16843009), RGB | {"compression": "lzw"}),
    "opaque alpha": (
        lambda p: np.dstack([p * np.uint16(4), np.full(p.shape[:2], 65535, "u2")]),
        RGB,
    ),
    "turned": (lambda p: np.rot90(p) / 255, RGB | {"extratags": [(274, "H", 1, 6)]}),
}


@pytest.mark.parametrize("name", TIFFS)
def test_tiff_as_instruments_write_it(photo, tmp_path, name):
    change, options = TIFFS[name]
    tifffile.imwrite(tmp_path / "a.tif", change(np.asarray(photo)), **options)
    assert difference(tmp_path / "a.tif", photo) < 1


@pytest.mark.slow
def test_tiff_without_imagecodecs(photo, tmp_path):
    gray = np.asarray(photo.convert("L"))
    for name, values in (("a", gray), ("b", gray * np.uint16(257)), ("c", gray / 255)):
        tifffile.imwrite(tmp_path / f"{name}.tif", values, compression="lzw")
    code = (
        "import sys; sys.modules['imagecodecs'] = None; import imgcluster\n"
        "r = imgcluster.cluster_folder(sys.argv[1])\n"
        "print(len(r.duplicates[0]), *r.skipped.values())"
    )
    shown = run_python(code, tmp_path).stdout
    assert shown.startswith("2 this TIFF needs a codec")
    assert "pip install imagecodecs" in shown


def test_a_png_that_uses_ten_of_its_sixteen_bits(photo, tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.asarray(photo) * np.uint16(4)))
    assert difference(tmp_path / "a.png", photo) < 1


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_jpeg_may_lack_its_end_marker_but_no_pixels(photo, tmp_path, options):
    photo.resize((900, 600)).save(whole := tmp_path / "whole.jpg", **options)
    data = whole.read_bytes()
    (tmp_path / "a.jpg").write_bytes(data[:-2])
    assert difference(tmp_path / "a.jpg", whole) == 0
    for end in (len(data) // 2, len(data) - 200, max(data.rfind(b"\xff\xd3"), 900)):
        (tmp_path / "a.jpg").write_bytes(data[:end])
        assert "cut off" in read_one(tmp_path / "a.jpg").problem


def test_an_embedded_profile_is_applied(photo, tmp_path):
    """The profile is sRGB's with its red and blue primaries swapped."""
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    profile = profile.replace(b"rXYZ", b"....").replace(b"bXYZ", b"rXYZ").replace(b"....", b"bXYZ")
    profile = profile.replace("sRGB".encode("utf-16-be"), "sBGR".encode("utf-16-be"))
    swapped = Image.merge("RGB", photo.split()[::-1])
    swapped.save(tmp_path / "a.png", icc_profile=profile)
    assert difference(tmp_path / "a.png", photo) < 1 < difference(swapped, photo)


def test_a_white_drawing_does_not_vanish_on_white():
    drawing = Image.new("LA", (64, 64), (255, 0))
    ImageDraw.Draw(drawing).ellipse((9, 9, 50, 50), (255, 255))
    record = next(read_all([drawing], CueExtractor(()), 1)).record
    assert np.frombuffer(record[:GRAY_BYTES], np.uint8).std() > 30


def test_pil_images_that_are_not_loaded(photo, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    photo.save(file := tmp_path / "a.tif", exif=exif)
    for source in (file, io.BytesIO(file.read_bytes())):
        readings = read_all([Image.open(source)] * 200, ThumbnailExtractor(), 2)
        assert {reading.record for reading in readings} == {read_one(file).record}
    with Image.open(file) as closed:
        pass
    for image in (closed, Image.open(io.BytesIO(encoded(photo)[:500]))):
        with pytest.raises(ic.InputError, match="closed or cut off"):
            ic.ImageClusterer().fit([image])


def test_thumbnails_equal_those_that_pillow_makes(photo):
    small = photo.resize((32, 32), Image.Resampling.BICUBIC)
    assert read_one(photo).record == small.convert("L").tobytes() + small.reduce(8).tobytes()

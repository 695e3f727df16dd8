"""A file is spare only if the kept one holds all of it. Edits are versions."""

import io
import struct

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageDraw, ImageEnhance, ImageFilter, ImageOps
from PIL.PngImagePlugin import PngInfo
from skimage import data
from support import form, noisy

import imgcluster as ic
from imgcluster.copies import confirming
from imgcluster.copies.spare import file_holds_all_of

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")

CAT = Image.fromarray(data.chelsea()).resize((240, 160))
PIXELS = np.asarray(CAT)


def save(path, image=CAT, **options):
    if path.suffix == ".heic":
        pillow_heif.from_pillow(image).save(path, **options)
    else:
        image.save(path, **options)
    return path


def holding(a, b):
    """Whether the first holds all of the second, and whether the second holds all of the first."""
    return file_holds_all_of(str(a), str(b)), file_holds_all_of(str(b), str(a))


FIRST, BOTH, NEITHER = (True, False), (True, True), (False, False)


def model_of(images):
    return ic.ImageClusterer().fit(images).result_.model


def mapped(change):
    return lambda image: Image.fromarray(
        np.rint(255 * change(np.asarray(image) / 255).clip(0, 1)).astype("u1")
    )


EDITS = {
    "3% brighter": mapped(lambda x: 1.03 * x),
    "contrast": lambda image: ImageEnhance.Contrast(image).enhance(1.05),
    "saturation": lambda image: ImageEnhance.Color(image).enhance(1.1),
    "white balance": mapped(lambda x: x * [1.02, 1, 0.98]),
    "a stop up": mapped(lambda x: x * 2 ** (1 / 2.2)),
    "a stop down": mapped(lambda x: x / 2 ** (1 / 2.2)),
    "gamma": mapped(lambda x: x**0.7),
    "curve": mapped(lambda x: x * x * (3 - 2 * x)),
    "gray": ImageOps.grayscale,
    "sepia": lambda image: ImageOps.colorize(image.convert("L"), "#201000", "#fff0d0"),
}


@pytest.mark.parametrize("size", [(240, 160), (120, 80)])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_spare_in_neither_direction(tmp_path, edit, size):
    edited = save(tmp_path / "b.jpg", EDITS[edit](CAT).resize(size), quality=92)
    assert holding(save(tmp_path / "a.jpg", quality=88), edited) == NEITHER


def test_edits_are_one_picture_and_each_keeps_its_own_copy(tmp_path):
    images = [CAT, *(edit(CAT) for edit in EDITS.values())]
    files = [save(tmp_path / f"{at}.png", image) for at, image in enumerate(images)]
    files += [save(tmp_path / f"{at}.jpg", image, quality=90) for at, image in enumerate(images)]
    model, n = model_of(files), len(images)
    assert model.versions.tolist() == [0] * 2 * n
    assert model.spare.tolist() == [False] * n + [True] * n
    assert model.duplicates[:n].tolist() == model.duplicates[n:].tolist()


@pytest.mark.parametrize("value", [1, 3, 255])
def test_masks_of_different_places(value):
    masks = np.zeros((2, 256, 256), np.uint8)
    masks[0, 20:26, 20:26] = masks[1, 120:126, 90:96] = value
    assert model_of(masks).versions.tolist() == [-1, -1]


def test_a_smaller_mask_with_another_class(tmp_path):
    def mask(side, index):
        image = Image.new("L", (256, 256))
        ImageDraw.Draw(image).ellipse((90, 90, 141, 141), index, outline=255, width=4)
        return save(tmp_path / f"{side}_{index}.png", image.resize((side, side), Image.BOX))

    assert holding(mask(256, 1), mask(128, 1))[0]
    assert holding(mask(256, 1), mask(128, 2)) == NEITHER


@pytest.mark.parametrize("suffix", [".png", ".tif", ".bmp", ".webp"])
def test_lossless_files_of_one_size_must_agree_exactly(tmp_path, suffix):
    kept, other = save(tmp_path / "kept.png"), PIXELS.copy()
    other[80, 120, 2] += 1
    assert holding(kept, save(tmp_path / f"a{suffix}", lossless=True)) == BOTH
    changed = save(tmp_path / f"b{suffix}", Image.fromarray(other), lossless=True)
    assert holding(kept, changed) == NEITHER


def test_deep_samples(tmp_path):
    def tiff(name, values, **options):
        tifffile.imwrite(tmp_path / f"{name}.tif", values, **options)
        return tmp_path / f"{name}.tif"

    gray = np.asarray(CAT.convert("L"))
    eight, deep = tiff("eight", gray), gray * np.uint16(257)
    assert holding(tiff("a", deep), eight) == FIRST
    assert holding(tiff("a", deep), tiff("b", deep, byteorder=">", compression="zlib")) == BOTH
    assert holding(tiff("a", deep), tiff("b", deep ^ 1)) == NEITHER
    assert holding(tiff("a", gray * np.uint16(16)), eight) == NEITHER
    assert holding(tiff("a", gray * 1e6), tiff("b", gray * 1e9)) == NEITHER
    assert not model_of([gray * 1e-6, gray * 1e-9, gray]).spare.any()
    for name, low in (("a", 0), ("b", 9)):
        (tmp_path / f"{name}.png").write_bytes(
            imagecodecs.png_encode(PIXELS * np.uint16(256) + low)
        )
    assert holding(tmp_path / "a.png", tmp_path / "b.png") == NEITHER
    assert holding(tmp_path / "a.png", save(tmp_path / "c.png")) == FIRST


def test_palette_indices(tmp_path):
    indexed = CAT.quantize(16)
    first = save(tmp_path / "a.png", indexed)
    assert holding(first, save(tmp_path / "b.png", indexed.convert("RGB"))) == FIRST
    assert holding(first, save(tmp_path / "c.png", indexed, compress_level=0)) == BOTH
    renumbered = indexed.remap_palette(list(range(16))[::-1])
    assert holding(first, save(tmp_path / "d.png", renumbered)) == NEITHER


def test_transparency(tmp_path):
    alpha = np.full(PIXELS.shape[:2], 255, np.uint8)
    opaque = save(tmp_path / "opaque.png", Image.fromarray(np.dstack([PIXELS, alpha])))
    assert holding(opaque, save(tmp_path / "plain.png")) == BOTH
    alpha[40:80, 40:80] = 0
    cutout = Image.fromarray(np.dstack([PIXELS, alpha]))
    white = np.where(alpha[..., None], PIXELS, np.uint8(255))
    first = save(tmp_path / "a.png", cutout)
    assert holding(first, save(tmp_path / "b.png", Image.fromarray(white))) == FIRST
    assert holding(first, save(tmp_path / "c.png", cutout.resize((120, 80)))) == FIRST
    assert holding(tmp_path / "b.png", tmp_path / "c.png") == NEITHER
    erased = Image.fromarray(np.dstack([white, alpha]))
    assert holding(first, save(tmp_path / "d.png", erased)) == NEITHER


def test_colour_spaces(tmp_path):
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    plain = save(tmp_path / "plain.png")
    assert holding(plain, save(tmp_path / "a.png", icc_profile=srgb)) == BOTH
    assert holding(save(tmp_path / "b.png", icc_profile=b"damaged"), plain) == FIRST
    assert holding(save(tmp_path / "c.tif", CAT.convert("CMYK")), plain) == FIRST
    swapped = srgb.replace(b"rXYZ", b"....").replace(b"bXYZ", b"rXYZ").replace(b"....", b"bXYZ")
    other = save(tmp_path / "d.png", Image.fromarray(PIXELS[..., ::-1]), icc_profile=swapped)
    assert not holding(plain, other)[0]


def exif_with(place=None, time="2021:06:01 12:00:00", note=None, **tags):
    exif = Image.Exif()
    exif[272] = "A camera"
    exif[0x8769] = {36867: time} | ({37500: note} if note else {})
    if place is not None:
        exif[0x8825] = {1: "N", 2: (float(place), 0.0, 0.0)}
    if tags:
        exif[305], exif[282] = "An editor", 300.0
        exif.endian = "<"
    return exif.tobytes()


def xmp_with(*words, rating='x:Rating="5">'):
    items = "".join(f"<r:li>{word}</r:li>" for word in words)
    return (
        '<m:xmpmeta xmlns:m="adobe:ns:meta/">'
        '<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<r:Description xmlns:d="http://purl.org/dc/elements/1.1/" '
        f'xmlns:x="http://ns.adobe.com/xap/1.0/" {rating}'
        f"<d:subject><r:Bag>{items}</r:Bag></d:subject></r:Description></r:RDF></m:xmpmeta>"
    ).encode()


def tagged(path, exif=b"", xmp=b"", image=CAT):
    options = {"exif": exif} if exif else {}
    if path.suffix == ".tif":
        (tags := Image.Exif()).load(exif)
        tags.update({700: xmp} if xmp else {})
        options = {"exif": tags.tobytes()}
    elif xmp and path.suffix == ".png":
        options["pnginfo"] = PngInfo()
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", xmp.decode(), zip=True)
    elif xmp:
        options["xmp"] = xmp
    return save(path, image, **options)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".tif", ".avif", ".heic"])
def test_metadata_in_every_format(tmp_path, suffix, photo):
    def file(name, exif, xmp):
        return tagged(tmp_path / f"{name}{suffix}", exif, xmp, photo)

    exif, xmp = exif_with(48, note=b"lens 1"), xmp_with("cat", "pet")
    full = file("full", exif, xmp)
    for less in ((exif_with(note=b"lens 1"), xmp), (exif_with(48), xmp), (exif, xmp_with("pet"))):
        assert holding(full, file("less", *less)) == FIRST
    others = exif_with(0), exif_with(48, note=b"lens 2"), exif_with(48, "2021:06:01 12:00:01")
    for other in others:
        assert holding(full, file("other", other, xmp)) == NEITHER
    assert holding(full, file("other", exif, xmp_with("dog"))) == NEITHER
    rewritten = xmp_with("pet", "cat", rating="><x:Rating>5</x:Rating>")
    assert (
        holding(full, file("same", exif_with(48, note=b"lens 1", edited=True), rewritten)) == BOTH
    )


def test_metadata_is_the_same_in_another_format(tmp_path):
    exif, xmp = exif_with(48), xmp_with("cat")
    kept = tagged(tmp_path / "a.tif", exif, xmp)
    assert holding(kept, tagged(tmp_path / "b.png", exif, xmp)) == BOTH
    assert holding(kept, tagged(tmp_path / "c.jpg", exif, xmp)) == FIRST


def segment(marker, body):
    return bytes([255, marker]) + struct.pack(">H", len(body) + 2) + body


def iptc(*words, damage=b""):
    records = b"".join(b"\x1c\x02\x19" + struct.pack(">H", len(x)) + x for x in words) + damage
    block = b"8BIM\x04\x04\0\0" + struct.pack(">I", len(records)) + records
    return segment(0xED, b"Photoshop 3.0\0" + block + bytes(len(records) % 2))


EXTRAS = {
    "IPTC": lambda word: iptc(word),
    "damaged IPTC": lambda word: iptc(b"cat", damage=b"\0\0\0\0\0" + word),
    "comments": lambda word: segment(0xFE, word) + segment(0xFE, b"the last"),
    "an unknown segment": lambda word: segment(0xEB, word),
    "damaged XMP": lambda word: segment(0xE1, b"http://ns.adobe.com/xap/1.0/\0<a>" + word),
    "cut EXIF": lambda word: segment(0xE1, exif_with(note=word * 9)[:-6]),
}


@pytest.mark.filterwarnings("ignore:Truncated File Read", "ignore:Corrupt EXIF")
@pytest.mark.parametrize("kind", EXTRAS)
def test_whatever_else_a_jpeg_holds(tmp_path, kind):
    jpeg = (plain := save(tmp_path / "plain.jpg")).read_bytes()
    for word in ("one", "two"):
        (tmp_path / f"{word}.jpg").write_bytes(jpeg[:2] + EXTRAS[kind](word.encode()) + jpeg[2:])
    assert holding(tmp_path / "one.jpg", plain) == FIRST
    assert holding(tmp_path / "one.jpg", tmp_path / "two.jpg") == NEITHER


def test_more_iptc_keywords_hold_fewer_and_png_text_counts(tmp_path):
    jpeg = save(tmp_path / "a.jpg").read_bytes()
    for name, words in (("a", [b"cat", b"pet"]), ("b", [b"pet"])):
        (tmp_path / f"{name}.jpg").write_bytes(jpeg[:2] + iptc(*words) + jpeg[2:])
    assert holding(tmp_path / "a.jpg", tmp_path / "b.jpg") == FIRST
    (text := PngInfo()).add_text("parameters", "a cat, seed 7", zip=True)
    assert holding(save(tmp_path / "a.png", pnginfo=text), save(tmp_path / "b.png")) == FIRST


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".webp", ".tif", ".bmp", ".avif", ".heic"])
def test_a_clip_after_the_end(tmp_path, suffix, photo):
    still, moving = save(tmp_path / f"a{suffix}", photo), tmp_path / f"b{suffix}"
    moving.write_bytes(still.read_bytes() + b"\0\0\0\x10mpvd\xff\xd9a clip")
    assert holding(moving, still) == FIRST


def test_a_gain_map(tmp_path):
    maps = [CAT.convert("L").reduce(4)]
    with_map = save(tmp_path / "a.jpg", format="MPO", save_all=True, append_images=maps)
    assert holding(with_map, save(tmp_path / "b.jpg")) == FIRST


@pytest.mark.parametrize(("size", "quality"), [((120, 80), 95), ((234, 156), 95), (CAT.size, 60)])
def test_metadata_does_not_make_up_for_detail(tmp_path, size, quality):
    original = save(tmp_path / "a.jpg", quality=92)
    worse = Image.open(original).resize(size)
    model = model_of([original, save(tmp_path / "b.jpg", worse, quality=quality, exif=exif_with())])
    assert (model.spare.tolist(), model.versions.tolist()) == ([False, False], [0, 0])


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
@pytest.mark.parametrize(("blur", "share"), [(1, 0.75), (2, 0.75), (4, 0.5)])
def test_a_soft_photo_is_no_enlargement_of_its_smaller_copy(tmp_path, suffix, blur, share):
    large, small = (str(tmp_path / f"{name}{suffix}") for name in ("large", "small"))
    Image.fromarray(data.chelsea()).filter(ImageFilter.GaussianBlur(blur)).save(large, quality=90)
    Image.open(large).resize((round(451 * share), round(300 * share))).save(small, quality=90)
    assert (file_holds_all_of(large, small), file_holds_all_of(small, large)) == (True, False)


@pytest.mark.parametrize("edit", ["sharpened", "softened", "gamma", "retouched", "none"])
def test_a_slight_edit_that_is_saved_finely_is_no_source_and_no_copy(tmp_path, edit):
    original, edited = (str(tmp_path / f"{name}.jpg") for name in ("original", "edited"))
    Image.fromarray(data.chelsea()).save(original, quality=80)
    image = Image.open(original).copy()
    if edit == "retouched":
        image.paste(image.crop((200, 100, 208, 108)).point(lambda x: x + 12), (200, 100))
    elif edit == "gamma":
        image = image.point(lambda x: round(255 * (x / 255) ** (1 / 1.01)))
    else:
        image = ImageEnhance.Sharpness(image).enhance(
            {"sharpened": 1.4, "softened": 0.6}.get(edit, 1)
        )
    image.save(edited, quality=95)
    assert not file_holds_all_of(edited, original)
    assert file_holds_all_of(original, edited) == (edit == "none")


def test_a_copy_of_a_photo_that_a_tag_turns(tmp_path):
    original, copy = (str(tmp_path / f"{name}.jpg") for name in ("original", "copy"))
    (exif := Image.Exif())[274] = 6
    Image.fromarray(data.chelsea()[:288, :448]).save(original, quality=92, exif=exif)
    Image.open(original).save(copy, quality=70, exif=exif)
    assert file_holds_all_of(original, copy)


def test_a_cameras_mark_for_adobe_rgb(tmp_path, photo):
    for space in (1, 0xFFFF):
        (exif := Image.Exif()).get_ifd(0x8769)[0xA001] = space
        photo.save(tmp_path / f"{space}.jpg", exif=exif)
    assert not file_holds_all_of(str(tmp_path / "1.jpg"), str(tmp_path / "65535.jpg"))


def test_a_small_copy_with_a_mark_does_not_hold_the_clean_enlargement(tmp_path):
    small = Image.fromarray(data.rocket()).resize((320, 240))
    small.resize((1280, 960)).save(large := str(tmp_path / "large.jpg"), quality=92)
    small.save(tmp_path / "clean.png")
    small.paste(small.crop((60, 60, 63, 63)).point(lambda x: x + 16), (60, 60))
    small.save(tmp_path / "marked.png")
    held = [file_holds_all_of(str(tmp_path / f"{x}.png"), large) for x in ("clean", "marked")]
    assert held == [True, False]


def test_a_png_with_another_gamma(tmp_path, photo):
    (linear := PngInfo()).add(b"gAMA", struct.pack(">I", 100000))
    photo.save(plain := str(tmp_path / "plain.png"))
    photo.save(tagged := str(tmp_path / "tagged.png"), pnginfo=linear)
    assert not file_holds_all_of(tagged, plain)


def test_a_frame_with_a_mark_on_it(tmp_path):
    framed, kept = ImageOps.expand(CAT, 40, "white"), save(tmp_path / "a.png")
    assert holding(kept, save(tmp_path / "b.jpg", framed, quality=90)) == FIRST
    ImageDraw.Draw(framed).text((150, 215), "1", "black")
    assert not holding(kept, save(tmp_path / "c.jpg", framed, quality=90))[0]


def test_a_stamp_of_its_own_shade_makes_no_version():
    stamped = form("1")
    ImageDraw.Draw(stamped).rectangle((300, 600, 311, 611), 180)
    assert model_of([form("1"), stamped]).versions.tolist() == [-1, -1]


def test_metadata_of_images_in_memory():
    CAT.save(file := io.BytesIO(), "PNG", exif=exif_with(48))
    assert model_of([CAT, Image.open(file), PIXELS]).spare.tolist() == [True, False, True]


def test_a_file_that_cannot_be_read_holds_nothing(tmp_path):
    (tmp_path / "cut.png").write_bytes((whole := save(tmp_path / "a.png")).read_bytes()[:999])
    assert holding(whole, tmp_path / "cut.png") == holding(whole, tmp_path / "gone.png") == NEITHER


def test_a_burst_takes_time_by_its_length(views, monkeypatch):
    calls, rule = [], confirming.holds_all_of
    monkeypatch.setattr(confirming, "holds_all_of", lambda *pair: calls.append(1) or rule(*pair))
    assert not model_of(noisy(views[:1], 100)).spare.any()
    assert 100 < len(calls) < 15 * 100


RECIPES = st.tuples(
    st.sampled_from([1.0, 1.04]),
    st.sampled_from([1, 2]),
    st.sampled_from([70, 92]),
    st.frozensets(st.sampled_from("ab")),
)


@settings(max_examples=15)
@given(st.lists(RECIPES, min_size=2, max_size=6, unique=True))
def test_nothing_is_lost_whatever_the_order(tmp_path_factory, recipes):
    folder, files = tmp_path_factory.mktemp("copies"), []
    for at, (gain, shrink, quality, words) in enumerate(recipes):
        image = ImageEnhance.Brightness(CAT).enhance(gain).reduce(shrink)
        files.append(
            save(folder / f"{at}.jpg", image, quality=quality, xmp=xmp_with(*sorted(words)))
        )
    model = model_of(files)
    assert model.spare.tolist() == model_of(files[::-1]).spare[::-1].tolist()
    for at in np.flatnonzero(model.spare):
        (kept,) = np.flatnonzero((model.duplicates == model.duplicates[at]) & ~model.spare)
        (gain, shrink, _, words), own = recipes[at], recipes[kept]
        assert (own[0], own[1] <= shrink, own[3] >= words) == (gain, True, True)
        assert holding(files[kept], files[at])[0]
        assert model.versions[kept] == model.versions[at]

"""Store what the installed release writes: python scripts/freeze_release.py FILE.zip

tests/test_stored.py opens these files with every later version. Run this once for each new format,
with the release that introduces it. It uses only the public interface.
"""

import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from photo_views import photo_views
from PIL import Image, ImageEnhance, ImageOps
from skimage.data import astronaut, chelsea, coffee

import imgcluster as ic

OPTIONS = {
    "default": {"gray": True},
    "color": {},
    "morlet": {"transform": "morlet"},
    "any_orientation": {"any_orientation": True},
    "paper": {"preset": "paper", "n_clusters": 6},
    "embeddings": {},
}
SINCE_FORMAT_2 = {"photos": {"photos": True}, "cues": {"cues": ["structure", "texture"]}}
KNOWN = "path,name\n./00.png,people\n./06.png,people\n./12.png,cat\n./35.png,-1\n./gone.png,cat\n"
FOLDERS_SINCE_FORMAT_2 = ["out", "assigned", "named", "faces", "assigned_faces"]
FOLDERS_SINCE_FORMAT_3 = ["with_photos", "hashed", "named_faces", "labelled", "with_copies"]
SIDE = 40
FITTED_VIEWS = 6


def command(*arguments):
    subprocess.run([sys.executable, "-m", "imgcluster", *map(str, arguments)], check=True)


def sample_images():
    """Images to fit, and new ones that range from near to far from those."""
    views = sorted(photo_views(), key=lambda view: view[0])
    small = {Path(name): view.convert("RGB").resize((SIDE, SIDE)) for name, view in views}
    fitted = [image for file, image in small.items() if int(file.stem[-2:]) < FITTED_VIEWS]
    new = [image for file, image in small.items() if int(file.stem[-2:]) == FITTED_VIEWS]
    new += [image.rotate(angle) for image in new for angle in (6, 12, 90)]
    new += [Image.merge("RGB", image.split()[::-1]) for image in new[:6]]
    return np.stack([*fitted, fitted[0]]), np.stack(new)


def on_pages(images):
    """Each image somewhere on white, so that a model of them frames its pictures."""
    rng, pages = np.random.default_rng(0), np.full((len(images), 96, 96, 3), 255, np.uint8)
    y, x = np.indices((SIDE, SIDE)) - SIDE / 2
    disc = np.hypot(y, x) < SIDE / 2
    for page, image in zip(pages, images, strict=True):
        top, left = rng.integers(2, 94 - SIDE, 2)
        page[top : top + SIDE, left : left + SIDE][disc] = image[disc] // 4 * 3
    return pages


def portraits():
    """Photos of one face to fit, of which the last shows it twice; and new ones."""
    photo = Image.fromarray(astronaut())
    views = [photo.rotate(a, center=(225, 120)).crop((145, 40, 305, 200)) for a in range(-9, 12, 3)]
    both = Image.fromarray(np.hstack([views[0], ImageOps.mirror(views[1])]))
    return [*views[:5], both], [*views[5:], photo.crop((0, 300, 160, 460))]


def write_copies(folder):
    """A photo with a smaller copy and a brighter edit, and one whose smaller copy has a caption."""
    folder.mkdir()
    cat, cup = (Image.fromarray(photo()).resize((180, 120)) for photo in (chelsea, coffee))
    caption = Image.Exif()
    caption[270] = "Breakfast"
    cat.save(folder / "cat.jpg", quality=92)
    cat.resize((120, 80)).save(folder / "cat_small.jpg", quality=92)
    ImageEnhance.Brightness(cat).enhance(1.15).save(folder / "cat_bright.jpg", quality=92)
    cup.save(folder / "cup.jpg", quality=92)
    cup.resize((120, 80)).save(folder / "cup_caption.jpg", quality=92, exif=caption)


def freeze_names(root):
    """Tables as the pages save them, one that lies outside its folder, and an export of names."""

    def saved(out, header, rows):
        lines = [f"./{file.name},{cells},{hash_of(file)}" for file, cells in rows]
        (root / out).mkdir()
        (root / out / "known.csv").write_text("\r\n".join([header, *lines, ""]), "utf-8-sig")

    def hash_of(file):
        return hashlib.sha256(file.read_bytes()).hexdigest()[:32]

    names = {"01": "people", "07": "people", "13": "cat", "34": "-1"}
    saved("hashed", "path,name,hash", [(root / f"images/{x}.png", names[x]) for x in names])
    command("cluster", root / "images", "-o", root / "hashed")
    command("export", root / "hashed", root / "sorted_by_name", "--sidecars", "--named-only")
    box = " ".join(map(str, ic.Result.load(root / "faces").boxes[0]))
    saved("named_faces", "path,name,box,hash", [(root / "portraits/00.jpg", f"Eileen,{box}")])
    command("cluster", root / "portraits", "-o", root / "named_faces", "--faces")
    (root / "labels.csv").write_text(KNOWN, "utf-8")
    command("cluster", root / "images", "-o", root / "labelled", "--known", root / "labels.csv")


def vectors(images):
    coarse = images[:, ::8, ::8].reshape(len(images), -1).astype(float)
    return coarse - coarse.mean(1, keepdims=True)


def described(result):
    graph = result.to_networkx()
    return {
        "labels": result.labels.tolist(),
        "medoid_indices": result.medoid_indices.tolist(),
        "separation": result.separation.tolist(),
        "duplicates": [group.tolist() for group in result.duplicates],
        "levels": [result.at_level(k).labels.tolist() for k in result.levels],
        "members": result.members(0).tolist(),
        "warning": result.warning,
        "n_edges": graph.number_of_edges(),
    }


def described_since_format_2(result):
    return described(result) | {
        "names": result.names,
        "cues": result.cues,
        "confidence": result.confidence.tolist(),
        "mixed": result.mixed.tolist(),
        "boxes": result.boxes.tolist(),
    }


def freeze(root, scratch):
    fitted, new = sample_images()
    expected = {"root": str(root)}
    np.savez_compressed(root / "new.npz", images=new, embeddings=vectors(new))
    for name, options in (OPTIONS | SINCE_FORMAT_2 | {"framed": {}}).items():
        old, later = (on_pages(x) if name == "framed" else x for x in (fitted, new))
        given = [vectors(x) if name == "embeddings" else None for x in (old, later)]
        model = ic.ImageClusterer(**options).fit(old, embeddings=given[0])
        model.save(root / f"{name}.npz")
        predicted = model.predict(later, embeddings=given[1]).tolist()
        expected[name] = described_since_format_2(model.result_) | {"predicted": predicted}
    folders = {"images": map(Image.fromarray, fitted), "new": map(Image.fromarray, new)}
    folders["portraits"], folders["new_portraits"] = portraits()
    for name, images in folders.items():
        (root / name).mkdir()
        for number, image in enumerate(images):
            image.save(root / name / f"{number:02}.{'jpg' if 'portraits' in name else 'png'}")
    (root / "images" / "empty.png").touch()
    (root / "images" / "01.xmp").write_text("tags")
    (root / "named").mkdir()
    (root / "named" / "known.csv").write_text(KNOWN, "utf-8-sig")
    command("cluster", root / "images", "-o", root / "out")
    command("assign", root / "out", root / "new", "-o", root / "assigned")
    command("cluster", root / "images", "-o", root / "named")
    command("export", root / "named", root / "export", "--sidecars")
    command("cluster", root / "portraits", "-o", root / "faces", "--faces")
    command("assign", root / "faces", root / "new_portraits", "-o", root / "assigned_faces")
    command("cluster", root / "images", "-o", root / "with_photos", "--photos")
    write_copies(root / "copies")
    command("cluster", root / "copies", "-o", root / "with_copies")
    freeze_names(root)
    for name in FOLDERS_SINCE_FORMAT_2 + FOLDERS_SINCE_FORMAT_3:
        expected[name] = described_since_format_2(ic.Result.load(root / name))
    for cache in root.glob("*/.imgcluster/*.*"):  # No later version reads one, and they are large.
        if cache.parts[-3] != "out":
            cache.unlink()
    (root / "expected.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch, "release")
        root.mkdir()
        freeze(root, Path(scratch))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", root)

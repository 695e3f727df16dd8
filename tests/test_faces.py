"""--faces, with the real detector and network."""

import json
from pathlib import Path

import numpy as np
import panels
import pytest
from PIL import Image
from skimage.data import astronaut, coffee
from support import assert_refused, contents, groups, run, table

import imgcluster as ic
from imgcluster.peaks.averages import joined_within
from imgcluster.reading.decode import Decoded
from imgcluster.similarity.networks.faces import find_faces

FACE = (175, 70, 275, 170)  # Where the astronaut's face is.


def portrait(angle=0):
    return Image.fromarray(astronaut()).rotate(angle, center=(225, 120)).crop((100, 0, 350, 250))


def test_a_small_face_in_a_large_photo():
    photo = Image.fromarray(coffee()).resize((4000, 3000))
    photo.paste(Image.fromarray(astronaut()).resize((360, 360)), (3000, 500))
    (face,) = find_faces(Decoded(photo, photo.size))
    assert face.box == pytest.approx(np.multiply(FACE, 360 / 512) + [3000, 500] * 2, abs=14)


def test_a_tight_crop_and_a_photo_with_no_face():
    crop = Image.fromarray(astronaut()).crop(FACE).resize((64, 64)).convert("L")
    model = ic.ImageClusterer(faces=True, n_jobs=1).fit([coffee(), crop, portrait(), portrait(6)])
    assert model.labels_.tolist() == [-1, 0, 0, 0]
    assert model.labels_[model.medoid_indices_].tolist() == [0]
    assert model.result_.skipped == {"image 0": "no face was found"}
    assert model.predict([coffee(), portrait(-6)]).tolist() == [-1, 0]
    assert model.predict([coffee()]).tolist() == [-1]
    with pytest.raises(ic.InputError, match="No face was found"):
        model.fit([coffee()])


def test_average_linkage_equals_scipys():
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist

    points = np.random.default_rng(0).random((60, 3))
    theirs = fcluster(linkage(pdist(points, "sqeuclidean"), "average"), 0.5**2, "distance")
    assert groups(joined_within(points, np.arange(60), 0.5)) == groups(theirs)


def test_faces_takes_no_cues(folder, tmp_path):
    assert_refused(run("cluster", folder, "-o", tmp_path / "o", "--faces", "--photos"), "together")


def test_photos_of_several_people(data, tmp_path):
    files, truth = panels.load_folder(data, "lfw")
    a, b, once = (
        [Image.open(file).crop((45, 45, 205, 205)) for file in files[truth == n]] for n in range(3)
    )
    (images := tmp_path / "images").mkdir()
    for number in range(4):
        a[number].save(images / f"a{number}.png")
        b[number].save(images / f"b{number}.png")
    once[0].save(images / "once.png")
    Image.fromarray(coffee()).save(images / "none.png")
    both = Image.new("RGB", (520, 200))
    both.paste(a[4], (0, 20))
    both.paste(b[4], (180, 20))
    both.save(images / "both.png")
    out = tmp_path / "out"
    assert (
        "11 faces from 10 images in 2 clusters, 1 outlier"
        in run("cluster", images, "-o", out, "--faces").stdout
    )
    rows = {(Path(row["path"]).stem, at): row for at, row in enumerate(table(out))}
    main, second = (row for (name, _), row in rows.items() if name == "both")
    by_name = {name: row for (name, _), row in rows.items()}
    assert (main["cluster"], second["cluster"]) == (
        by_name["b0"]["cluster"],
        by_name["a0"]["cluster"],
    )
    assert (by_name["once"]["cluster"], by_name["none"]["reason"]) == ("-1", "no face was found")
    assert int(second["box"].split()[2]) < 180 < int(main["box"].split()[0])
    (tmp_path / "truth.csv").write_text("a0.png,a\nb0.png,b\nboth.png,b\n")
    assert (
        json.loads(run("evaluate", out, "--truth", tmp_path / "truth.csv", "--json").stdout)["ari"]
        == 1
    )
    (out / "known.csv").write_text(f"path,name,box\nboth.png,A,{second['box']}\nboth.png,B,\n")
    assert "Reused 11 files" in run("cluster", images, "-o", out, "--faces").stdout
    assert run("export", out, tmp_path / "sorted").status == 0
    assert {"A/both.png", "B/both.png", "A/a1.png", "B/b1.png"} <= set(
        contents(tmp_path / "sorted")
    )
    assert "already there" in run("export", out, tmp_path / "sorted").stdout
    assert run("assign", out, images / "both.png", "-o", tmp_path / "placed").status == 0
    assert [row["name"] for row in table(tmp_path / "placed")] == ["B", "A"]

"""--faces, with the real detector and network."""

import json
from pathlib import Path

import numpy as np
import panels
import pytest
from PIL import Image, ImageDraw, ImageFilter, ImageOps
from skimage.data import astronaut, coffee
from support import assert_refused, contents, groups, run, table

import imgcluster as ic
from imgcluster.grouping.people import Corrections, cannot_link_among
from imgcluster.networks import places
from imgcluster.networks.face_finding import find_faces
from imgcluster.networks.face_quality import is_clear
from imgcluster.networks.weights import DLIB
from imgcluster.peaks.averages import joined_within
from imgcluster.reading.decode import Decoded

FACE = (175, 70, 275, 170)  # Where the astronaut's face is.


def portrait(angle=0):
    return Image.fromarray(astronaut()).rotate(angle, center=(225, 120)).crop((100, 0, 350, 250))


@pytest.mark.slow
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
    assert groups(joined_within(points, np.arange(60), 0.5, np.empty((0, 2), int))) == groups(
        theirs
    )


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


def only_face(photo):
    (face,) = find_faces(Decoded(photo, photo.size))
    return face


def test_the_descriptor_equals_dlibs():
    import dlib

    theirs = dlib.face_recognition_model_v1(str(places.find(DLIB, DLIB.files[1]).path))
    for face in (only_face(portrait(angle)) for angle in (0, 12)):
        expected = np.array(theirs.compute_face_descriptor(np.asarray(face.chip)))
        assert face.descriptor == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_a_photo_on_its_side_or_its_head(turns):
    photo = portrait().crop((0, 0, 250, 210))
    upright, turned = only_face(photo), only_face(photo.rotate(90 * turns, expand=True))
    assert np.linalg.norm(turned.descriptor - upright.descriptor) < 0.1
    mask = Image.new("1", photo.size)
    ImageDraw.Draw(mask).rectangle(upright.box, 1)
    assert turned.box == pytest.approx(mask.rotate(90 * turns, expand=True).getbbox(), abs=2)


def covered(box, color):
    def spoil(photo):
        ImageDraw.Draw(photo).rounded_rectangle(box, 10, color)
        return photo

    return spoil


SPOILED = {
    "tiny": lambda photo: photo.crop((55, 45, 195, 185)).resize((34, 34)),
    "masked": covered((98, 132, 152, 162), (170, 190, 205)),
    "sunglasses": covered((90, 88, 162, 116), (15, 15, 15)),
}


@pytest.mark.slow
@pytest.mark.parametrize("spoil", SPOILED)
def test_poor_faces_start_no_cluster(spoil):
    poor = [SPOILED[spoil](portrait(angle)) for angle in (0, 2)]
    assert only_face(portrait()).clear
    assert not any(only_face(photo).clear for photo in poor)
    result = ic.ImageClusterer(faces=True, n_jobs=1).fit([portrait(), portrait(5), *poor]).result_
    assert (result.n_clusters, result.model.reach.tolist()) == (1, [0.5, 0.5, -1, -1])


def test_a_blurred_face_is_poor():
    chip = only_face(portrait()).chip
    chips = [np.asarray(chip.filter(ImageFilter.GaussianBlur(radius))) for radius in (1, 5)]
    assert [is_clear(each, width=100, score=1) for each in chips] == [True, False]


def test_a_poor_face_joins_a_person_whom_it_clearly_matches():
    small = portrait().crop((55, 45, 195, 185)).resize((46, 46), Image.Resampling.LANCZOS)
    model = ic.ImageClusterer(faces=True, n_jobs=1).fit([portrait(), portrait(5), small])
    assert (model.labels_.tolist(), model.result_.model.reach[2]) == ([0, 0, 0], -1)


def test_two_faces_in_a_photo_are_two_people_unless_one_mirrors_the_other():
    vectors = np.array([[0.0, 0], [0.4, 0], [0.05, 0], [0, 0.1], [0, 0.2]])
    cannot_link = cannot_link_among(np.array([0, 0, 1, 2, 2]), vectors)
    assert cannot_link.tolist() == [[0, 1]]
    labels = Corrections(cannot_link, vectors, np.full(5, -1)).with_people_parted(np.zeros(5, int))
    assert labels.tolist() == [0, -1, 0, 0, 0]
    assert groups(joined_within(vectors, np.arange(5), 0.5, cannot_link)) == groups([0, 1, 0, 0, 0])
    mirrored = np.hstack([portrait(), ImageOps.mirror(portrait())])
    result = ic.ImageClusterer(faces=True, n_jobs=1).fit([mirrored, portrait(4)]).result_
    assert result.labels.tolist() == [0, 0, 0]


def test_no_face_in_any_photo(tmp_path):
    Image.fromarray(coffee()).save(tmp_path / "a.png")
    assert_refused(run("cluster", tmp_path, "-o", tmp_path / "o", "--faces"), "No face was found")


@pytest.mark.slow
def test_a_photo_of_a_person_is_not_also_an_outlier(tmp_path):
    (images := tmp_path / "images").mkdir()
    portrait().save(images / "alone.png")
    Image.fromarray(np.hstack([portrait(3), portrait(-3)])).save(images / "both.png")
    run("cluster", images, "-o", out := tmp_path / "out", "--faces")
    (out / "known.csv").write_text(f"path,name,box\nboth.png,-1,{table(out)[2]['box']}\n")
    run("cluster", images, "-o", out, "--faces")
    assert "Exported 2 images" in run("export", out, tmp_path / "sorted").stdout
    assert set(contents(tmp_path / "sorted")) == {"cluster_000/alone.png", "cluster_000/both.png"}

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
from imgcluster.networks import face_finding, places
from imgcluster.networks.face_detector import Hit, detect, detect_in_any_turn
from imgcluster.networks.face_finding import find_faces
from imgcluster.networks.face_quality import is_good
from imgcluster.networks.weights import DLIB
from imgcluster.peaks.averages import joined_within
from imgcluster.reading.decode import Decoded

FACE = (175, 70, 275, 170)  # Where the astronaut's face is.


def portrait(angle=0):
    return Image.fromarray(astronaut()).rotate(angle, center=(225, 120)).crop((100, 0, 350, 250))


@pytest.mark.slow
def test_a_small_turned_face_in_a_large_photo():
    photo = Image.fromarray(coffee()).resize((4000, 3000))
    photo.paste(portrait().resize((200, 200)).rotate(270), (3000, 500))
    (face,) = faces_in(photo)
    assert face.box == pytest.approx((3064, 560, 3144, 640), abs=14)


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


def side_by_side(*photos):
    sheet = Image.new("RGB", (250 * len(photos), 250), "gray")
    for at, photo in enumerate(photos):
        sheet.paste(photo, (250 * at, 0))
    return sheet


def faces_in(photo, shrunk_by=1):
    return find_faces(Decoded(photo, (photo.width * shrunk_by, photo.height * shrunk_by)))


@pytest.mark.parametrize("angles", [(0, 90), (180, 0), (270, 0, 180, 90), (90, 270)])
def test_each_head_is_found_once_in_its_own_turn(angles):
    upright = only_face(portrait())
    faces = faces_in(side_by_side(*(portrait().rotate(angle) for angle in angles)), shrunk_by=2)
    assert len(faces) == len(angles)
    mask = Image.new("1", (250, 250))
    ImageDraw.Draw(mask).rectangle(upright.box, 1)
    for at, face in enumerate(sorted(faces, key=lambda face: face.box)):
        expected = np.add(mask.rotate(angles[at]).getbbox(), [250 * at, 0] * 2)
        assert np.divide(face.box, 2) == pytest.approx(expected, abs=15)
        assert face.good and np.linalg.norm(face.descriptor - upright.descriptor) < 0.2


def test_a_small_turned_face_beside_a_large_upright_one():
    small = portrait().resize((125, 125)).rotate(90)
    alone = only_face(side_by_side(portrait(), Image.new("RGB", small.size)))
    large, turned = faces_in(side_by_side(portrait(), small))
    assert large.box == alone.box and (large.descriptor == alone.descriptor).all()
    assert np.linalg.norm(turned.descriptor - large.descriptor) < 0.3


@pytest.mark.parametrize("good", [True, False])
def test_a_turned_face_is_the_main_one_only_if_it_is_good(monkeypatch, good):
    monkeypatch.setattr(face_finding, "is_good", lambda *_: good)
    small, blank = portrait().resize((150, 150)), Image.new("L", (1, 1))
    faces = faces_in(side_by_side(small, portrait().rotate(90), blank))
    assert [face.box[0] > 250 for face in faces] == [good, not good]


@pytest.mark.parametrize(("score", "good"), [(0.3, [True]), (0.6, [True, False])])
def test_an_unsure_turned_face_is_poor_or_left_out(monkeypatch, score, good):
    def unsure(pixels, bar):
        return [hit._replace(score=score) for hit in detect(pixels, bar)]

    monkeypatch.setattr(face_finding, "detect", unsure)
    faces = faces_in(side_by_side(portrait(), portrait().rotate(90)))
    assert [face.good for face in faces] == good


def test_weak_hits_in_the_wrong_turn_give_way_and_leave_their_box(monkeypatch):
    import dlib

    def with_wrong_hits(pixels, bar):
        half_off, an_eye = dlib.rectangle(740, 160, 920, 340), dlib.rectangle(660, 170, 730, 240)
        return [*detect_in_any_turn(pixels, bar), Hit(an_eye, 0.3, 0), Hit(half_off, 0.3, 0)]

    monkeypatch.setattr(face_finding, "detect_in_any_turn", with_wrong_hits)
    faces = faces_in(side_by_side(portrait(), portrait().rotate(90)))
    upright, turned = sorted(faces, key=lambda face: face.box)
    assert turned.box == (370, 80, 460, 170)
    assert np.linalg.norm(turned.descriptor - upright.descriptor) < 0.2


def test_an_upright_face_stays_when_the_photo_is_turned_for_a_surer_one(monkeypatch):
    def unsure(pixels, bar):
        return [hit._replace(score=0.5) for hit in detect_in_any_turn(pixels, bar)]

    monkeypatch.setattr(face_finding, "detect_in_any_turn", unsure)
    assert len(faces_in(side_by_side(portrait(), portrait().rotate(90)))) == 2


@pytest.mark.parametrize("bar", [0, -1.5])
def test_the_turned_filters_change_no_upright_hit(bar):
    import dlib

    pixels = np.asarray(side_by_side(portrait(), portrait(25), portrait().rotate(90)))
    boxes, scores, _ = dlib.get_frontal_face_detector().run(pixels, 0, bar)
    upright = [hit for hit in detect_in_any_turn(pixels, bar) if not hit.turns]
    assert upright == detect(pixels, bar) == list(map(Hit, boxes, scores, [0] * len(scores)))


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
    assert only_face(portrait()).good
    assert not any(only_face(photo).good for photo in poor)
    result = ic.ImageClusterer(faces=True, n_jobs=1).fit([portrait(), portrait(5), *poor]).result_
    assert (result.n_clusters, result.model.reach.tolist()) == (1, [0.5, 0.5, -1, -1])


def test_a_blurred_face_is_poor():
    chip = only_face(portrait()).chip
    chips = [np.asarray(chip.filter(ImageFilter.GaussianBlur(radius))) for radius in (1, 5)]
    assert [is_good(each, width=100, score=1) for each in chips] == [True, False]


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

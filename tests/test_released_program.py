"""Programs written against the releases. Each part passed with its release, and always must."""

import inspect
import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from support import Tab, blobs, contents, groups, reviewing, run, table

import imgcluster as ic

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")

OPTIONS = (
    "gray=False, any_orientation=False, embeddings=None, preset='default', transform='steerable', "
    "search='auto', n_jobs=None, memory_mb=1024"
)
LDPS = "outlier_threshold=0.95, preset='default', bandwidth=None, radius=None, fourth_root=False"
SIGNATURES = {
    "cluster_folder": f"path, n_clusters=None, *, out=None, {OPTIONS}",
    "ImageClusterer": f"n_clusters=None, *, {OPTIONS}",
    "ImageClusterer.save": "self, path",
    "ImageClusterer.load": "path",
    "Result.at_level": "self, n_clusters",
    "Result.members": "self, cluster",
    "Result.contact_sheet": "self, max_clusters=20, per_cluster=12",
    "Result.write_graphml": "self, path",
    "Result.save": "self, path",
    "Result.load": "path",
    "cw_ssim": "a, b, level=4, orientations=8, *, transform='steerable'",
    "cw_ssim_matrix": "images, level=2, orientations=8, *, transform='steerable', n_jobs=None",
    "knn_graph": "distances, n_neighbors=3",
    "geodesic_distances": "graph",
    "ldps": "distances, bandwidth=None, radius=None, *, fourth_root=False",
    "ldps_init": "X, n_clusters, random_state=None",
    "LDPSMeans": f"n_clusters=None, *, {LDPS}, max_iter=300",
    "LDPSMeans.fit": "self, X, y=None",
    "LDPSMeans.predict": "self, X",
    "LDPSMedoids": "n_clusters=None, *, metric='euclidean', n_neighbors=None, epsilon=None, "
    f"{LDPS}, max_iter=100",
    "LDPSMedoids.fit": "self, X, y=None",
    "LDPSMedoids.predict": "self, X",
    "error_rate": "truth, labels",
    "true_association_rate": "truth, labels",
    "false_association_rate": "truth, labels",
}
OPTIONS_0_2 = "cues=None, photos=False, network=None, faces=False, wavelet='steerable'"
SIGNATURES_0_2 = {
    "cluster_folder": f"path, n_clusters=None, *, known=None, exclude=(), {OPTIONS}, {OPTIONS_0_2}",
    "ImageClusterer": f"n_clusters=None, *, {OPTIONS_0_2}",
    "ImageClusterer.fit": "self, X=None, y=None, *, known=None, embeddings=None, images=None",
    "ImageClusterer.predict": "self, X=None, *, embeddings=None, images=None",
    "LDPSMedoids": "n_clusters=None, *, judge='auto'",
}
SIGNATURES_0_4 = {"Result.to_name": "self, n"}


@pytest.mark.parametrize(
    ("name", "parameters"),
    [*SIGNATURES.items(), *SIGNATURES_0_2.items(), *SIGNATURES_0_4.items()],
)
def test_parameters_keep_their_names_places_and_defaults(name, parameters):
    then = inspect.signature(eval(f"lambda {parameters}: 0")).parameters
    now = inspect.signature(eval(f"ic.{name}")).parameters
    for place, old in enumerate(then.values()):
        assert now[old.name].default == old.default
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert (list(now)[place], now[old.name].kind) == (old.name, old.kind)
    assert all(new.default is not new.empty for key, new in now.items() if key not in then)


def test_the_clusterer(views, subjects, tmp_path):
    options = {"gray": True, "any_orientation": False, "embeddings": None, "preset": "default"}
    options |= {"transform": "morlet", "search": "exact", "n_jobs": 1, "memory_mb": 64}
    model = clone(ic.ImageClusterer(6, **options))
    assert options.items() <= model.get_params().items()
    assert model.fit(images=views, y=None, embeddings=None) is model
    assert groups(model.labels_) == groups(subjects)
    assert model.labels_[model.medoid_indices_].tolist() == list(range(model.n_clusters_))
    assert np.array_equal(model.predict(images=views, embeddings=None), model.result_.labels)
    assert np.array_equal(model.fit(views, None).predict(views), model.fit_predict(X=views))
    model.save(path=tmp_path / "model.npz")
    assert ic.ImageClusterer.load(path=tmp_path / "model.npz").get_params()["transform"] == "morlet"
    assert model.set_params(transform="steerable").get_params()["transform"] == "steerable"
    model.transform = "haar"
    with pytest.raises(ic.InputError, match="morlet"):
        model.fit(views)


def test_the_result(folder, tmp_path):
    (folder / "empty.png").touch()
    result = ic.cluster_folder(path=[folder], n_clusters=6, out=tmp_path / "o", transform="morlet")
    assert isinstance(result, ic.Result)
    assert (len(result.paths), len(result.labels), len(result.separation)) == (86, 86, 6)
    assert result.medoids == [result.paths[index] for index in result.medoid_indices]
    assert result.members(cluster=0)[0] == result.medoid_indices[0]
    assert result.skipped == {str(folder / "empty.png"): "the file is empty"}
    assert (type(result.duplicates), type(result.warning)) == (list, str)
    assert [result.at_level(n_clusters=k).n_clusters for k in result.levels] == result.levels
    assert result.contact_sheet(2, 3).axes[0].images
    assert result.decision_graph().axes[0].collections
    graph = result.to_networkx()
    assert set(graph.nodes[0]) >= {"path", "cluster", "is_medoid"}
    assert all("distance" in edge for _, _, edge in graph.edges(data=True))
    assert issubclass(ic.InputError, ValueError)
    assert issubclass(ic.WeakStructureWarning, UserWarning)


def test_the_stages_and_estimators():
    points, truth = blobs(3, 40)
    found = ic.ldps(cdist(points, points), 0.04, 0.2)
    for values in (found.density, found.distinctiveness, found.score, found.outlier_score):
        assert values.shape == (120,)
    assert (found.bandwidth, found.radius, found.clear, found.gap > 0) == (0.04, 0.2, True, True)
    assert found.peaks.tolist() == found.seeds(n_clusters=3).tolist()
    assert len(found.outliers(threshold=0.0)) > len(found.outliers())
    for model in (ic.LDPSMeans(outlier_threshold=None), ic.LDPSMedoids(outlier_threshold=None)):
        assert groups(model.fit(X=points).labels_) == groups(truth)
        assert (model.n_clusters_, model.cluster_centers_.shape) == (3, (3, 2))
        assert min(model.inertia_, model.n_iter_, model.gap_) > 0
        assert sorted(truth[model.seed_indices_]) == [0, 1, 2]
    assert np.array_equal(points[model.medoid_indices_], model.cluster_centers_)


FLAGS = {
    "cluster": "-o --out -k --clusters --gray --any-orientation --embeddings --preset --transform "
    "--search -j --jobs --memory-mb --scheduler",
    "demo": "-o --out",
    "assign": "-o --out --embeddings -j --jobs --memory-mb --scheduler",
    "export": "--mode --level --dry-run",
    "evaluate": "--truth --level --json",
    "graph": "-h",
    "compare": "--level --orientations --transform",
    "batch": "--summary --force",
}
FLAGS_0_2 = {
    "cluster": "--cues --photos --network --faces --wavelet --known --exclude",
    "assign": "--photos --network --faces --exclude",
    "export": "--skip-duplicates --sidecars",
    "evaluate": "--misplaced",
    "compare": "--wavelet",
}
FLAGS_0_4 = {"review": "--port --no-browser --export", "export": "--named-only --update"}


@pytest.mark.parametrize(
    ("command", "flags"), [*FLAGS.items(), *FLAGS_0_2.items(), *FLAGS_0_4.items()]
)
def test_flags(command, flags):
    shown = run(command, "--help").stdout.replace(",", " ").split()
    assert set(flags.split()) <= set(shown)


def test_columns_and_keys(folder, tmp_path):
    (folder / "empty.png").touch()
    flags = "--clusters 6 --gray --any-orientation --preset default --transform morlet"
    flags += " --search exact --jobs 1 --memory-mb 64"
    out = tmp_path / "out"
    assert run("cluster", folder, "--out", out, *flags.split()).status == 0
    summary = json.loads((out / "summary.json").read_text())
    columns = "path cluster is_medoid status distance duplicate_group reason".split()
    columns += [f"level_{k}" for k in summary["levels"]]
    assert list(table(out)[0])[: len(columns)] == columns
    assert (out / "clusters.csv").read_bytes().startswith(b"path,")
    keys = "generator version format_version n_images n_clusters n_outliers n_skipped warning"
    assert set(summary) >= {*keys.split(), "n_duplicate_groups"}
    settings = {"n_clusters": 6, "preset": "default", "transform": "morlet", "gray": True}
    settings |= {"any_orientation": True, "search": "exact", "embeddings": False}
    assert settings.items() <= summary["settings"].items()
    assert set(summary["clusters"][0]) >= {"cluster", "size", "medoid", "separation"}
    assert set(summary["skipped"][0]) >= {"path", "reason"}
    scores = json.loads(run("evaluate", out, "--truth", "folders", "--level", 6, "--json").stdout)
    assert set(scores) >= set("images classes k ari nmi accuracy r_e r_t r_f".split())


def test_batch_keys(folder, pictures, tmp_path):
    np.savez(tmp_path / "v.npz", paths=list(pictures), embeddings=np.eye(86) + 1)
    (tmp_path / "jobs.toml").write_text(
        '[defaults]\ngray = true\nany_orientation = false\npreset = "default"\njobs = 1\n'
        'transform = "morlet"\nsearch = "auto"\nmemory_mb = 64\nembeddings = "v.npz"\n'
        '[[job]]\nname = "a"\npaths = ["images"]\nout = "a"\nk = 2\n'
        '[[job]]\npaths = "nowhere"\nout = "b"\nscheduler = "tcp://127.0.0.1:1"\n'
    )
    assert run("batch", tmp_path / "jobs.toml", "--summary", tmp_path / "s.json").status == 1
    summary = json.loads((tmp_path / "s.json").read_text())
    assert (summary["n_failed"], summary["format_version"]) == (1, 1)
    done, failed = summary["jobs"]
    assert (done["status"], done["n_clusters"], failed["status"]) == ("done", 2, "failed")
    assert set(done) >= set("name out seconds n_images n_skipped warning".split())
    assert set(failed) >= {"name", "out", "seconds", "error"}


def test_names_and_cues_of_0_2(views):
    known = ["first", *[None] * 82, -1]
    model = ic.ImageClusterer(cues=["structure", "texture"], wavelet="morlet")
    result = model.fit(X=views, known=known).result_
    assert (model.wavelet, result.names[result.labels[0]], result.labels[-1]) == (
        "morlet",
        "first",
        -1,
    )
    assert (len(result.confidence), len(result.mixed)) == (84, result.n_clusters)
    assert sum(result.cues.values()) == pytest.approx(1)
    assert result.boxes.shape == (84, 0)
    points, truth = blobs(3, 40)
    for judge in ("gap", "seams"):
        medoids = ic.LDPSMedoids(n_neighbors=10, judge=judge, outlier_threshold=None).fit(points)
        assert (medoids.judge_, groups(medoids.labels_)) == (judge, groups(truth))


def test_columns_and_keys_of_0_2(folder, tmp_path):
    (folder / "copy.png").write_bytes((folder / "coins" / "coins_00.png").read_bytes())
    (tmp_path / "names.csv").write_text("path,name\ncamera_00.png,man\n")
    (tmp_path / "jobs.toml").write_text(
        '[[job]]\npaths = "images"\nout = "out"\nknown = "names.csv"\nexclude = ["page*"]\n'
        'cues = ["structure", "color"]\nwavelet = "steerable"\nphotos = false\nfaces = false\n'
    )
    assert run("batch", tmp_path / "jobs.toml").status == 0
    (job,) = json.loads((tmp_path / "jobs.summary.json").read_text())["jobs"]
    assert set(job) >= {"notes", "other_files"}
    out = tmp_path / "out"
    summary = json.loads((out / "summary.json").read_text())
    assert set(summary) >= set("n_faces levels notes cues basis duplicates other_files".split())
    assert set(summary["settings"]) >= {"cues", "photos", "network", "faces"}
    assert set(summary["clusters"][0]) >= {"name", "mixed"}
    assert set(summary["duplicates"][0][0]) >= {"path", "width", "height", "bytes", "kind"}
    assert list(table(out)[0])[7 + len(summary["levels"]) :][:2] == ["name", "confidence"]
    scores = json.loads(run("evaluate", out, "--truth", "folders", "--misplaced", "--json").stdout)
    assert set(scores) >= {"levels", "misplaced"}
    assert run("assign", out, folder / "camera", "-o", tmp_path / "new").status == 0
    assert {row["name"] for row in table(tmp_path / "new")} == {"man"}
    assert all("camera" in row["nearest"] for row in table(tmp_path / "new"))


def test_columns_and_keys_of_0_4(folder, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "known.csv").write_text(f"path,name,hash\ncoins_00.png,money,\ngone.png,x,{'ab' * 16}\n")
    (tmp_path / "jobs.toml").write_text(
        '[[job]]\npaths = "images"\nout = "out"\nexport = "sorted"\nmode = "copy"\n'
        "skip_duplicates = true\nsidecars = true\nnamed_only = true\nupdate = false\n"
    )
    assert run("batch", tmp_path / "jobs.toml").status == 0
    (job,) = json.loads((tmp_path / "jobs.summary.json").read_text())["jobs"]
    assert set(job["export"]) >= set("path spared exported present sidecars moved removed".split())
    assert "money/coins_00.png" in contents(tmp_path / "sorted")
    summary = json.loads((out / "summary.json").read_text())
    assert set(summary) >= set("clear_levels alternatives n_repeats treatments".split())
    assert summary["unmatched_names"] == [
        {"path": "gone.png", "name": "x", "box": "", "hash": "ab" * 16}
    ]
    result = ic.Result.load(out)
    assert not any("coins_00" in result.paths[at] for at in result.to_name(n=3))
    assert run("assign", out, folder / "coins", "-o", tmp_path / "new").status == 0
    columns = list(table(tmp_path / "new")[0])
    assert columns[7 + len(summary["levels"]) :][:3] == ["name", "confidence", "nearest"]


@pytest.mark.slow
def test_the_routes_of_0_4(out, tmp_path):
    with reviewing(out, "--export", tmp_path / "sorted") as (process, address):
        tab = Tab(address)

        def answer(route, **body):
            status, data = tab.ask(f"{tab.view}/{route}", body or None)
            assert status == 200
            return data if "/" in route else json.loads(data)

        state = answer("names", changes=[["money", [tab.number("coins_00")]]])
        assert set(state) >= set("level given guessed leads unmatched version stale notice".split())
        assert answer(f"state?since={state['version']}") == {"version": state["version"]}
        assert answer("level", level=state["level"])["given"] == state["given"]
        assert set(answer("question", skipped=[])) >= {"image", "names"}
        assert type(answer("parts", images=[*range(28)])["parts"]) is list
        assert answer("images/0").startswith(b"\x89PNG")
        assert answer("previews/0.js").startswith(b"receivePreviews(0,")
        exported = answer("export", now=True)
        assert set(exported) >= set("exported present sidecars moved removed left".split())
        assert (answer("finish", now=True), process.wait(60)) == ({}, 0)

"""The learner: its algebra against literal versions, and what users may count on."""

import shutil
import signal
import tracemalloc
from json import loads

import numpy as np
import pytest
from browsers import show
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge as TheirRidge
from sklearn.metrics import roc_auc_score
from support import Tab, reviewing, run, table

import imgcluster as ic
from imgcluster.graph.diffusion import fill_with_factor
from imgcluster.names import learner
from imgcluster.names.guessing import Guesser
from imgcluster.names.kernels import CueKernels
from imgcluster.names.known import Known
from imgcluster.names.naming import keys_in
from imgcluster.names.questions import most_telling
from imgcluster.names.ridge import LeftOut, Ridge, one_hot

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def crowds(sizes, spread, seed=0, **keywords):
    """A result of vectors around a centre for each size, and which centre each has."""
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    vectors = rng.normal(size=(len(sizes), 12))[truth] + spread * rng.normal(size=(len(truth), 12))
    noise = rng.integers(0, 256, (len(truth), 6, 6), np.uint8)
    return ic.ImageClusterer().fit(noise, embeddings=vectors, **keywords).result_, truth


def known_for(images, truth):
    return Known.of(len(truth), {int(image): f"{truth[image]:02}" for image in images})


@pytest.mark.parametrize("n", [15, 90])  # Fewer rows than columns, and more.
def test_ridge_equals_scikit_learns_kernel_ridge(n):
    rng = np.random.default_rng(n)
    values, ridges = rng.normal(size=(140, 30)).astype(np.float32), rng.uniform(0.1, 3, 30)
    labels, kernel = np.arange(140) % 3, (values / ridges) @ values.T

    def theirs(rows):
        model = KernelRidge(alpha=1, kernel="precomputed")
        return model.fit(kernel[rows][:, rows], np.eye(3)[labels[rows]]).predict(kernel[:, rows])

    ridge = Ridge(values, np.arange(n), ridges)
    coefficients = ridge.coefficients(one_hot(labels[:n], 3))
    assert values @ coefficients == pytest.approx(theirs(np.arange(n)), abs=1e-3)
    for more in (np.arange(n, n + 4), np.arange(n, n + 40)):
        errors = (labels[more] == 0) - values[more] @ coefficients[:, 0]
        changed = coefficients[:, 0] + ridge.change_for(more, errors, 1)
        assert values @ changed == pytest.approx(theirs(np.r_[:n, more])[:, 0], abs=1e-3)


def test_leaving_out_equals_fitting_again():
    values, labels = np.random.default_rng(0).normal(size=(60, 9)).astype("f4"), np.arange(60) % 4
    targets, rows = np.eye(4)[labels], np.arange(60)

    def without(out):
        model = TheirRidge(2, fit_intercept=False)
        model.fit(np.delete(values, out, 0), np.delete(targets, out, 0) - targets.mean(0))
        return model.predict(values[out]) + targets.mean(0)

    ridge = Ridge(values, rows, np.full(9, 2.0))
    fit = LeftOut(ridge, ridge.leverages(rows), one_hot(labels, 4))
    each = np.vstack([without([row]) for row in rows])
    assert fit.of(slice(1, 3)) == pytest.approx(each[:, 1:3], abs=1e-4)
    assert fit.of_own(labels) == pytest.approx(each[rows, labels], abs=1e-4)
    for n in (7, 23):
        model = TheirRidge(2, fit_intercept=False)
        model.fit(values[n:], targets[n:, 2] - targets[n:, 2].mean())
        assert fit.together(rows[:n], 2) == pytest.approx(model.predict(values[:n]), abs=1e-4)


def test_the_kernels_columns_approach_their_closed_forms():
    points = np.random.default_rng(0).random((80, 2)).astype(np.float32)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    weights = np.exp(-60 * distances**2) - np.eye(80)
    step = weights / np.sqrt(np.outer(weights.sum(1), weights.sum(1)))
    diffusion = np.linalg.inv(np.eye(80) - 0.95 * step)
    fill_with_factor(sparse.csr_array(weights), factor := np.empty((80, 50), np.float32))
    error = np.linalg.norm(factor @ factor.T - diffusion @ diffusion)
    assert error < 0.08 * np.linalg.norm(diffusion @ diffusion)

    centering = np.eye(80) - 1 / 80
    kernel = centering @ np.exp(-distances / distances.mean()) @ centering
    looks = CueKernels.fitted(points).features(points)[1]
    cosines = kernel / np.sqrt(np.outer(kernel.diagonal(), kernel.diagonal()))
    assert looks @ looks.T == pytest.approx(cosines, abs=0.01)


@pytest.fixture(
    scope="module", params=[[100] * 6, [300, 180, 40, 32, 28, 24]], ids=["even", "uneven"]
)
def overlapping(request):
    return crowds(request.param, 1.0)


@settings(max_examples=15)
@given(st.integers(0, 2**16), st.lists(st.integers(0, 5), min_size=1, max_size=6))
def test_right_names_in_any_order_never_make_the_other_guesses_much_worse(overlapping, seed, kinds):
    """Each step confirms part of one kind, or of all. Half of the images are never named."""
    (result, truth), rng = overlapping, np.random.default_rng(seed)
    order = rng.permutation(np.flatnonzero(np.arange(len(truth)) % 2))
    named, others = {x for kind in range(6) for x in order[truth[order] == kind][:3]}, np.s_[::2]

    def share_right():
        """With k given, and without."""
        guesses = result.guesser.guesses(known := known_for(named, truth))
        keys = keys_in(result, result.chosen, known, guesses)
        return [(names == truth)[others].mean() for names in (guesses.names, keys)]

    shares = [share_right()]
    for kind in kinds:
        pool = order[truth[order] == kind] if rng.random() < 0.8 else order
        named |= set(pool[: rng.integers(1, len(pool) + 1)])
        shares.append(share_right())
    assert shares[0][0] > 0.5
    assert (np.maximum.accumulate(shares) - shares).max() <= 0.1


def test_one_pair_of_examples_hardly_moves_the_kernels_weights(overlapping):
    features, labels = overlapping[0].guesser.features, np.r_[:6, 0]
    before, after = (features.weights(np.arange(n), labels[:n]) for n in (6, 7))
    assert after == pytest.approx(before, abs=0.03)


def test_right_denials_hold_and_never_make_the_other_guesses_much_worse(overlapping):
    result, truth = overlapping
    known = known_for([x for kind in range(6) for x in np.flatnonzero(truth == kind)[:3]], truth)
    before = result.guesser.guesses(known).names
    wrong = np.flatnonzero(before != truth)[::2]
    denied = tuple((int(image), known.names[before[image]]) for image in wrong)
    after = result.guesser.guesses(known._replace(denied=denied)).names
    assert (after != before)[wrong].all()
    assert np.delete(after == truth, wrong).mean() > np.delete(before == truth, wrong).mean() - 0.05


def test_a_few_denials_take_a_name_off_a_whole_kind():
    """The first two crowds lie side by side, far from the third."""
    rng, truth = np.random.default_rng(0), np.repeat(range(3), 60)
    centers = np.array([[9, 0, 1.5], [9, 0, -1.5], [0, 9, 0]])
    vectors = np.c_[centers[truth], np.zeros((180, 5))] + 0.7 * rng.normal(size=(180, 8))
    model = ic.ImageClusterer().fit(np.zeros((180, 2, 2), np.uint8), embeddings=vectors)
    known, guesser = known_for([0, 120], truth), model.result_.guesser

    def shares_named(known):
        guesses = guesser.guesses(known)
        return np.bincount(truth, guesses.alike & (guesses.names == 0))[:2] / 60

    assert shares_named(known).min() > 0.8
    own, other = shares_named(known._replace(denied=tuple((x, "00") for x in range(60, 66))))
    assert own > 0.8 and other < 0.3


def test_many_names_in_batches_get_the_same_guesses(overlapping, monkeypatch):
    result, truth = overlapping
    known = known_for(range(0, len(truth), 5), truth)._replace(denied=((1, "00"), (299, "05")))
    at_once, listed = Guesser(result).guesses(known), result.misplaced(np.roll(truth, 3))
    monkeypatch.setattr(learner, "_SCORES_AT_ONCE", 2 * len(truth))
    for own, other in zip(Guesser(result).guesses(known), at_once, strict=True):
        assert own == pytest.approx(other, abs=1e-4)
    assert dict(result.misplaced(np.roll(truth, 3))) == dict(listed)


def test_confidence_ranks_right_guesses_first(overlapping):
    result, truth = overlapping
    guesses = result.guesser.guesses(known_for(range(0, len(truth), 10), truth))
    others = np.arange(len(truth)) % 10 > 0
    assert roc_auc_score((guesses.names == truth)[others], guesses.confidence[others]) > 0.7


def test_a_kind_that_shares_a_cluster_with_a_named_one_stays_unnamed(views, subjects):
    known = [f"n{x}" if x < 2 and at % 2 else None for at, x in enumerate(subjects)]
    result = ic.ImageClusterer().fit(views, known=known).result_
    for level in map(result.at_level, result.levels):
        names = [level.names[label] for label in level.labels]
        assert names == ["n0"] * 14 + ["n1"] * 14 + [None] * 56
    assert result.levels[0] == 3


def test_the_order_of_the_images_changes_no_guess():
    rng, truth = np.random.default_rng(1), np.arange(700) % 7
    vectors = rng.normal(size=(7, 12))[truth] + 1.3 * rng.normal(size=(700, 12))
    known, blank = np.where(np.arange(700) < 21, truth, None), np.zeros((700, 2, 2), np.uint8)

    def names(order):
        model = ic.ImageClusterer(7).fit(blank, embeddings=vectors[order], known=known[order])
        return np.array([*model.result_.names, ""])[model.labels_][np.argsort(order)].tolist()

    assert names(np.arange(700)) == names(rng.permutation(700))


def test_to_name_goes_to_the_kinds_that_have_no_name():
    known = ["a"] * 3 + [None] * 57 + ["b"] * 3 + [None] * 177
    result, truth = crowds([60] * 4, 0.4, known=known)
    assert sorted(truth[result.to_name(2)]) == [2, 3]
    assert sorted(result.to_name(500)) == [at for at, name in enumerate(known) if not name]


@pytest.mark.slow
def test_memory_grows_with_the_images_and_not_with_their_square():
    peaks = []
    for n in (4000, 16000):
        result, truth = crowds([n // 20] * 20, 0.5)
        tracemalloc.start()
        Guesser(result).guesses(known_for(np.flatnonzero(np.arange(n) % 5), truth))
        result.misplaced(truth)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < min(4.5 * peaks[0], 16000**2)


def names_in(out):
    return {row["path"].rsplit("/", 1)[1][:-4]: row["name"] for row in table(out)}


def test_denials_follow_their_picture(out, folder):
    rows = "coins_00.png;money\ncoffee_00.png;tea\nrocket_00.png;ship\n"
    denials = "".join(f"coins_05.png;;{name}\n" for name in ("money", "tea", "bird"))
    (out / "known.csv").write_text(f"path;name;not\n{rows}{denials}")
    ended = run("cluster", folder, "-o", out, "-k", 3)
    assert "deny a name that no image has, such as not 'bird'" in ended.stdout
    (folder / "coins/coins_05.png").rename(folder / "moved.png")
    assert "fit no image" not in run("cluster", folder, "-o", out, "-k", 3).stdout
    assert names_in(out)["moved"] in ("ship", "")


@pytest.mark.parametrize(
    ("rows", "name"),
    [
        ("path,name,not\ncoins_00.png,a,\ncoins_01.png,a,\ncoins_01.png,,a\n", ""),
        ("path,name,not\ncoins_00.png,a,\ncoins_01.png,,a\ncoins_01.png,a,\n", "a"),
    ],
)
def test_of_a_name_and_its_denial_the_later_wins(out, folder, rows, name):
    (out / "known.csv").write_text(rows)
    assert "overruled by a later row" in run("cluster", folder, "-o", out).stdout
    assert names_in(out)["coins_01"] == name


def test_a_table_of_denials_alone_names_nothing(out, folder, tmp_path):
    (tmp_path / "no.csv").write_text("file,not\ncoins_01.png,a\n")
    assert run("cluster", folder, "-o", out, "--known", tmp_path / "no.csv").status == 0
    assert set(names_in(out).values()) == {""}


@pytest.mark.parametrize("flags", [(), ("-k", 3), ("-k", 7)])
@pytest.mark.parametrize("earlier", [False, True])
def test_review_shows_the_guesses_that_cluster_makes(folder, tmp_path, flags, earlier):
    out = tmp_path / "out"
    if earlier:
        out.mkdir()
        (out / "known.csv").write_text("path,name\nastronaut_00.png,pilot\n")
    assert run("cluster", folder, "-o", out, *flags).status == 0
    with reviewing(out) as (process, address):
        tab = Tab(address)
        tab.name("old", "coins_00", "coins_05", "coffee_02")
        denial = [
            ["old", [tab.number("coffee_09")], True],
            ["old", [tab.number("rocket_01")], True],
        ]
        assert tab.ask(f"{tab.view}/denials", {"changes": denial})[0] == 200
        tab.ask(f"{tab.view}/denials", {"changes": [[*denial[1][:2], False]]})
        tab.name("money", "coins_00", "coins_05", "coffee_02")
        state = tab.name("ship", "rocket_03")[1]
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert state["denied"] == [["money", [tab.number("coffee_09")]]]
    shown = {at: name for name, own in state["guessed"] for at in own}
    rows = {tab.number(x["path"].rsplit("/", 1)[1][:-4]): x for x in table(out)}
    made = {at: row["name"] for at, row in rows.items() if row["name_source"] == "guessed"}
    assert shown == made
    assert len(made) > 20 and rows[tab.number("coffee_09")]["name"] != "money"
    for at in made:
        assert float(rows[at]["confidence"]) == pytest.approx(state["leads"][at] / 1000, abs=0.002)


def test_the_report_saves_denials_and_other_names_compare_nothing(out, folder, page, tmp_path):
    (out / "known.csv").write_text(
        "path,name,not\ncoins_00.png,=a,\ncoins_01.png,,=a\ngone.png,,=a\n"
    )
    assert "and all similarities" in run("cluster", folder, "-o", out).stdout
    show(page, out / "report.html")
    with page.expect_download() as download:
        page.keyboard.press("Control+s")
    download.value.save_as(tmp_path / "again/known.csv")
    shutil.rmtree(out)
    run("cluster", folder, "-o", tmp_path / "again")
    names = names_in(tmp_path / "again")
    assert (names["coins_00"], names["coins_01"]) == ("'=a", "")
    unmatched = loads((tmp_path / "again/summary.json").read_text())["unmatched_names"]
    assert [(row["path"], row["not"]) for row in unmatched] == [("gone.png", "=a")]


def test_any_few_names_of_a_tiny_set_get_weights():
    """There are more kernels than pairs of examples, and several kernels are all but the same."""
    rng = np.random.default_rng(0)
    for n in range(5, 15):
        pictures = rng.integers(0, 256, (n, 4, 4, 3), np.uint8).repeat(8, 1).repeat(8, 2)
        features = ic.ImageClusterer().fit(pictures).result_.guesser.features
        for _ in range(100):
            rows = np.sort(rng.permutation(len(features))[: rng.integers(3, 7)])
            assert features.weights(rows, rng.integers(0, 3, len(rows))).min() > 0


def test_the_most_telling_pictures_are_those_of_a_literal_search():
    """Each pick must take the most off the variance at all pictures, found by inverting anew."""
    features = Guesser(crowds([12, 9, 5], 0.6)[0]).features
    values, rows = features.fitted.values.astype(float), np.arange(len(features))
    ridges, picks = learner.RIDGE / features.usual_weights, []
    kernel = (values / ridges) @ values.T

    def explained(seen):
        inverse = np.linalg.inv(kernel[seen][:, seen] + np.eye(len(seen)))
        return np.trace(kernel[:, seen] @ inverse @ kernel[seen])

    for _ in range(10):
        picks.append(max(set(rows) - set(picks), key=lambda row: explained([*picks, row])))
    ridge = Ridge(features.fitted.values, rows[:0], ridges)
    assert most_telling(10, rows, features, ridge, 0.0 * rows).tolist() == picks

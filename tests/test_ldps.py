import numpy as np
import panels
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support import blobs

import imgcluster as ic

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def literal_ldps(distances, bandwidth, radius, fourth_root):
    """The paper's formulas for ρ̄, δˡ, γᶜ and γ°, one point at a time."""
    h, r = bandwidth * distances.max(), radius * distances.max()
    rho = np.array([np.exp(-((row / h) ** 2) / 2).sum() for row in distances])
    delta = np.ones(len(rho))
    for i, row in enumerate(distances):
        denser = [d for d, other in zip(row, rho, strict=True) if 0 < d <= r and other > rho[i]]
        if denser:
            delta[i] = min(denser) / r
    rho = (rho / rho.max()) ** (0.25 if fourth_root else 1)
    peak = (1 - (1 - rho) ** 2 / 2 - (1 - delta) ** 2 / 2) ** 2
    return rho, delta, peak, (1 - rho**2 / 2 - (1 - delta) ** 2 / 2) ** 2


@given(st.integers(0, 999), st.floats(0.1, 0.2), st.floats(0.05, 0.5), st.booleans())
def test_equals_the_papers_formulas(seed, bandwidth, radius, fourth_root):
    points = np.random.default_rng(seed).random((40, 2))
    distances = cdist(points, points)
    found = ic.ldps(distances, bandwidth, radius, fourth_root=fourth_root)
    expected = literal_ldps(distances, bandwidth, radius, fourth_root)
    ours = found.density, found.distinctiveness, found.score, found.outlier_score
    assert np.array(ours) == pytest.approx(np.array(expected), abs=1e-6)
    drops = -np.diff(np.sort(expected[2])[::-1])
    assert found.gap == pytest.approx(drops.max(), abs=1e-6)
    assert set(found.peaks) == set(np.argsort(-expected[2])[: drops.argmax() + 1])


def test_the_papers_r15_example(data):
    points, truth = panels.load_points(data, "r15")
    found = ic.ldps(cdist(points, points), bandwidth=0.02, radius=0.1)
    assert sorted(truth[found.peaks]) == sorted(set(truth))
    assert found.gap == pytest.approx(0.53, abs=0.03)


def test_the_grid_search_takes_the_largest_gap():
    points = blobs(4, 20)[0]
    distances = cdist(points, points)
    grid = [(h / 50, r / 20) for h in range(1, 11) for r in range(1, 11)]
    gaps = [ic.ldps(distances, h, r).gap for h, r in grid]
    found = ic.ldps(distances)
    assert (found.bandwidth, found.radius) == grid[np.argmax(gaps)]


def test_seeds_and_outliers():
    points, truth = blobs(3, 100)
    points = np.r_[points, [[12, 15]]]
    found = ic.ldps(cdist(points, points), 0.04, 0.2)
    assert sorted(truth[found.seeds(3)]) == [0, 1, 2]
    assert found.outliers().tolist() == [300]


def test_says_so_when_there_are_no_clear_peaks():
    with pytest.warns(ic.WeakStructureWarning, match="No clear density peaks"):
        found = ic.ldps(1 - np.eye(30), 0.02, 0.1)
    assert not found.clear

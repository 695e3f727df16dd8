"""Rerun the LDPS paper's tables: python scripts/paper.py DATA [SECTION ...]

Each cell holds our figure, and the paper's in brackets. (E) is Euclidean distance, and (M) is
distance along the t-nn graph. x-means and dip-means come from ClustPy, which works here without
its deep-learning dependencies: pip install --no-deps clustpy
"""

from functools import partial

import kmedoids
import numpy as np
import panels
import paper_figures
import paper_sets
import pydpc
from clustpy.centroid import DipMeans, XMeans
from panels import row, table
from scipy.spatial.distance import pdist, squareform
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA

import imgcluster as ic
from imgcluster.output.scores import score

MOST_CLUSTERS = 150  # Where x-means and dip-means are stopped.
RESTARTS = 200

COUNTERS = ("x-means", "dip-means", "CFSFDP(E)", "CFSFDP(M)", "LDPS(E)", "LDPS(M)")
CLUSTERERS = ("k-means", "LDPS-means", "k-medoids", "LDPS-medoids")


def beside(ours, published):
    return str(ours) if published is None else f"{ours} ({published})"


def finite(distances):
    """The rivals cannot take inf, so unconnected points are put twice the diameter apart."""
    connected = np.isfinite(distances)
    return np.where(connected, distances, 2 * distances[connected].max())


def cfsfdp_count(points, distances):
    """CFSFDP leaves k to the eye. This takes the steepest relative drop in γ = ρ·δ."""
    found = pydpc.Cluster(points, fraction=0.02, autoplot=False, distances=distances)
    gamma = np.sort(found.density * found.delta)[::-1][: min(MOST_CLUSTERS, len(points) // 4)]
    return int(np.argmax(gamma[1:-1] / gamma[2:])) + 2


def rerun(title, sets, args):
    """The table of k found and, where the paper has one, that of r_e, r_t and r_f."""
    table(f"{title}: k found", "set", "true k", *COUNTERS, "LDPS(M), paper's rule")
    later = []
    for name, points, truth, t, images, fourth_root in sets(args.data):
        if images is not None:  # Fifty components keep the rivals' time within reason.
            points = np.ascontiguousarray(PCA(50, random_state=0).fit_transform(points))
        k, direct = len(set(truth)), squareform(pdist(points))
        graph = ic.knn_graph(direct if images is None else 1 - ic.cw_ssim_matrix(images, 1), t)
        geodesics = ic.geodesic_distances(graph)
        matrix = finite(geodesics)
        medoids = partial(ic.LDPSMedoids, metric="precomputed")
        limits = {"max_n_clusters": MOST_CLUSTERS, "n_split_trials": 3, "random_state": 0}
        counts = (
            XMeans(n_clusters_init=1, **limits).fit(points).n_clusters_,
            DipMeans(**limits).fit(points).n_clusters_,
            cfsfdp_count(points, direct),
            cfsfdp_count(points, matrix),
            ic.LDPSMeans().fit(points).n_clusters_,
            medoids().fit(graph).n_clusters_,
        )
        literal = medoids(preset="paper", fourth_root=fourth_root).fit(geodesics).n_clusters_
        row(name, k, *map(beside, counts, paper_figures.COUNTS[name]), literal)
        if name in paper_figures.RATES:
            tries = (
                kmedoids.alternating(matrix, k, init="random", random_state=s) for s in range(10)
            )
            found = (
                KMeans(k, init="random", n_init=10, random_state=0).fit_predict(points),
                ic.LDPSMeans(k).fit_predict(points),
                min(tries, key=lambda result: result.loss).labels.astype(int),
                ic.LDPSMedoids(k, n_neighbors=t).fit_predict(points)
                if images is None
                else medoids(k).fit_predict(graph),
            )
            ours = (np.rint(1000 * np.array(score(truth, labels)[4:])) for labels in found)
            pairs = zip(ours, paper_figures.RATES[name], strict=True)
            later.append([name, *(beside(*map(slashed, pair)) for pair in pairs)])
    if later:
        table(f"{title}: r_e/r_t/r_f in thousandths, k given", "set", *CLUSTERERS)
        for cells in later:
            row(*cells)


def slashed(rates):
    return "/".join(f"{rate:.0f}" for rate in rates)


def seeding(args):
    columns = ("k-means", "k-means++", "LDPS-means", "its iterations")
    table(f"Least SSE in {RESTARTS} restarts, k given", "set", *columns)
    for name, points, truth, *_ in paper_sets.gaussian_sets(args.data):
        k = len(set(truth))
        ours = ic.LDPSMeans(k, outlier_threshold=None).fit(points)
        rival = partial(KMeans, k, n_init=RESTARTS, random_state=0)
        errors = [rival(init=way).fit(points).inertia_ for way in ("random", "k-means++")]
        figures = (*(f"{sse:.3g}" for sse in (*errors, ours.inertia_)), ours.n_iter_)
        row(name, *map(beside, figures, paper_figures.SSE[name]))


SECTIONS = {
    "seeding": seeding,
    "gaussians": partial(rerun, "A-, S- and Dim-sets", paper_sets.gaussian_sets),
    "shapes": partial(rerun, "Shape-sets", paper_sets.shape_sets),
    "pendigits": partial(rerun, "Pendigits", paper_sets.pendigits_sets),
    "images": partial(rerun, "COIL and Olivetti", paper_sets.image_sets),
}

if __name__ == "__main__":
    panels.run(panels.parser(__doc__, SECTIONS), SECTIONS)

from collections import Counter
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from sklearn.metrics.cluster import contingency_matrix

import imgcluster as ic
from imgcluster.output.scores import score


@given(st.lists(st.tuples(st.sampled_from("abcd"), st.integers(-1, 4)), min_size=1, max_size=30))
def test_rates_follow_their_definitions(items):
    truth, labels = zip(*items, strict=True)
    clusters = [label if label >= 0 else 100 + at for at, label in enumerate(labels)]
    together = {True: [], False: []}
    for i, j in combinations(range(len(items)), 2):
        together[truth[i] == truth[j]].append(clusters[i] == clusters[j])
    right = sum(
        max(Counter(t for t, c in zip(truth, clusters, strict=True) if c == cluster).values())
        for cluster in set(clusters)
    )
    same, different = together[True] or [1], together[False] or [0]
    assert ic.error_rate(truth, labels) == pytest.approx(1 - right / len(items))
    assert ic.true_association_rate(truth, labels) == pytest.approx(sum(same) / len(same))
    assert ic.false_association_rate(truth, labels) == pytest.approx(
        sum(different) / len(different)
    )
    counts = contingency_matrix(truth, clusters)
    matched = counts[linear_sum_assignment(counts, maximize=True)].sum()
    assert score(truth, labels).accuracy == pytest.approx(matched / len(items))
    theirs = adjusted_rand_score(truth, clusters), normalized_mutual_info_score(truth, clusters)
    assert score(truth, labels)[1:3] == pytest.approx(theirs, abs=1e-9)


def test_lengths_must_agree():
    with pytest.raises(ValueError, match="same length"):
        ic.error_rate([0, 1], [0])

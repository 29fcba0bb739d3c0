import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dcsr_core.study import statistics
from dcsr_core.study.statistics import UNKNOWN, Span


@given(st.integers(1, 200), st.floats(0, 1))
def test_the_interval_and_the_test_agree_with_scipy(n, share):
    k = round(share * n)
    reference = stats.binomtest(k, n)
    assert statistics.wilson(k / n, n) == pytest.approx(
        tuple(reference.proportion_ci(method="wilson")), abs=1e-9
    )
    assert statistics.sign_test(k, n - k) == pytest.approx(reference.pvalue)


def test_no_decided_pairs_prove_nothing():
    assert statistics.sign_test(0, 0) == 1


def test_holm_steps_down_and_keeps_the_order():
    assert statistics.holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])


@given(st.lists(st.tuples(st.floats(0.01, 100), st.floats(0.01, 100)), min_size=1), st.floats(0.1, 50))
def test_bounds_under_a_time_limit_hold_the_true_ratio(times, limit):
    sides = np.transpose(times)
    above, below = ([Span(t, t) if t <= limit else Span(limit, math.inf) for t in side] for side in sides)
    low, high = statistics.mean(above).over(statistics.mean(below))
    assert low * (1 - 1e-9) <= sides[0].mean() / sides[1].mean() <= high * (1 + 1e-9)


def test_intervals_cover_the_truth():
    rng = np.random.default_rng(0)
    hits = np.zeros(3)
    for _ in range(200):
        times = [Span(t, t) for t in rng.lognormal(size=20)]
        others = [Span(t, t) for t in rng.uniform(0.5, 1.5, 20)]
        found = [
            statistics.median_interval(times, 20),
            statistics.difference_interval(rng.binomial(20, 0.8) / 20, rng.binomial(20, 0.5) / 20, 20),
            statistics.ratio_interval(others, others[1:] + others[:1]),
        ]
        hits += [low <= truth <= high for (low, high), truth in zip(found, (1, 0.3, 1), strict=True)]
    assert (hits >= 182).all()


def test_too_few_observations_give_no_interval():
    few = [Span(1, 1)] * 4
    assert statistics.median_interval(few, 4) == statistics.ratio_interval(few, few) == UNKNOWN

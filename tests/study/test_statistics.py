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
    assert statistics.share_interval(k / n, n) == pytest.approx(
        tuple(reference.proportion_ci(method="exact")), abs=1e-9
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


DRAWS = 1000
ENOUGH = 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / DRAWS)  # 95%, less the simulation's own error
TIMES = {  # each with a median of 1
    "exponential": lambda rng, size: rng.exponential(1 / math.log(2), size),
    "lognormal": lambda rng, size: rng.lognormal(0, 2, size),
    "pareto": lambda rng, size: rng.pareto(1, size),
}


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize("n", [1, 3, 5, 10, 30, 100])
def test_the_interval_of_a_share_covers_every_share(n):
    low, high = np.transpose([statistics.share_interval(k / n, n) for k in range(n + 1)])
    for p in np.linspace(0.001, 0.999, 300):
        assert stats.binom.pmf(range(n + 1), n, p)[(low <= p) & (p <= high)].sum() >= 0.95


@pytest.mark.parametrize("n", [2, 5, 10, 30])
def test_the_interval_of_a_gain_covers_however_the_pairs_are_correlated(n):
    counts = np.array([(won, lost, n - won - lost) for won in range(n + 1) for lost in range(n + 1 - won)])
    low, high = np.transpose(
        [statistics.difference_interval(won / n, lost / n, n) for won, lost, _ in counts]
    )
    for chances in np.random.default_rng(0).dirichlet([0.5] * 3, 400):
        gain = chances[0] - chances[1]
        assert stats.multinomial.pmf(counts, n, chances)[(low <= gain) & (gain <= high)].sum() >= 0.95


@pytest.mark.parametrize(("problems", "seeds", "likeness"), [(5, 10, 0.1), (12, 3, 1.0), (30, 5, 0.1)])
def test_intervals_cover_when_the_seeds_of_a_problem_are_alike(problems, seeds, likeness):
    rng, shares, gains, medians = np.random.default_rng(0), [], [], []
    for _ in range(DRAWS):
        ours, theirs = (
            rng.random((problems, seeds)) < rng.beta(likeness * p, likeness * (1 - p), (problems, 1))
            for p in (0.7, 0.4)
        )
        shares.append(statistics.share_interval(ours.mean(), problems))
        gains.append(statistics.difference_interval((ours > theirs).mean(), (ours < theirs).mean(), problems))
        times = rng.lognormal(0, 2, (problems, 1)) * rng.lognormal(0, likeness, (problems, seeds))
        medians.append(statistics.median_interval([Span(t, t) for t in times.ravel()], problems))
    assert min(coverage(shares, 0.7), coverage(gains, 0.3), coverage(medians, 1)) >= ENOUGH


@pytest.mark.parametrize("limit", [10, math.inf])
@pytest.mark.parametrize("seeds", [6, 10, 17])
@pytest.mark.parametrize("law", TIMES)
def test_the_interval_of_a_speed_up_covers_skewed_and_censored_times(law, seeds, limit):
    def seen(time):
        return Span(time, time) if time < limit else Span(limit, math.inf)

    intervals = [
        statistics.median_interval([seen(4 * a).over(seen(b)) for a, b in pairs], seeds)
        for pairs in TIMES[law](np.random.default_rng(0), (DRAWS, seeds, 2)).tolist()
    ]
    assert UNKNOWN not in intervals or limit < math.inf
    assert coverage(intervals, 4) >= ENOUGH


def test_too_few_observations_give_no_interval():
    assert statistics.median_interval([Span(1, 1)] * 5, 5) == UNKNOWN

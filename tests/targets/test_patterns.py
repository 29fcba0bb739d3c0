"""The test of "is it noise?", on given formulas: how often it errs, each way."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core.targets.digits import rounding_of
from dcsr_core.targets.noise import estimate_noise
from dcsr_core.targets.patterns import Left, examine, has_pattern, is_rough, only_noise_left
from dcsr_core.targets.rows import Rows
from dcsr_core.targets.suspects import suspects

NOISES = {
    "normal": lambda rng, x: rng.normal(size=len(x)),
    "heavy": lambda rng, x: rng.standard_t(3, len(x)),
    "uniform": lambda rng, x: rng.uniform(-1, 1, len(x)),
    "growing": lambda rng, x: x * rng.normal(size=len(x)),
}


def rows_of(X, y):
    return Rows(X, y, np.ones(len(y)), rounding_of(y))


def line_through(x, y):
    return np.polyval(np.polyfit(x, y, 1), x)


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("n", [6, 20, 300])
def test_noise_is_seldom_flagged(kind, n):
    rng, flagged = np.random.default_rng(n), 0
    for _ in range(60):
        x = rng.uniform(1, 3, n)
        y = 2 * x + 0.05 * NOISES[kind](rng, x)
        flagged += examine(rows_of(x[:, None], y), line_through(x, y), 2).left in (Left.PATTERN, Left.UNKNOWN)
    assert flagged <= 4


@given(st.integers(0, 10_000), st.sampled_from([1e-9, 1e-3, 1.0]))
def test_a_clean_misfit_shows_in_twenty_rows_however_small(seed, size):
    x = np.random.default_rng(seed).uniform(1, 3, 20)
    y = 2 * x + size * np.sin(3 * x)
    assert has_pattern(rows_of(x[:, None], y), line_through(x, y))


@given(st.integers(0, 10_000), st.sampled_from([1e-100, 1e-7, 1e100]))
def test_units_do_not_matter(seed, unit):
    rng = np.random.default_rng(seed)
    X = rng.uniform(1, 3, (40, 2))
    y = X[:, 0] + 0.03 * np.sin(3 * X[:, 1]) + 0.03 * rng.normal(size=40)
    assert examine(rows_of(X, y), X[:, 0]) == examine(rows_of(X / unit, y * unit), X[:, 0] * unit)


@pytest.mark.parametrize("factor", ["none", "one column", "three columns"])
def test_a_wave_too_fast_for_the_rows_is_not_noise(factor):
    X = np.random.default_rng(0).uniform(-10, 10, (1500, 5))
    size = {"none": 1, "one column": X[:, 1] / 9, "three columns": X[:, 1:4].prod(axis=1) / 500}[factor]
    rows = rows_of(X, X[:, 0] + size * np.cos(X.prod(axis=1)))
    assert is_rough(rows, X[:, 0]) and not only_noise_left(rows, X[:, 0])


def test_explaining_nothing_is_no_evidence_unless_repeats_scatter_as_much():
    rng = np.random.default_rng(0)
    X, y = rng.uniform(1, 3, (200, 2)), rng.normal(size=200)
    assert examine(rows_of(X, y), np.zeros(200)).left is Left.UNKNOWN
    assert only_noise_left(rows_of(np.tile(X[:100], (2, 1)), y), np.zeros(200))


def test_repeats_that_agree_expose_a_misfit_with_no_trend():
    rng = np.random.default_rng(0)
    x, offsets = np.repeat(np.arange(1.0, 9), 3), np.repeat(rng.normal(size=8), 3)
    assert has_pattern(rows_of(x[:, None], 5 * x + offsets + 0.05 * rng.normal(size=24)), 5 * x)


def test_few_rows_say_that_they_are_few():
    x = np.arange(1.0, 8)
    rows = rows_of(x[:, None], x + 0.01 * np.array([1, -2, 1, 2, -1, 0.5, -1]))
    assert examine(rows, x, 1).left is Left.PROBABLY_NOISE and not only_noise_left(rows, x)
    assert examine(rows, x, 5).left is Left.UNKNOWN


@pytest.mark.parametrize(
    ("sigma", "said"), [(0.1, "p = "), (0.04, "more than the error bars"), (1, "too large")]
)
def test_error_bars_are_held_to_chi_square(sigma, said):
    x = np.linspace(1, 3, 50)
    y = x + 0.1 * np.random.default_rng(0).normal(size=50)
    finding = examine(replace(rows_of(x[:, None], y), trust=np.ones(50), sigma=sigma), x, 2)
    assert said in finding.reason and f"{np.sum((y - x) ** 2) / sigma**2:.4g} on 48" in finding.reason
    assert (finding.left is Left.PATTERN) == (sigma < 0.1)


@given(st.integers(0, 10_000))
def test_far_rows_are_outliers_only_if_they_are_scattered(seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(1, 3, (500, 2))
    y = X[:, 0] + 0.01 * rng.normal(size=500)
    scattered, together = np.arange(500) < 8, X[:, 1] > np.sort(X[:, 1])[-9]
    assert (estimate_noise(y + scattered, X[:, 0], X=X).outliers == scattered).all()
    noise = estimate_noise(y + together, X[:, 0], X=X)
    assert not noise.outliers.any() and has_pattern(rows_of(X, y + together), X[:, 0])


def test_noise_that_follows_an_input_is_measured():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 1, (1000, 3))
    deviation = 0.02 + X[:, 2] ** 3
    noise = estimate_noise(5 + X[:, 0] + deviation * rng.normal(size=1000), 5 + X[:, 0], X=X)
    assert noise.profile.column == 2 and not noise.outliers.any()
    assert np.median(np.abs(np.log(noise.deviation(5 + X[:, 0], X) / deviation))) < 0.15


@given(st.integers(0, 10_000), st.integers(2, 22))
def test_a_spike_on_a_curve_is_suspected_without_a_formula(seed, row):
    x = np.linspace(1, 5, 25)[:, None]
    y = np.sin(x[:, 0]) + 0.02 * np.random.default_rng(seed).normal(size=25)
    assert not suspects(x, y).any()
    y[row] += 0.6
    assert np.flatnonzero(suspects(x, y)).tolist() == [row]


@pytest.mark.parametrize("axis", [np.asarray, np.log])
def test_what_a_long_series_leaves_of_a_clean_curve_is_no_noise(axis):
    rng, found = np.random.default_rng(0), 0
    for _ in range(20):
        x = 10 ** rng.uniform(-1, 1, 20) if axis is np.log else rng.uniform(0.1, 10, 20)
        y = np.exp(np.sin(3 * axis(x) / np.ptp(axis(x))))
        series = np.polynomial.Polynomial.fit(axis(x), y, 7)(axis(x))
        found += has_pattern(rows_of(x[:, None], y), series, 8)
    assert found >= 18

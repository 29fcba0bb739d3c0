import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import evaluate, parse
from dcsr_core.scoring.score import score
from dcsr_core.targets.dataset import from_table
from dcsr_core.targets.digits import Digits


def written(values, form):
    return np.vectorize(lambda value: float(format(value, form)))(values)


def is_exact(text, X, y):
    return score(parse(text), from_table(X, y, None, np.random.default_rng(0)).train).exact


@given(st.integers(0, 1000), st.sampled_from([".6g", ".9g", ".12g", ".5f"]))
def test_the_last_place_is_that_of_the_format(seed, form):
    values = 10 ** np.random.default_rng(seed).uniform(-1, 3, 100)
    cells = written(values, form)
    assert 0.3 < np.max(np.abs(cells - values) / Digits.of(cells).last_place(cells)) < 0.501


def test_float32_is_known_however_it_was_printed():
    single = np.random.default_rng(0).normal(size=100).astype(np.float32)
    for cells in (
        single.astype(float),
        single.astype(str).astype(float),
        written(single.astype(float), ".9g"),
    ):
        assert Digits.of(cells).single


def test_settings_counts_and_full_precision_show_no_rounding():
    values = np.random.default_rng(0).uniform(1, 9, 100)
    assert not any(map(Digits.of, (values, values.round(2), (1e6 * values).round(), np.zeros(9))))


def test_exact_allows_for_the_inputs_digits_and_no_more():
    X = np.random.default_rng(0).uniform(1, 9, (300, 1))
    X, y = written(X, ".7g"), written(evaluate(parse("exp(3*x0)"), X), ".7g")
    assert is_exact("exp(3*x0)", X, y) and not is_exact("1.00002*exp(3*x0)", X, y)


@pytest.mark.parametrize(("units", "exact"), [(0, True), (3, False)])
def test_one_row_that_is_off_by_three_last_digits_is_not_exact(units, exact):
    X = np.random.default_rng(0).uniform(0, 1, (50, 1))
    y = np.round(300 + 0.4 * X[:, 0], 3)
    y[7] = round(y[7] + units * 1e-3, 3)
    assert is_exact("300 + 0.4*x0", X, y) == exact


def test_equal_rows_are_observations_only_if_the_target_is_coarse():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 5, (400, 2)).astype(float)
    for y, rows in ((rng.integers(0, 3, 400), 400), (np.sqrt(X @ [1, 7]), 25)):
        for copies in (1, 2):
            data = from_table(np.tile(X, (copies, 1)), np.tile(y, copies), None, rng)
            assert len(data.train) + len(data.test) == rows

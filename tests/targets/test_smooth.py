import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import Expr, evaluate, parse
from dcsr_core.numerics import quiet_single_thread
from dcsr_core.targets.dataset import from_table
from dcsr_core.targets.smooth.basis import Basis
from dcsr_core.targets.smooth.gauge import without_gauge
from dcsr_core.targets.smooth.growth import fitted
from dcsr_core.targets.smooth.model import Model
from dcsr_core.targets.smooth.part_target import PartTarget
from dcsr_core.targets.smooth.parts import Series
from dcsr_core.targets.smooth.search import smooth_model
from dcsr_core.targets.target import Spent


@pytest.fixture(autouse=True)
def quiet():
    with quiet_single_thread():
        yield


def rows_of(text, width, count=900, noise=0.0):
    rng = np.random.default_rng(3)
    X = rng.uniform(0.6, 2.8, (count, width))
    y = evaluate(parse(text), X)
    return from_table(X, y + noise * y.std() * rng.normal(size=count), None, rng).source.rows.usable


def place_of(model, columns):
    return [part.columns for part in model.parts].index(columns)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.integers(1, 9))
def test_polynomials_are_orthonormal_on_any_column(seed, shift, scale, levels):
    rng = np.random.default_rng(seed)
    columns = [shift + scale * rng.random(300), 10 ** rng.uniform(-4, 3, 300), rng.integers(levels, size=300)]
    X = np.column_stack(columns)
    basis = Basis(X)
    assert basis.degrees[2] == levels - 1
    for values, degree in zip(basis.values, np.minimum(basis.degrees, 8), strict=True):
        low = values[: degree + 1]
        np.testing.assert_allclose(low @ low.T / 300, np.eye(degree + 1), atol=1e-6)
    np.testing.assert_allclose(basis.at(X[:, :2], [0, 1], 8), basis.values[:2, :9], atol=1e-6)


def test_left_out_values_are_those_of_a_fit_without_the_row():
    rows = rows_of("sin(2*x0)", 1, count=40, noise=0.1)
    series = Series.constant(Basis(rows.X), [0], 0.0).with_terms(np.array([[1], [2], [3]]))
    model = fitted(Model(rows, Expr.variable(1), (series,)), 2)
    without = fitted(
        Model(rows.weighted(rows.weights * (np.arange(40) != 7)), model.skeleton, model.parts), 2
    )
    assert model.left_out[7] == pytest.approx(without.values[7])


def test_structure_makes_it_precise_on_new_points():
    text = "log(4 + x0*sqrt(x1)*(2 + cos(x2 - 1.4*x3)) + 3*exp(-x4/x5))"
    model = smooth_model(rows_of(text, 7)).model
    assert sorted(column for part in model.parts for column in part.columns) == [0, 1, 2, 3, 4, 5]
    assert max(len(part.columns) for part in model.parts) == 2
    X = np.random.default_rng(9).uniform(0.7, 2.7, (200, 7))
    np.testing.assert_allclose(model.predict(X), evaluate(parse(text), X), atol=1e-4)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_part_is_within_its_bounds_and_they_are_not_loose(noise):
    model = smooth_model(rows_of("2*cos(x0*x1) + x2/(x3 + 0.7*x4)", 5, noise=noise)).model
    X, y, bounds = PartTarget(model, place_of(model, [0, 1])).sample(200, np.random.default_rng(0))
    truth = 2 * np.cos(X[:, 0] * X[:, 1])
    misses = np.abs(y - np.polyval(np.polyfit(truth, y, 1, w=1 / bounds), truth)) / bounds
    assert np.mean(misses < 1) > 0.9 and np.median(misses) > 0.03


def test_a_slices_formula_takes_out_what_the_shared_column_does_alone():
    model = smooth_model(rows_of("1.5*exp(-x0*x1) + x0*log(x2) + cos(x3 - x0) + x0**2", 4)).model
    rng, anchor = np.random.default_rng(0), np.array([1.7, 1.7])
    whole = PartTarget(model, place_of(model, [0, 1]))
    X, y, _ = without_gauge(whole, 0, anchor, parse("1.501*exp(-1.701*x0)"), False, rng).sample(100, rng)
    assert np.std(y - 1.5 * np.exp(-X[:, 0] * X[:, 1])) < 1e-4
    assert np.std(whole.probe(X)[0] - 1.5 * np.exp(-X[:, 0] * X[:, 1])) > 1e-2


def test_it_gives_up_at_the_deadline():
    with pytest.raises(Spent):
        smooth_model(rows_of("x0 + x1", 2), lambda: True)

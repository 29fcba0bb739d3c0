import numpy as np
import pytest

from dcsr_core.numerics import quiet_single_thread
from dcsr_core.targets.dataset import from_table
from dcsr_core.targets.digits import rounding_of
from dcsr_core.targets.noise import estimate_noise
from dcsr_core.targets.surrogate import Surrogate


@pytest.fixture(autouse=True)
def quiet():
    with quiet_single_thread():
        yield


def source(X, y):
    return from_table(X, y, None, np.random.default_rng(0)).source


def test_a_grid_is_looked_up_and_scattered_rows_are_not():
    X = np.array(np.meshgrid([1.0, 2, 4], [1.0, 3, 5, 7])).reshape(2, -1).T[1:]
    values = source(X, X[:, 0] + 10 * X[:, 1]).grid.probe(np.array([[4.0, 3], [1, 1], [3, 3]]))[0]
    np.testing.assert_array_equal(values, [34, np.nan, np.nan])
    X = np.random.default_rng(0).random((50, 2))
    assert source(X, X[:, 0]).scattered


@pytest.mark.parametrize(("additive", "proportional"), [(0.5, 0), (0, 0.02)])
def test_noise_is_estimated(additive, proportional):
    rng = np.random.default_rng(0)
    truth = np.exp(rng.uniform(0, 6, 2000))
    y = truth + (additive + proportional * truth) * rng.normal(size=2000)
    y[:5] += 3000
    noise = estimate_noise(y, truth)
    assert noise.deviation(100.0) == pytest.approx(additive + 100 * proportional, rel=0.1)
    assert noise.proportional == pytest.approx(proportional, rel=0.1)
    assert np.flatnonzero(noise.outliers).tolist() == [0, 1, 2, 3, 4]


def test_a_few_predictions_near_zero_do_not_make_additive_noise_proportional():
    rng = np.random.default_rng(0)
    truth = rng.uniform(0.1, 0.15, 2000)
    predicted = np.where(np.arange(2000) < 80, 10 ** rng.uniform(-5, -3, 2000), truth)
    y = predicted + 0.012 * rng.normal(size=2000)
    noise = estimate_noise(y, predicted)
    assert noise.proportional == 0 and noise.additive == pytest.approx(0.012, rel=0.05)


def test_rounding_follows_the_digits_written():
    y = np.random.default_rng(0).uniform(1, 900, 100)
    for written in (np.array([float(f"{v:.7g}") for v in y]), y.astype(np.float32).astype(float)):
        assert (np.abs(written - y) <= rounding_of(written)).all() and rounding_of(written).max() < 1e-2
    assert rounding_of(y).max() < 1e-9 and rounding_of(np.round(y)).max() < 1e-9


@pytest.mark.parametrize(
    ("width", "f"),
    [
        (3, lambda X: X[:, 0] ** 3 * np.cos(X[:, 1] * X[:, 2] / 2)),
        (2, lambda X: np.exp(5 * X[:, 0]) / X[:, 1]),
        (16, lambda X: np.sin(X).sum(axis=1) + np.log(X[:, 2] + X[:, 9])),
    ],
)
def test_the_surrogate_is_close_and_knows_how_close(width, f):
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 3, (50 * width + 300, width))
    surrogate = Surrogate(source(X, f(X)).rows, rng).with_slack(4)
    points = surrogate.propose(100, rng)
    values, bounds = surrogate.probe(points)
    assert np.median(np.abs(values - f(points))) < 1e-3 * f(X).std()
    assert np.mean(np.abs(values - f(points)) <= bounds) > 0.85


@pytest.mark.parametrize("columns", [1, 3, 200])
def test_the_rows_that_are_kept_back_narrow_no_range_if_others_can_be(columns):
    for seed in range(20):
        X = np.random.default_rng(seed).normal(size=(60, columns))
        data = from_table(X, X[:, 0], None, np.random.default_rng(seed))
        np.testing.assert_array_equal(data.train.followed_by(data.test).X, X[data.places])
        assert len(data.test) == 6 and sorted(data.places) == list(range(60))
        assert columns > 30 or (np.ptp(data.train.X, axis=0) == np.ptp(X, axis=0)).all()

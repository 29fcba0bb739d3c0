import math

import numpy as np
import pytest

from dcsr_core import InputError
from dcsr_core.targets.dataset import from_function
from dcsr_core.targets.sampling import unit_points
from dcsr_core.targets.target import ROUNDING, Spent

BOUNDS = {"a": (1, 2), "b": (3, 5)}


def load(f, bounds=BOUNDS, **keywords):
    with np.errstate(all="ignore"):
        return from_function(f, bounds, np.random.default_rng(0), **keywords)


@pytest.mark.parametrize(
    "f",
    [
        lambda X: X[:, 0] * np.sin(X[:, 1]),
        lambda X: (X[:, 0] * np.sin(X[:, 1]))[:, None],
        lambda x: x[0] * np.sin(x[1]),
        lambda a, b: a * np.sin(b),
        lambda a, b: a * math.sin(b),
    ],
)
def test_every_calling_convention(f):
    rows = load(f).train
    np.testing.assert_allclose(rows.y, rows.X[:, 0] * np.sin(rows.X[:, 1]))


def test_calls_are_counted_and_capped():
    counted = []
    target = load(lambda X: counted.append(len(X)) or X[:, 0], max_calls=300).function
    with pytest.raises(Spent):
        target.sample(300, np.random.default_rng(0))
    assert target.calls == sum(counted) <= 300


def test_rows_avoid_where_the_function_is_undefined():
    rows = load(lambda a, b: np.sqrt(a - 1.8) * b).train
    assert len(rows) > 200 and rows.X[:, 0].min() >= 1.8


def test_precision_is_measured():
    assert load(lambda a, b: a * b).function.precision == ROUNDING
    assert 1e-8 < load(lambda a, b: (a * b).astype(np.float32)).function.precision < 1e-5


@pytest.mark.parametrize(
    ("f", "bounds", "message"),
    [
        (lambda X: 1 / 0, BOUNDS, "raised ZeroDivisionError"),
        (lambda X: X, BOUNDS, "returned shape"),
        (lambda X: None, BOUNDS, "must return numbers"),
        (lambda X: X[:, 0] * np.nan, BOUNDS, "NaN or infinite"),
        (np.sin, {"a": (2, 1)}, "'a' are reversed"),
        (np.sin, {"a": (0, np.inf)}, "must be finite"),
        (np.sin, {"a": 3}, "two numbers"),
        (np.sin, {}, "at least one variable"),
        ("sin", BOUNDS, "must be callable"),
    ],
)
def test_bad_input(f, bounds, message):
    with pytest.raises(InputError, match=message):
        load(f, bounds)


def test_samples_are_stratified():
    rng = np.random.default_rng(0)
    for sampling in ("lhs", "orthogonal"):
        points = unit_points(25, 3, rng, sampling)
        assert (np.sort((points * 25).astype(int), axis=0) == np.arange(25)[:, None]).all()
    assert len({(int(a * 5), int(b * 5)) for a, b, _ in points}) == 25

"""Sums of many weak effects. The tables are made up."""

import numpy as np
import pytest

from dcsr_auto.weak_effects import sums_of_effects
from dcsr_core import OPERATORS, DCSRRegressor, Front, Task, evaluate, parse
from dcsr_core.expression.cost import LEAF, cost
from dcsr_core.scoring.form_prior import form_length

TRUTH = parse("log(x0) + 0.9*max(x1, 2.6) + 3*exp(-0.8*x2) + 0.2*(x3 - 2.4)**2 + 0.6*sqrt(x4) + 0.11*x5*x6")


def table(rows, seed, noise=0.5):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0.3, 5, (rows, 8))
    return X, evaluate(TRUTH, X) + noise * rng.normal(size=rows)


def sums(X, y, operators=tuple(OPERATORS)):
    task = Task(X=X, y=y, operators=operators, attempt=2, evaluations=10**6, rng=np.random.default_rng(0))
    with np.errstate(all="ignore"):
        return sums_of_effects(task, Front(task.likelihood), 50_000), task


def test_the_sum_has_every_effect_and_no_idle_column():
    (found, *_), task = sums(*table(800, 0))
    X, y = table(500, 1, noise=0)
    assert found.variables == tuple(range(7))
    assert np.std(evaluate(found, X) - y) < 0.15 and 50_000 / 2 < task.spent < 3 * 50_000


def test_it_keeps_to_the_operators():
    found, _ = sums(*table(400, 0), operators=("add", "mul"))
    assert found and {node.op for own in found for node in own.nodes()} <= {
        *("add", "sub", "mul", "square", "var", "const")
    }


def test_noise_alone_gives_no_long_sum():
    X, _ = table(500, 2)
    assert all(own.size < 12 for own in sums(X, np.random.default_rng(3).normal(size=500))[0])


@pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")
def test_a_fit_explains_nearly_all_that_can_be():
    model = DCSRRegressor(max_time=None, max_evaluations=500_000, divide=False, random_state=0)
    X, y = table(500, 1, noise=0)
    assert model.fit(*table(800, 0)).score(X, y) > 0.98


def test_only_the_terms_of_a_long_and_rough_sum_are_cheaper():
    terms = [f"{0.137 * (k + 1)}*log(x{k})" for k in range(8)]
    short, long = parse(" + ".join(terms[:4])), parse(" + ".join(terms))
    assert form_length(short, 8, 0.4) == cost(short, 8, fitted=LEAF)
    assert form_length(short, 8, 0.4) < form_length(long, 8, 0.4) < 0.7 * cost(long, 8, fitted=LEAF)
    assert form_length(long, 8, 1e-3) == pytest.approx(cost(long, 8, fitted=LEAF), rel=1e-3)


def test_the_scatter_about_a_columns_lowest_setting_makes_no_cliff():
    (X, y), rng = table(800, 0), np.random.default_rng(1)
    settings, scatter = rng.integers(1, 5, 800), rng.normal(size=800)
    X[:, 7] = settings + 1e-3 * scatter
    y += (settings == 1) * np.minimum(scatter, 0.3)
    lower = X - 0.01 * np.eye(8)[7]
    assert all(np.abs(evaluate(own, lower) - evaluate(own, X)).max() < 0.5 for own in sums(X, y)[0])

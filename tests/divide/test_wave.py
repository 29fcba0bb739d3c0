import numpy as np
import pytest

from dcsr_core import OPERATORS, DCSRRegressor, Quality, evaluate, parse
from dcsr_core.divide.split import Context
from dcsr_core.divide.splits import wave
from dcsr_core.targets.function import FunctionTarget


def splits_of(text, width=2):
    formula = parse(text)
    target = FunctionTarget(lambda X: evaluate(formula, X), np.full(width, -10.0), np.full(width, 10.0))
    with np.errstate(all="ignore"):
        return target, list(wave.find(Context(target, np.random.default_rng(0), frozenset(OPERATORS))))


@pytest.mark.parametrize("phase", ["x0**2*x1 + x1", "30*x0 - x1**3", "x0*exp(x1/3)", "x0**2/(x1 - 3)"])
def test_the_unwrapped_phase_is_the_true_one_but_for_sign_and_offset(phase):
    target, (split,) = splits_of(f"4 - 2.5*cos({phase})")
    assert split.template.constants == pytest.approx([4, 2.5], rel=1e-10)
    before = target.calls
    with np.errstate(all="ignore"):
        X, found, _ = split.pieces[0].target.sample(100, np.random.default_rng(1))
    true = evaluate(parse(phase), X)
    assert len(X) == 100 and min(np.ptp(found - true), np.ptp(found + true)) < 1e-6
    assert target.calls - before < 100 * 50


@pytest.mark.parametrize(
    "text", ["x0*sin(x0*x1)", "tanh(x0*x1)", "sin(x0) + sin(3*x1)", "x0*x1", "sin(x0/9)", "5"]
)
def test_what_is_no_fast_wave_of_one_height_gives_no_split(text):
    assert splits_of(text)[1] == []


def fit(**keywords):
    model = DCSRRegressor(max_time=None, max_evaluations=200_000, random_state=0, **keywords)
    return model.fit_function(lambda a, b, c: a + np.sin(b**3 * c - 7.3 * c**2), [(-10, 10)] * 3)


def test_a_wave_of_thousands_of_periods_is_recovered():
    model, (a, b, c) = fit(), (X := np.random.default_rng(2).uniform(-11, 11, (50, 3))).T
    assert model.formula_.quality is Quality.EXACT
    np.testing.assert_allclose(model.predict(X), a + np.sin(b**3 * c - 7.3 * c**2), atol=1e-8)


def test_a_small_cap_on_calls_is_not_spent_on_unwrapping(monkeypatch):
    monkeypatch.setattr(wave, "find", lambda context: pytest.fail("It takes dozens of calls a value."))
    assert fit(max_calls=3000).structure_.calls <= 3000

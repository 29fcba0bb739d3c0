"""The paper's equations, sample sets, blocks and slices."""

import numpy as np
import pandas as pd
import pytest

from dcsr_core import DCSRRegressor, Quality, evaluate, parse

PLATE = "2.274*sin(theta)*sqrt(cos(theta))/sqrt(Re_x)"
STAGNATION = "1.83e-4*v**3*sqrt(rho/R)*(1 - h_w/h_s)"
TEN = np.arange(1.0, 11)
PLATE_GRID = {"theta": np.radians(TEN), "Re_x": 1000 * TEN}
STAGNATION_GRID = {
    "v": 100 * TEN[4:],
    "rho": TEN / 1e4,
    "R": TEN / 100,
    "h_w": 1e4 * TEN[:5],
    "h_s": 1e5 * TEN,
}


def fit(text, grid, as_function=False, **keywords):
    formula = parse(text, list(grid))
    model = DCSRRegressor("pme", "paper", None, 0, max_evaluations=20_000_000, **keywords)
    if as_function:
        return model.fit_function(lambda X: evaluate(formula, X), {k: (v[0], v[-1]) for k, v in grid.items()})
    table = pd.MultiIndex.from_product(grid.values(), names=list(grid)).to_frame(index=False)
    table = table.sample(frac=1, random_state=0)
    return model.fit(table, evaluate(formula, table.to_numpy()))


def assert_same(found, expected, grid, rtol):
    """Far outside the fitted range too, where an approximation would show."""
    X = np.random.default_rng(0).uniform(1, 5, (50, len(grid))) * [levels[-1] for levels in grid.values()]
    found, expected = (evaluate(parse(text, list(grid)), X) for text in (found, expected))
    np.testing.assert_allclose(found, expected, rtol=rtol)


@pytest.mark.parametrize("as_function", [False, True])
def test_flat_plate(as_function):
    model = fit(PLATE, PLATE_GRID, as_function, anchors={"theta": np.radians(5), "Re_x": 5000})
    assert model.structure_.blocks == [("theta",), ("Re_x",)]
    assert model.formula_.quality is Quality.EXACT
    assert_same(model.formula_.text, PLATE, PLATE_GRID, 1e-9)
    assert_same(model.structure_.pieces[1].formula, "0.1978/sqrt(Re_x)", PLATE_GRID, 1e-3)


@pytest.mark.parametrize("as_function", [False, True])
def test_stagnation_point(as_function):
    anchors = {"v": 800, "rho": 0.0005, "R": 0.05, "h_w": 20000, "h_s": 200000}
    model = fit(STAGNATION, STAGNATION_GRID, as_function, anchors=anchors)
    assert model.structure_.blocks == [("v",), ("rho",), ("R",), ("h_w", "h_s")]
    assert_same(model.formula_.text, STAGNATION, STAGNATION_GRID, 1e-11)
    slices = ["1.647e-5*v**3", "3.77e5*sqrt(rho)", "1886/sqrt(R)", "9370*(1 - h_w/h_s)"]
    for piece, expected in zip(model.structure_.pieces, slices, strict=True):
        assert_same(piece.formula, expected, STAGNATION_GRID, 1e-3)
        assert piece.solver == "pme" and piece.seconds > 0
    times = model.timings_
    assert min(times.t1, times.t2, times.t3) > 0


@pytest.mark.parametrize("sign", "+-*")
def test_toy_equations(sign):
    grid = dict.fromkeys("uvw", (-3.0, 3.0))
    text = f"0.8 + 0.6*(u**2 + cos(u)) {sign} sin(v + w)*(v - w)"
    model = fit(text, grid, as_function=True)
    assert model.structure_.blocks == [("u",), ("v", "w")]
    assert_same(model.formula_.text, text, grid, 1e-9)

"""The exports for PyTorch and JAX. Each library's tests are skipped unless it is installed."""

import numpy as np
import pandas as pd
import pytest

from dcsr_core import OPERATORS, DCSRRegressor, Expr, evaluate, parse
from dcsr_core.expression.export import FORMATS, export

X = np.random.default_rng(0).uniform(-2.5, 2.5, (50, 2))


def loaded(library, code, suffix=""):
    """The formula as a function of arrays, and its gradient by the constants for the sum of its values."""
    module, names = pytest.importorskip(library), {}
    exec(code, names)
    if library == "jax":
        predict, params = names[f"predict{suffix}"], names[f"PARAMS{suffix}"]
        return (
            lambda *rows: np.asarray(predict(params, *rows)),
            lambda X: np.asarray(module.grad(lambda own: predict(own, X).sum())(params)["c"]),
        )
    formula = names[f"Formula{suffix}"]()
    return (
        lambda *rows: formula(*map(module.tensor, rows)).detach().numpy(),
        lambda X: module.autograd.grad(formula(module.tensor(X)).sum(), formula.c)[0].numpy(),
    )


@pytest.fixture(params=["torch", "jax"])
def library(request):
    return request.param


def test_both_are_python_whatever_the_names(library):
    assert library in FORMATS
    code = export(parse("1.37*x0 + x1"), ["a\nimport os", '"""'], library, "y\nraise")
    assert compile(code, "export", "exec").co_names.count("os") == 0


def test_every_operator_agrees_with_numpy(library):
    inner = parse("0.713*x0"), parse("x1")
    formulas = [Expr.call(name, *inner[: own.arity]) for name, own in OPERATORS.items()]
    for formula in [*formulas, parse("max(x0, 2)*sqrt(2)*pi"), parse("1.234"), parse("2")]:
        predict, _ = loaded(library, export(formula, "ab", library))
        np.testing.assert_allclose(predict(X), evaluate(formula, X), rtol=1e-10, err_msg=str(formula))


def test_fitted_constants_are_trainable_and_one_that_repeats_is_one(library):
    _, gradient = loaded(library, export(parse("1.37*x0**2 + sin(0.713*x1)/1.37"), "ab", library))
    a, b = X.T
    expected = [np.sum(a**2 - np.sin(0.713 * b) / 1.37**2), np.sum(b * np.cos(0.713 * b) / 1.37)]
    np.testing.assert_allclose(gradient(X), expected)


def test_groups_and_several_targets(library):
    pytest.importorskip(library)
    group = np.arange(50) % 2
    table = pd.DataFrame({"x": X[:, 0], "g": np.array(["p", "q"])[group]})
    Y = np.column_stack([(1.37 + group) * X[:, 0], 0.713 * X[:, 0] ** 2])
    told = {"template": {"y0": "a*x", "y1": "b*x**2"}, "groups": "g"}
    code = DCSRRegressor(max_evaluations=5000, random_state=0, **told).fit(table, Y).export(library)
    np.testing.assert_allclose(loaded(library, code, "_y0")[0](X[:, :1], group), Y[:, 0])
    np.testing.assert_allclose(loaded(library, code, "_y1")[0](X[:, :1]), Y[:, 1])


@pytest.mark.parametrize("kind", [np.float32, np.int64])
def test_any_type_of_rows_is_computed_in_float64(library, kind):
    formula, rows = parse("x0**-2 + exp(x1)/3"), np.array([[3, 1], [7, 2]])
    predict, _ = loaded(library, export(formula, "ab", library))
    np.testing.assert_allclose(predict(rows.astype(kind)), evaluate(formula, rows.astype(float)), rtol=1e-14)


def test_a_fitted_parameter_is_trainable_however_exact(library):
    pytest.importorskip(library)
    x = np.abs(X[:, :1])
    told = {"template": "g + a*x0 + b*x0**2", "parameters": {"g": "9.81,fixed"}}
    model = DCSRRegressor(max_evaluations=5000, random_state=0, **told)
    code = model.fit(x, 9.81 + 1.37 * x[:, 0] + 0.713 * x[:, 0] ** 2).export(library)
    assert "c begins with ['a', 'b']" in code
    np.testing.assert_allclose(loaded(library, code)[1](x), [x.sum(), (x**2).sum()])

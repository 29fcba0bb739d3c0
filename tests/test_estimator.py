import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from sklearn.base import clone
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from dcsr_core import DCSRRegressor, DCSRWarning, InputError, Quality

X = np.random.default_rng(0).uniform(1, 3, (80, 2))
Y = 3.7 * X[:, 0] ** 2 / X[:, 1]


def model(**keywords):
    return DCSRRegressor(**{"max_time": None, "max_evaluations": 200_000, "random_state": 0, **keywords})


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([model(max_evaluations=10_000)])
def test_scikit_learn(estimator, check):
    check(estimator)


def test_pickles_and_clones():
    fitted = model().fit(X, Y)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), fitted.predict(X))
    assert clone(fitted).fit(X, Y).formula_ == fitted.formula_


@pytest.mark.parametrize("names", [("N", "E"), ("I", "gamma"), ("flow rate", "sin"), ("pi", "g1")])
def test_any_column_names_and_sympy_is_what_predicts(names):
    table = pd.DataFrame(X, columns=names)
    fitted = model().fit(table, pd.Series(Y, name="q"))
    symbols = [sympy.Symbol(name) for name in names]
    values = sympy.lambdify(symbols, fitted.sympy(), dummify=True)(*X.T)
    np.testing.assert_allclose(values, fitted.predict(table[list(names[::-1])]), rtol=1e-14)
    np.testing.assert_allclose(values, Y, rtol=1e-12)
    assert fitted.result_.target == "q"


@pytest.mark.filterwarnings("ignore:A column-vector")
@pytest.mark.parametrize(
    ("table", "y", "expected"),
    [
        (X, np.full(80, 4.2), "4.2"),
        (X, np.zeros(80), "0"),
        (np.column_stack([np.full(80, 7.0), X[:, 0]]), X[:, 0] ** 2, "x1**2"),
        (X[:, :1], np.sin(X[:, :1]), "sin(x0)"),
        (
            np.arange(1, 41).reshape(20, 2) ** 2 % 17,
            np.prod(np.arange(1, 41).reshape(20, 2) ** 2 % 17, 1),
            "x0*x1",
        ),
        (X.tolist(), 1e120 * X[:, 0], "1e120*x0"),
        (X, 1e-120 * X[:, 0], "1e-120*x0"),
    ],
)
def test_odd_tables_simply_work(table, y, expected):
    formula = model().fit(table, y).formula_
    assert formula.text == expected and formula.quality is Quality.EXACT and formula.error < 1e-12


@pytest.mark.parametrize(
    ("table", "y", "keywords", "message"),
    [
        (np.where(X[3, 1] == X, np.nan, X), Y, {}, "'x1' contains NaN at row index 3"),
        (X, np.where(Y[5] == Y, np.inf, Y), {}, "y contains an infinite value"),
        (X, 1e200 * Y, {}, "other units"),
        (X, Y[:-1], {}, "80 rows, but y has shape"),
        (X, X[:-1], {}, "80 rows, but y has shape"),
        (X[:0], Y[:0], {}, "no rows"),
        (X[:, 0], Y, {}, "Reshape"),
        (pd.DataFrame({"a": Y, "b": ["x"] * 80}), Y, {}, "'b' is not all numbers"),
        (pd.DataFrame(X, columns=["a", "a"]), Y, {}, "Two columns"),
        (X, Y, {"solver": "pmee"}, "did you mean 'pme'"),
        (X, Y, {"operators": ["add", "sine"]}, "did you mean 'sin'"),
        (X, Y, {"partition": [["x7"]]}, "Unknown column 'x7'"),
        (X, Y, {"max_time": -1}, "max_time must be a positive"),
        (X, Y, {"max_evaluations": None}, "no budget"),
        (X, Y, {"divide": "yes"}, "divide must be"),
    ],
)
def test_bad_input(table, y, keywords, message):
    with pytest.raises(InputError, match=message):
        model(**keywords).fit(table, y)


def test_predict_names_what_is_missing():
    fitted = model().fit(pd.DataFrame(X, columns=["a", "b"]), Y)
    with pytest.raises(InputError, match="b"):
        fitted.predict(pd.DataFrame(X, columns=["a", "c"]))
    with pytest.raises(InputError, match="expecting 2 features"):
        fitted.predict(X[:, :1])


def test_only_real_names_are_matched(tmp_path):
    swapped = pd.DataFrame(X, columns=["x1", "x0"])
    unnamed = model().fit(X, Y)
    np.testing.assert_allclose(unnamed.predict(swapped), Y)
    with pytest.raises(InputError, match="expecting 2 features"):
        unnamed.predict(swapped.assign(y=Y))
    ordered = pd.DataFrame(X, columns=["x0", "x1"])
    named = model().fit(ordered, Y)
    np.testing.assert_allclose(named.predict(ordered[["x1", "x0"]]), Y)
    named.save(tmp_path / "model.json")
    with pytest.warns(DCSRWarning, match="by name"):
        np.testing.assert_allclose(
            DCSRRegressor.load(tmp_path / "model.json").predict(ordered[["x1", "x0"]]), Y
        )


@pytest.mark.parametrize(("library", "kind"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_polars_and_arrow_tables(library, kind):
    frame = getattr(pytest.importorskip(library), kind)
    a, b = X.T
    fitted = model().fit(frame({"a": a, "b": b}), frame({"q": Y})["q"])
    assert fitted.result_.names == ("a", "b")
    np.testing.assert_allclose(fitted.predict(frame({"site": ["x"] * 80, "b": b, "a": a})), Y)
    with pytest.raises(InputError, match="lacks 'b'"):
        fitted.predict(frame({"a": a, "c": b}))
    for cells, message in [
        (["x"] * 80, "is not all numbers"),
        ([None] + [datetime.date(2024, 3, 1)] * 79, "contains NaN"),
        ([[1.0, 2.0]] * 80, "is not all numbers"),
        ([{"k": 1}] * 80, "is not all numbers"),
        ([None] + [1] * 79, "contains NaN"),
        ([None] + [True] * 79, "contains NaN"),
    ]:
        with pytest.raises(InputError, match=f"'b' {message}"):
            model().fit(frame({"a": a, "b": cells}), Y)
    assert list(map(str, model().fit(X, frame({"a": a, "b": b})).sympy())) == ["x0", "x1"]


def test_several_targets_through_scikit_learn():
    both = np.column_stack([Y, X[:, 0] + X[:, 1]])
    np.testing.assert_allclose(MultiOutputRegressor(model()).fit(X, both).predict(X), both)


def test_another_point_of_the_front_can_be_picked_saved_and_loaded(tmp_path):
    fitted = model().fit(X, Y + np.sin(3 * X[:, 1]))
    assert [formula.size for formula in fitted.front_] == sorted({formula.size for formula in fitted.front_})
    fitted.select(0).save(tmp_path / "model.json")
    loaded = DCSRRegressor.load(tmp_path / "model.json")
    assert loaded.formula_ == fitted.front_[0] and loaded.formula_.poor
    np.testing.assert_array_equal(loaded.predict(X), fitted.predict(X))
    with pytest.raises(InputError, match="there is no 99"):
        fitted.select(99)

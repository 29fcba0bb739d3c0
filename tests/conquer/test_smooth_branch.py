"""Tables that are hard whole, and easy in parts."""

import numpy as np
import pytest
from click.testing import CliRunner

from dcsr_core import DCSRRegressor, SubfunctionSolver, detect_structure, evaluate, parse
from dcsr_core.cli import main


def table(text, width, count=900, noise=0.0, seed=0, low=0.6):
    rng = np.random.default_rng(seed)
    X = rng.uniform(low, 2.8, (count, width))
    y = evaluate(parse(text), X)
    return X, y + noise * y.std() * rng.normal(size=count)


def fit(X, y, evaluations=1_500_000, **settings):
    return DCSRRegressor(
        max_time=None, max_evaluations=evaluations, random_state=0, n_jobs=1, **settings
    ).fit(X, y)


def pieces(structure):
    return sorted(piece.variables for piece in structure.pieces)


@pytest.mark.parametrize(
    ("text", "width", "kind"),
    [
        ("2.1*cos(0.8*x0*x3) - 1.7*log(1 + 0.6*x1) + x2/(0.9 + x4)", 6, "sum"),
        ("(1.2*exp(-0.7*x0) + cos(1.1*x1*x2))*(x3/(1.4 + x3) + 0.8*log(x4))", 5, "product"),
        ("1/(3 + 1.3*sin(1.7*x0) + 0.8*log(x1 + x2) + 2.2*exp(-0.9*x3/x4))", 5, "outer"),
        ("1.9*exp(-0.6*x0*x1) + 1.3*cos(x2 - 0.8*x0) + 0.7*x0*log(x3) + 2.4*tanh(0.5*x4/x0)", 5, "shared"),
    ],
)
def test_a_composite_table_is_recovered_and_outlined(text, width, kind):
    model = fit(*table(text, width))
    X, y = table(text, width, seed=1, low=0.2)
    np.testing.assert_allclose(model.predict(X), y, rtol=1e-9, atol=1e-9)
    assert model.formula_.size <= 1.5 * parse(text).size
    assert model.structure_.kind == kind and len(model.structure_.pieces) >= 3
    assert not any(piece.approximate for piece in model.structure_.pieces)


def test_the_last_open_part_is_searched_on_the_real_rows():
    X, y = table("x0*x1/(3 + (x2 - 2*x3)**2 + (x4 - x5)**2 + x6**2)", 7, count=1500)
    model = fit(X, y)
    assert model.formula_.quality.value == "exact"
    np.testing.assert_allclose(model.predict([[1.0] * 7]), 0.2, rtol=1e-9)


class KnowsOnlyTheWhole(SubfunctionSolver):
    """It finds the main term at once, and the law at its second attempt."""

    effort = 1000

    def solve(self, task):
        task.spend(task.evaluations_left)
        whole = ["x0*x1*x2 + x3*x4", "x0*x1*x2 + x3*x4 + 1e-4*x0*x4"][: task.attempt + 1]
        return [parse(text) for text in (whole if task.X.shape[1] == 5 else ["exp(x0)"])]


def test_a_split_that_falls_behind_does_not_starve_the_undivided_search():
    model = fit(*table("x0*x1*x2 + x3*x4 + 1e-4*x0*x4", 5), 25_000, solver=KnowsOnlyTheWhole())
    assert model.formula_.quality.value == "exact"


class KnowsTwoCurves(SubfunctionSolver):
    """It can write one column's sine or logarithm, and nothing in more columns."""

    effort = 1000

    def solve(self, task):
        task.spend(task.evaluations_left)
        return [parse(text) for text in ("x0", "sin(1.7*x0)", "log(x0)")]


def test_an_unsolved_piece_costs_the_others_nothing_and_is_named():
    model = fit(*table("2*sin(1.7*x0) + 3*log(x1) + 0.4*tanh(x2**2)", 3), 100_000, solver=KnowsTwoCurves())
    sine, logarithm, other = model.structure_.pieces
    assert [sine.approximate, logarithm.approximate, other.approximate] == [False, False, True]
    assert "sin(1." in sine.formula and "log(x1)" in logarithm.formula
    assert "only approximate" in str(model.structure_)
    assert any("piece in ('x2') is only approximate" in note for note in model.result_.notes)


def test_engines_get_rows_far_cleaner_than_the_table_and_an_honest_target():
    seen = []

    def engine(task):
        seen.append(task)
        task.spend(task.evaluations_left)
        return [parse("x0")]

    fit(*table("2*sin(1.7*x0) + 3*log(x1)", 2, noise=0.05), 30_000, solver=engine)
    curves = [task for task in seen if task.X.shape[1] == 1]
    errors = [task.error(np.sin(1.7 * task.X[:, 0])) for task in curves]
    assert min(errors) < min(0.015, curves[np.argmin(errors)].target_error)


def test_signed_correlated_idle_and_wide_columns():
    rng = np.random.default_rng(5)
    a, b, idle = rng.normal(size=(3, 400))
    b, wide = 0.7 * a + 0.7 * b, 10 ** rng.uniform(-3, 2, 400)
    c, d = rng.uniform(-2, 2, (2, 400))
    y = np.tanh(a) + 0.3 * b**2 + 0.2 * np.log(wide) + 0.6 * c * d + 0.02 * rng.normal(size=400)
    found = detect_structure(np.column_stack([a, b, idle, wide, c, d]), y, random_state=0)
    assert found.blocks == [("x0",), ("x1",), ("x3",), ("x4", "x5")] and found.dropped == ("x2",)
    shares = [np.var(own) / y.var() for own in (np.tanh(a), 0.3 * b**2, 0.2 * np.log(wide), 0.6 * c * d)]
    np.testing.assert_allclose([child.share for child in found.children], shares, rtol=0.25)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("count", "noise"), [(60, 0.2), (200, 0.1), (300, 0.02)])
def test_weak_evidence_gives_no_false_split(count, noise, seed):
    X, y = table("x0/(x0 + x1) + sqrt(x1 + x2)*x2/(x0 + x2)", 3, count, noise, seed)
    assert len(detect_structure(X, y, random_state=0).blocks) == 1


def test_detect_draws_the_pieces(tmp_path):
    X, y = table("cos(x0*x1) + log(x2)", 3, count=300, noise=0.01)
    np.savetxt(tmp_path / "t.csv", np.c_[X, y], delimiter=",", header="a,b,c,y", comments="")
    outputs = ["--pieces", str(tmp_path / "p.svg"), "--report", str(tmp_path / "p.html")]
    done = CliRunner().invoke(main, ["detect", str(tmp_path / "t.csv"), "--target", "y", *outputs])
    assert done.exit_code == 0 and done.output.count("% of the variance") == 2
    assert (tmp_path / "p.svg").read_text().count("% of the variance") == 2
    assert (tmp_path / "p.html").read_text().count("<figure id=") == 2

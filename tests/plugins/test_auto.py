"""The auto engine as the core calls it: a task in, formulas out."""

import numpy as np
import pytest

from dcsr_auto import AutoSolver
from dcsr_auto.options import Options
from dcsr_core import (
    OPERATORS,
    DCSRRegressor,
    Front,
    InputError,
    Quality,
    Task,
    check_solver,
    evaluate,
    fit_constants,
    parse,
)

ROUNDING = 1e-11


def task_for(formula, box, rows=200, noise=0.0, evaluations=400_000, **changes):
    rng = np.random.default_rng(7)
    X = rng.uniform(*np.array(box, dtype=float).T, (rows, len(box)))
    y = evaluate(parse(formula), X)
    y = y + noise * np.sqrt(np.mean(y**2)) * rng.standard_normal(rows)
    fields = {"operators": tuple(OPERATORS), "evaluations": evaluations, "rng": rng, "target_error": 1e-13}
    return Task(X=X, y=y, **fields | changes)


def solve(task):
    return list(AutoSolver().solve(task))


def pick(task):
    """What the core makes of the engine's candidates."""
    with np.errstate(all="ignore"):
        front = Front(task.likelihood)
        front.offer(solve(task))
    return front.best.expression


def assert_same_formula(found, formula, box):
    """Once refitted on clean rows it agrees on rows from a wider box, and it is about as short."""
    truth, (low, high) = parse(formula), np.array(box, dtype=float).T
    rng = np.random.default_rng(8)
    X = rng.uniform(low, high, (300, len(box)))
    refitted, _ = fit_constants(found, X, evaluate(truth, X))
    wider = rng.uniform(low, high + 0.3 * (high - low), (300, len(box)))
    expected = evaluate(truth, wider)
    assert np.nanmedian(np.abs(evaluate(refitted, wider) / expected - 1)) < ROUNDING, found
    assert found.size <= 1.5 * truth.size + 6, found


def test_conforms():
    check_solver("auto")


@pytest.mark.parametrize(
    ("formula", "box"),
    [
        ("3.1*x0**2*sqrt(x2)/x3", [(1, 5)] * 4),
        ("-2e-40*x0*x1**2/x2**3", [(-3e20, 3e20), (-1e-15, 1e-15), (1e-9, 5e-9), (-1, 1)]),
        ("4 + 2.5*x0**0.37", [(0.5, 6)]),
        ("2*cbrt(x0)", [(-5, 5)]),
        ("1 + 3*sqrt(abs(x0))", [(-9, 9)]),
        ("x0**4 - 2.2*x0*x1 + 0.3*x1**3", [(-2, 2)] * 2),
        ("(x0**2 + 3)/(x0 - 1.7)", [(-4, 4)]),
        ("(x0*x1 + x2*x3)/(x0 + x2)", [(1, 5)] * 4),
        ("5 + 2*sin(1.9*x0)**2", [(0, 5)]),
        ("2 + 1/sqrt(1 - 0.05*x0**2)", [(0.5, 4)]),
        ("x0**3/(exp(0.9*x0) - 1)", [(0.5, 6)]),
        ("x0*sin(47*x0)", [(0, 1)]),
        ("3 + 2*cos(150*x0 + 0.4)", [(0, 9)]),
        ("1 + 4*exp(-(x0 - 1.3)**2)", [(-2, 4)]),
        ("2*exp(-0.3*x0) + 5*exp(-2.2*x0)", [(0, 6)]),
        ("5 + 3*cos(2.9*x0**3)", [(-20, 20)]),
        ("0.4 + 3*(1 + 0.3*x0)**-1.7", [(0, 8)]),
        ("1.2 + 40*(1 + 5.3*x0**2)**-0.32", [(0, 10)]),
        ("x0**0.8*(7.3 - x0)**2.6", [(0.2, 5)]),
        ("2.7*x0**0.43 + 0.31*x0**1.83", [(0.2, 8)]),
        ("exp(-0.3*x0)*sin(2.2*x0 + 0.7) + 0.1*x0", [(0, 8)]),
        ("x0**x1", [(0.5, 3)] * 2),
        ("x0*x1*tanh(0.6*x2/x3)", [(1, 5)] * 4),
        ("sqrt(x0**2 + 3*x1*x2)", [(1, 5)] * 3),
        ("sqrt((x0 - x1)**2 + (x2 - x3)**2)", [(1, 5)] * 4),
        ("asin(0.2*x0/x1)", [(1, 4)] * 2),
        ("log(3e-9*x0*x1**2)", [(1e3, 1e5), (1, 9)]),
        ("2*cos(x0) + 0.4*x1*exp(-x2)", [(0, 4)] * 3),
    ],
)
def test_finds_the_formula_of_clean_rows(formula, box):
    assert_same_formula(pick(task_for(formula, box)), formula, box)


@pytest.mark.parametrize(
    ("formula", "noise"),
    [
        ("0.7*x0*x1**2/sqrt(x3)", 0.1),
        ("x0*x1 + 6*sin(x2)", 0.05),
        ("x0/(1 + x1/x2)", 0.01),
        ("x0*exp(-0.5*x1*x2/x3)", 0.01),
    ],
)
def test_noise_leaves_no_extra_terms(formula, noise):
    box = [(1, 5)] * 4
    assert_same_formula(pick(task_for(formula, box, 1000, noise)), formula, box)


def test_six_noisy_rows_are_not_interpolated():
    task = task_for("4*x0**1.5", [(0.4, 9)], rows=6, noise=0.002, evaluations=100_000)
    candidates = solve(task)
    assert min(map(task.error, candidates)) > 1e-9
    assert any(found.size <= 5 and task.error(found) < 0.01 for found in candidates)


@pytest.mark.parametrize("formula", ["2*x0**3", "1 + 2*exp(-0.7*x0)", "3 + x0*cos(x0)"])
def test_an_easy_piece_takes_a_small_part_of_a_first_attempt(formula):
    task = task_for(formula, [(1, 5)])
    assert task.error(solve(task)[0]) < ROUNDING
    assert task.spent < AutoSolver.effort / 5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("formula", "most"),
    [
        ("3.1*x0**2*sqrt(x2)/x1", 1000),
        ("x0/(1 + x1)", 2500),
        ("2.5*x0**2*sin(x1)/x2", 5000),
        ("x0*cos(x2)/x1**3", 5000),
        ("x0*exp(-x1/x2)", 5000),
        ("x0*exp(-0.37*x1/x2)", 9000),
    ],
)
def test_an_easy_table_is_fitted_in_few_evaluations(formula, most, seed):
    X = np.random.default_rng(seed).uniform(1, 5, (2000, 3))
    model = DCSRRegressor(max_time=None, max_evaluations=100_000, random_state=seed)
    model.fit(X, evaluate(parse(formula), X))
    assert model.formula_.quality is Quality.EXACT
    assert model.result_.evaluations <= most


def test_an_offset_is_not_left_inside_a_ratio():
    task = task_for("7 + 2/(1 + x0**4)", [(-5, 5)])
    assert sum(node.op == "var" for node in pick(task).nodes()) == 1


def test_a_plane_of_many_columns():
    task = task_for(" + ".join(f"{i + 1.5}*x{i}" for i in range(60)), [(-1, 1)] * 60, rows=400)
    assert task.error(solve(task)[0]) < ROUNDING


def test_columns_that_never_vary_give_a_constant():
    task = task_for("x0", [(2, 2)], noise=0.1, evaluations=10**12)
    assert np.ptp(evaluate(solve(task)[0], task.X)) == 0
    assert task.spent < AutoSolver.effort


def test_starts_from_a_hint():
    formula, box = "sin(1.1*x0*exp(0.5*cos(2.1*x1)))", [(0, 3)] * 2
    hint = parse("sin(x0*exp(0.45*cos(2*x1)))")
    plain, hinted = (task_for(formula, box, evaluations=5000, hints=hints) for hints in ((), (hint,)))
    assert hinted.error(solve(hinted)[0]) < ROUNDING < plain.error(solve(plain)[0])


@pytest.mark.parametrize(
    ("formula", "operators"),
    [
        ("x0**3/x1**2", ("mul", "div")),
        ("x0**2 - 3*x1", ("sub", "mul")),
        ("x0*x1**1.5", ("mul", "sqrt")),
        ("x0/x1", ("mul", "pow")),
        ("cos(2*x0) + x1", ("add", "mul", "sin")),
    ],
)
def test_writes_the_formula_in_the_operators_given(formula, operators):
    task = task_for(formula, [(1, 4)] * 2, operators=operators)
    best = solve(task)[0]
    assert task.error(best) < ROUNDING
    assert {node.op for node in best.nodes() if node.args} <= set(operators)


def test_a_long_attempt_gives_its_share_to_pme(monkeypatch):
    from dcsr_pme import PMESolver

    budgets = []
    monkeypatch.setattr(
        PMESolver, "solve", lambda self, task: budgets.append(task.evaluations) or "sin(x0*exp(cos(2*x1)))"
    )
    task = task_for(
        "sin(x0*exp(cos(2*x1)))", [(0, 3)] * 2, evaluations=200_000, attempt=2, options=Options(pme_share=0.5)
    )
    assert task.error(solve(task)[0]) < ROUNDING
    assert budgets == [100_000]


def test_an_interrupt_keeps_what_was_found():
    def cancelled():
        if task.spent > 5000:
            raise KeyboardInterrupt
        return False

    task, kept = task_for("x0 + 0.1*sin(x0*exp(x1))", [(1, 3)] * 2, cancelled=cancelled), []
    with pytest.raises(KeyboardInterrupt):
        kept.extend(AutoSolver().solve(task))
    assert task.error(kept[0]) < 0.2


@pytest.mark.parametrize("given", [{"rows": 3}, {"pme_share": 1.5}])
def test_bad_options_are_named(given):
    with pytest.raises(InputError, match=next(iter(given))):
        Options(**given)


@pytest.mark.parametrize(
    "formula",
    [
        "x0*x1/(3.1*x0**2*x2*x3**2 - 1.7*x1*x3 + x4)",
        "1/sqrt(x0**2*x1**4 + 2.3*x2**2/x3**2 + 0.4*x4**2*x1**2)",
    ],
)
def test_finds_a_power_of_a_sparse_sum_of_high_degree(formula):
    box = [(-8, 8)] * 5
    assert_same_formula(pick(task_for(formula, box, rows=400)), formula, box)


def test_overlapping_peaks_on_a_decay_are_found_without_a_spare_term():
    spectrum = "6*exp(-0.03*x0) + 5*exp(-((x0 - 40)/8)**2) + 4*exp(-((x0 - 57)/7)**2)"
    task = task_for(spectrum, [(0, 100)], 250, 0.02, 225_000, attempt=2)
    found = pick(task)
    assert [node.op for node in found.nodes()].count("exp") == 3
    assert task.error(found) < 1.05 * task.error(parse(spectrum))

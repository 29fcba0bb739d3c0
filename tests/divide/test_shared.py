"""Parts that share a variable, and inner groups."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import DCSRRegressor, Quality, SplitKind, detect_structure, evaluate, parse
from dcsr_core.divide.split import Context
from dcsr_core.divide.splits import group, shared
from dcsr_core.divide.splits.gauge import regauged
from dcsr_core.expression.fitting import fit_constants
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.targets.function import FunctionTarget

PARTS = [
    lambda s, u: np.log(1 + s * u + u**2),
    lambda s, u: 2 + np.sin(s / u + u),
    lambda s, u: np.sqrt(s + u + s * u**3),
]


def function_of(text, names):
    formula = parse(text, list(names))
    return lambda X: evaluate(formula, X)


def context_of(text, names):
    target = FunctionTarget(function_of(text, names), np.full(len(names), 1.0), np.full(len(names), 3.0))
    return Context(target, np.random.default_rng(0), frozenset(OPERATORS))


def rebuilds(split, formulas, context):
    X, y, _ = context.target.sample(50, np.random.default_rng(1))
    return np.allclose(evaluate(split.combine(formulas), X), y, rtol=1e-9)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(3, 7), st.sampled_from([None, 0.0, 2.5]), st.integers(0, 999))
def test_any_number_of_parts_that_share_a_variable_are_found(count, offset, seed):
    rng = np.random.default_rng(seed)
    (hub, *others), shapes = rng.permutation(count + 1), rng.integers(len(PARTS), size=count)

    def f(X):
        parts = [PARTS[shape](X[:, hub], X[:, own]) for shape, own in zip(shapes, others, strict=True)]
        return np.sum(parts, axis=0) if offset is None else offset + np.prod(parts, axis=0)

    structure = detect_structure(f, [(1, 3)] * (count + 1), random_state=seed)
    assert structure.kind is SplitKind.SHARED and structure.evidence.error < 1e-11
    expected = {frozenset({f"x{hub}", f"x{own}"}) for own in [hub, *others]}
    assert {frozenset(child.inputs) for child in structure.children} == expected


@np.errstate(all="ignore")
def test_two_variables_may_be_shared():
    context = context_of("sin(a*s + t) + log(b + s*t + b*t) + sqrt(c*t + s)", "abcst")
    *_, split = shared.find(context, many_parts=True)
    assert split.blocks == [[0, 3, 4], [1, 3, 4], [2, 3, 4], [3, 4]]
    assert split.checked(context.target, context.rng)[1]


def test_a_tangle_has_neither_a_shared_variable_nor_a_group():
    context = context_of("sin(a + b + c + d) + cos(a*b*c*d/9)", "abcd")
    assert not [*shared.find(context, True), *shared.find(context, False), *group.find(context)]


@pytest.mark.parametrize(
    "text",
    [
        "1.7*log(1 + 0.6*s*a) + 2.3*cos(b + 1.4*s) - 3.1*s/(s + 0.8*c) + 0.9*s**2",
        "log(1 + 0.6*s*a)*(2.3 + cos(b + 1.4*s))*sqrt(s + 0.8*c)",
    ],
)
def test_shared_parts_recombine_into_the_short_formula(text):
    model = DCSRRegressor(max_time=None, max_evaluations=3_000_000, random_state=0)
    formula = model.fit_function(function_of(text, "sabc"), dict.fromkeys("sabc", (1, 3))).formula_
    assert formula.quality is Quality.EXACT
    assert formula.expression.size <= parse(text, list("sabc")).size + 4


def test_one_constant_moves_where_the_slices_own_form_needs_two():
    X = np.random.default_rng(0).uniform(1, 3, (30, 2))
    truth, held = parse("1.3*sqrt(x2*x0 + 0.7/x1)"), 1.9

    def values(s):
        return evaluate(truth, np.insert(X, 2, s, axis=1))

    found = parse("1.1*sqrt(x0 + 1.1/x1)").with_constants([1.3 * held**0.5, 0.7 / held])
    formula, free = regauged(found, X, values(held + 1e-5) - values(held - 1e-5))
    moved, loss = fit_constants(formula, X, values(2.2), free=free)
    assert loss < 1e-20
    assert (~np.isclose(moved.constants, formula.constants, atol=1e-6)).sum() == 1


def test_a_held_variable_without_effect_leaves_the_formula_as_it_is():
    X, found = np.random.default_rng(0).uniform(1, 3, (30, 1)), parse("1.234*log(x0 + 0.567)")
    assert regauged(found, X, np.zeros(30)) == (found, [0, 1])


def test_a_symmetry_is_not_crowded_out_by_one_sided_splits():
    f = function_of("c**3*(0.7 + (1.2 + log(a/c))*(2 + cos(1.3*b/c)))", "abc")
    structure = detect_structure(f, dict.fromkeys("abc", (1, 3)), random_state=0)
    assert max(len(piece.inputs) for piece in structure.pieces) == 1


WRAPPED = "cos(a*b + sqrt(a) + c*log(a*b + sqrt(a)))"


def test_a_group_is_found_under_an_outer_function_that_turns_back():
    structure = detect_structure(function_of(WRAPPED, "abc"), dict.fromkeys("abc", (1, 3)), random_state=0)
    assert structure.kind is SplitKind.GROUP and structure.evidence.error < 1e-11
    assert [child.inputs for child in structure.children] == [("a", "b"), ("g1", "c")]


def test_the_inner_function_is_read_from_the_slices_formula():
    context = context_of(WRAPPED, "abc")
    lead = parse(WRAPPED.replace("c*", "1.37*"), ["a", "b"])
    tentative = next(group.find(context))
    split = tentative.restate(lead)
    assert split.checked(context.target, context.rng)[1]
    assert rebuilds(split, [lead, parse("cos(x0 + x1*log(x0))")], context)
    assert tentative.restate(parse("x0*x1 + x1")) is None


def test_a_fit_goes_through_a_group():
    f = function_of("(a*b + a + b**2 + c)**(c/2)", "abc")
    model = DCSRRegressor(max_time=None, max_evaluations=3_000_000, random_state=0)
    model.fit_function(f, dict.fromkeys("abc", (1, 3)))
    assert model.formula_.quality is Quality.EXACT and model.structure_.kind is SplitKind.GROUP

import numpy as np
import pytest

from dcsr_core import DCSRRegressor, evaluate, parse

X = np.random.default_rng(0).uniform(1, 3, (300, 3))


def structure(text, as_function):
    formula = parse(text)
    width = max(formula.variables) + 1
    model = DCSRRegressor(max_time=None, max_evaluations=3_000_000, random_state=0)
    if as_function:
        return model.fit_function(lambda X: evaluate(formula, X), [(1, 3)] * width).structure_
    return model.fit(X[:, :width], evaluate(formula, X)).structure_


def rebuilt(node):
    """The node's values from its rule and its leaves' formulas alone."""
    if not node.children:
        return evaluate(parse(node.formula), X)
    names = ["x0", "x1", "x2", *(f"g{i + 1}" for i in range(len(node.children)))]
    return evaluate(parse(node.rule, names), np.column_stack([X, *map(rebuilt, node.children)]))


@pytest.mark.parametrize("as_function", [False, True])
def test_pieces_stand_as_in_the_formula_and_only_a_tested_split_has_evidence(as_function):
    found = structure("3.7*x0**3*sqrt(x1/x2)", as_function)
    assert found.rule == "3.7*g1*g2*g3"
    assert [piece.formula for piece in found.pieces] == ["x0**3", "sqrt(x1)", "1/sqrt(x2)"]
    # The engine solves this table before any split is tried.
    assert (found.evidence is not None) == ("fresh points" in str(found)) == as_function


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize(
    "text", ["x0*x1 + x0 + x1", "2.3 - x0/sqrt(x1**2 + 3.1*x2**3)", "4.2*x0*sin(1.3*x1*x2)", "2*(x0*x1 + 1)"]
)
def test_rules_and_pieces_make_up_the_formula(text, as_function):
    found = structure(text, as_function)
    assert found.separable
    np.testing.assert_allclose(rebuilt(found), evaluate(parse(text), X), rtol=1e-4, atol=1e-3)
    for piece in found.pieces:
        # A backfitted piece's rows also hold the surrogate's small errors in the other pieces.
        np.testing.assert_allclose(piece.data.y, piece.data.predicted, rtol=1e-2)


@pytest.mark.parametrize(
    ("text", "blocks"),
    [
        ("1 + 2*x0*sqrt(x1/x2)", [("x0",), ("x1",), ("x2",)]),
        ("x0*exp(x1 - 2*x2)", [("x0",), ("x1",), ("x2",)]),
        ("log(x0*x1) + 3*x2", [("x0",), ("x1",), ("x2",)]),
        ("x1/(1 + x0*x2)", [("x0", "x2"), ("x1",)]),
        ("x0*x2**2", [("x0",), ("x2",)]),
    ],
)
def test_a_written_sum_or_product_is_read_without_a_search(text, blocks, monkeypatch):
    monkeypatch.delattr("dcsr_core.divide.written.plain_split")
    found = structure(text, as_function=False)
    assert found.blocks == blocks
    np.testing.assert_allclose(rebuilt(found), evaluate(parse(text), X), rtol=1e-4)


def test_a_factor_that_is_multiplied_out_still_separates():
    assert structure("x1/(x0*x2 + x2)", as_function=False).blocks == [("x0",), ("x1",), ("x2",)]

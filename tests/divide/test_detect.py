import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import InputError, SplitKind, detect_structure, evaluate, parse

CURVES = [np.sqrt, np.log1p, np.square, lambda u: 2 + np.sin(u), lambda u: 1 / (1 + u)]


def detect(text, names, low=1.0, high=3.0, **keywords):
    formula = parse(text, list(names))
    bounds = dict.fromkeys(names, (low, high))
    return detect_structure(lambda X: evaluate(formula, X), bounds, random_state=0, **keywords)


def kinds(structure):
    return {structure.kind, *(kind for child in structure.children for kind in kinds(child))}


def widest(structure):
    return max(len(piece.inputs) for piece in structure.pieces)


def tangle(X):
    """No sum or product separates any of these columns from the others."""
    return 3 + np.sin(X.sum(axis=1)) + np.cos(X.prod(axis=1) / 5) if X.shape[1] > 1 else X[:, 0]


@given(st.lists(st.integers(1, 3), min_size=2, max_size=5), st.booleans(), st.integers(0, 999))
def test_a_planted_partition_is_found(sizes, product, seed):
    rng = np.random.default_rng(seed)
    blocks = np.split(rng.permutation(sum(sizes)), np.cumsum(sizes)[:-1])
    curves, offset = rng.choice(len(CURVES), len(blocks)), rng.choice([0, rng.normal()])

    def f(X):
        parts = [CURVES[c](tangle(X[:, block])) for c, block in zip(curves, blocks, strict=True)]
        return offset + (np.prod(parts, axis=0) if product else np.sum(parts, axis=0))

    structure = detect_structure(f, [(1, 3)] * sum(sizes), divide="paper", random_state=seed)
    assert structure.kind is (SplitKind.PRODUCT if product else SplitKind.SUM)
    assert set(map(frozenset, structure.blocks)) == {frozenset(f"x{i}" for i in block) for block in blocks}
    assert structure.evidence.error <= structure.evidence.tolerance < 1e-9


@given(st.integers(2, 6), st.integers(0, 999))
def test_no_split_is_found_where_there_is_none(width, seed):
    structure = detect_structure(tangle, [(1, 3)] * width, divide="paper", random_state=seed)
    assert not structure.separable and len(structure.blocks) == 1
    assert "nothing separates" in str(structure)


def test_a_tiny_interaction_still_counts():
    assert not detect("a + b + 1e-7*sin(a*b)", "ab", divide="paper").separable


@pytest.mark.parametrize(
    ("text", "names", "kind", "width"),
    [
        ("2 + a*(b + sin(c)*d)", "abcd", SplitKind.SUM, 1),
        ("sin(a - 1.37*b)", "ab", SplitKind.MERGE, 1),
        ("sin(a*b**2/c)", "abc", SplitKind.MERGE, 1),
        ("7 + a**2*sin(b/a + sin(b/a))", "ab", SplitKind.SCALING, 1),
        ("sqrt(a**3 + sin(b))", "ab", SplitKind.OUTER, 1),
        ("4 - 3/(exp(a) + b**3)", "ab", SplitKind.OUTER, 1),
        ("2.5*log(exp(a) + b**3) - 1", "ab", SplitKind.OUTER, 1),
        ("asin(sin(a)*log(b)/2)", "ab", SplitKind.OUTER, 1),
        ("sin(a)*exp(b) + log(b)", "ab", SplitKind.ONE_SIDED, 1),
    ],
)
def test_each_kind_of_split(text, names, kind, width):
    structure = detect(text, names)
    assert kind in kinds(structure) and widest(structure) == width


def test_variables_without_effect_are_dropped():
    structure = detect("a*sin(c)", "abcd")
    assert structure.blocks == [("a",), ("c",)] and structure.dropped == ("b", "d")
    assert detect("5", "ab").blocks == []


def test_zeros_at_the_centre_and_undefined_corners():
    assert detect("x*sin(y)*z", "xyz", -2, 2).blocks == [("x",), ("y",), ("z",)]
    assert detect("sqrt(1 - x**2 - y**2)*z", "xyz", -1, 1).blocks == [("x", "y"), ("z",)]


@pytest.mark.parametrize("join", [" + ", "*"])
def test_calls_grow_linearly(join):
    def calls(n):
        names = [f"x{i}" for i in range(n)]
        structure = detect(join.join(f"sqrt(1 + {name})" for name in names), names)
        assert len(structure.blocks) == n
        return structure.calls

    assert calls(60) < 10 * calls(6)


def test_a_given_partition():
    assert detect("a*b*sin(c)", "abc", partition=[["c"]]).blocks == [("c",), ("a", "b")]
    with pytest.raises(InputError, match="twice"):
        detect("a*b", "ab", partition=[["a"], ["a", "b"]])


def test_outer_functions_cost_no_calls_outside_the_bounds():
    seen = []

    def f(X):
        seen.append(X)
        return np.sqrt(X[:, 0] ** 2 + np.sin(X[:, 1] / X[:, 2]))

    structure = detect_structure(f, [(1, 3)] * 3, random_state=0)
    points = np.vstack(seen)
    assert widest(structure) == 1 and structure.calls == len(points)
    assert points.min() >= 1 and points.max() <= 3


@pytest.mark.parametrize("noise", [0, 0.01])
def test_scattered_rows(noise):
    rng = np.random.default_rng(1)
    X = rng.uniform(1, 3, (500, 4))
    y = X[:, 0] ** 2 * np.sin(X[:, 1] * X[:, 2] / 2)
    structure = detect_structure(X, y + noise * y.std() * rng.normal(size=500), random_state=0)
    assert structure.blocks == [("x0",), ("x1", "x2")] and structure.dropped == ("x3",)
    assert widest(structure) == 1


def test_rows_that_do_not_fill_the_box_do_not_hide_a_variable():
    rng = np.random.default_rng(2)
    t = rng.uniform(1, 3, 300)
    X = np.column_stack([t, t + rng.normal(0, 0.1, 300)])
    assert detect_structure(X, np.sin(20 * (X[:, 1] - t)) + t, random_state=0).dropped == ()

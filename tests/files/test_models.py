import json
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import Expr, InputError, SplitKind, evaluate
from dcsr_core.cli.records import print_json, result_record
from dcsr_core.cli.summary import print_result
from dcsr_core.files.models import load_model, save_model

SAMPLE = Path(__file__).parent / "samples" / "model-1.json"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("models") / "model.json"


def with_expression(expression):
    result = load_model(SAMPLE)
    errors = (math.inf,) * len(expression.constants)
    return replace(
        result, front=(replace(result.formula, expression=expression, standard_errors=errors),), chosen=0
    )


def test_the_stored_sample_of_version_1():
    result = load_model(SAMPLE)
    assert (result.names, result.target) == (("speed (m/s)", "rho", "idle"), "force")
    assert result.structure.kind is SplitKind.PRODUCT
    assert result.structure.blocks == [("speed (m/s)",), ("rho",)]
    assert evaluate(result.formula.expression, np.array([[2.0, 9.0, 0.0]])) == pytest.approx(2.5137 * 12)
    assert evaluate(result.formula.expression, result.X) == pytest.approx(result.y)


def test_everything_comes_back(path):
    result = load_model(SAMPLE)
    save_model(result, path)
    again = load_model(path)
    assert again == result and np.array_equal(again.X, result.X)
    assert np.array_equal(again.structure.pieces[0].data.y, result.structure.pieces[0].data.y)


@given(
    st.recursive(
        st.floats(allow_nan=False).map(Expr.constant) | st.integers(0, 2).map(Expr.variable),
        lambda inner: (
            st.builds(Expr.call, st.sampled_from(["sub", "pow", "div"]), inner, inner)
            | st.builds(Expr.call, st.sampled_from(["neg", "square"]), inner)
        ),
    )
)
def test_expressions_come_back_node_for_node_in_strict_json(path, expression):
    save_model(with_expression(expression), path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    assert repr(load_model(path).formula.expression) == repr(expression)


def test_a_sum_deeper_than_the_stack(path):
    expression = sum((Expr.variable(1) for _ in range(3000)), Expr.constant(0.1))
    save_model(with_expression(expression), path)
    assert load_model(path).formula.expression == expression


def places(value, trail=()):
    yield trail
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*trail, key))


def changed(trail, value):
    document = holder = json.loads(SAMPLE.read_text())
    for key in trail[:-1]:
        holder = holder[key]
    holder[trail[-1]] = value
    return json.dumps(document)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed(["version"], 4), "version 4.*upgrade"),
        (changed(["result", "chosen"], 9), "picks formula 9"),
        (changed(["result", "names", 1], 5), r"names\[1\] must be text"),
        (changed(["result", "ranges"], []), "a range"),
        (changed(["result", "X", "shape"], [10**9, 10**9]), "X must be an array"),
        (changed(["result", "front", 0, "expression"], ["x7"]), "a column that the model lacks"),
        (changed(["result", "front", 0, "expression"], ["x0", "add"]), "its operands"),
        (changed(["result", "front", 0, "expression"], ["__import__('os')"]), "or an operator"),
        (SAMPLE.read_text()[:300], "not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("[]", "not a dcsr model"),
    ],
    ids=lambda text: text[:24],
)
def test_damage_is_named(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        load_model(path)


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["nan", "x0", "add", "", "\ud800"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["shape", "kind"]), inner),
    max_leaves=3,
)


@settings(max_examples=250)
@given(st.sampled_from(list(places(json.loads(SAMPLE.read_text())))[1:]), JUNK)
def test_fuzz_gives_a_usable_model_or_our_own_error(path, trail, value):
    path.write_text(changed(trail, value))
    result = None
    with suppress(InputError):
        result = load_model(path)
    if result is not None:
        assert evaluate(result.formula.expression, result.X).shape == result.y.shape
        print_result(result, "")
        print_json(result_record(result))

"""The text that users write: templates, parameters, units and constraints. None of it is ever run."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import Expr, InputError, evaluate
from dcsr_core.expression.model import parameters_of, with_values
from dcsr_core.expression.parameter import Parameter, as_parameter
from dcsr_core.knowledge.constraints import Constraints
from dcsr_core.knowledge.headers import split_header
from dcsr_core.knowledge.labels import label_text
from dcsr_core.knowledge.template import read_template
from dcsr_core.knowledge.unit_text import read_unit, unit_text

NAMES = ("T", "conc", "pressure")
fuzz = settings(max_examples=300, deadline=None, derandomize=True)


def texts(*pieces):
    return st.lists(st.sampled_from(pieces) | st.characters(), max_size=12).map("".join)


def test_a_template_has_parameters_and_parts():
    template = read_template("A*exp(-E/T)*f(conc) + g(conc/K, T)*f(T)", NAMES, "y", {"E": Parameter(5.0)})
    assert [(own.name, own.value) for own in template.parameters] == [
        ("A", None),
        ("E", 5),
        ("K", None),
    ]
    assert template.part_names == ("f", "g")
    assert [call.part for call in template.calls] == [0, 1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a*presure*T", "did you mean 'pressure'"),
        ("a*t*conc", "did you mean 'T'"),
        ("a*y*T", "'y' is the target"),
        ("a + b", "must use one of the columns"),
        ("T*f(cnc)", "Did you mean 'conc'"),
        ("sine(T)", "did you mean 'sin'"),
        ("f(g(T))", "holds another unknown part"),
        ("f(T)*f(T, conc)", "different numbers of arguments"),
        ("f*f(T)", "both a parameter and an unknown part"),
        ("T(conc)", "not a function"),
        ("__import__('os').system('true')", "Cannot read the formula"),
    ],
)
def test_bad_templates(text, message):
    with pytest.raises(InputError, match=message):
        read_template(text, NAMES, "y", {})


def test_a_listed_parameter_may_look_like_a_column():
    assert read_template("t*conc", NAMES, "y", {"t": Parameter()}).parameters[0].name == "t"


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (5000, Parameter(5000.0)),
        ((0, None), Parameter(low=0.0)),
        ([2, 2], Parameter(2.0, 2.0, 2.0, fixed=True)),
        ("3, 0:10, shared", Parameter(3.0, 0.0, 10.0, per_group=False)),
        (":5", Parameter(high=5.0)),
        ("9.81 fixed", Parameter(9.81, fixed=True)),
        ({"start": 1, "per_group": True}, Parameter(1.0, per_group=True)),
    ],
)
def test_ways_to_write_a_parameter(written, expected):
    assert vars(as_parameter("a", written)) == vars(expected) | {"name": "a"}


@pytest.mark.parametrize(
    "written", [(3, 1), "9, 0:1", "fixed", math.nan, "two", {"lo": 1}, [1, 2, 3], True, 10**400]
)
def test_bad_parameters(written):
    with pytest.raises(InputError, match="'a'"):
        as_parameter("a", written)


@pytest.mark.parametrize(
    ("text", "base", "scale", "offset"),
    [
        ("km/h", "m/s", 1 / 3.6, 0),
        ("mol/(L*s)", "mol/(m**3*s)", 1000, 0),
        ("m s-2", "m/s**2", 1, 0),
        ("kg·m⁻³", "kg/m**3", 1, 0),
        ("µm^2", "m**2", 1e-12, 0),
        ("m3/s", "m**3/s", 1, 0),
        ("°C", "K", 1, 273.15),
        ("m/°C", "m/K", 1, 0),
        ("%", "1", 0.01, 0),
        ("deg", "1", math.pi / 180, 0),
        ("1e3 kg", "kg", 1000, 0),
        ("dB", "1", 1, 0),
    ],
)
def test_units(text, base, scale, offset):
    unit = read_unit(text)
    assert (unit_text(unit.base), unit.scale, unit.offset) == (
        base,
        pytest.approx(scale),
        pytest.approx(offset),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("metr", "Unknown unit 'metr'; did you mean"),
        ("J/mol K", "could mean two things"),
        ("m**9**9**9**9", "small powers"),
        ("m + s", "product of"),
        ("exp(m)", "product of"),
    ],
)
def test_bad_units(text, message):
    with pytest.raises(InputError, match=message):
        read_unit(text)


def test_headers_and_labels():
    assert split_header("rate [mol/(L*s)]") == ("rate", "mol/(L*s)")
    assert split_header("k (W/(m*K))") == ("k", "W/(m*K)")
    assert split_header("n") == ("n", None)
    assert {label_text(own) for own in (3, 3.0, "3", " 3.00", np.float32(3))} == {"3"}


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"T": "rising"}, "Unknown constraint 'rising'"),
        ({"Temp": "increasing"}, "Unknown name in constraints"),
        ({"T": "positive"}, "goes under the target"),
        ({"y": "increasing"}, "goes under the input"),
        ({"T": ["increasing", "decreasing"]}, "both rise and fall"),
        ({"T": "increasing 0:inf"}, "finite range"),
    ],
)
def test_bad_constraints(wanted, message):
    with pytest.raises(InputError, match=message):
        Constraints(wanted, NAMES, "y", [(0, 1)] * 3)


@fuzz
@given(texts(*"aTf()+*/-,`^2. ", "conc", "exp(", "f(T)", "1e999", "pi"))
def test_any_template_reads_or_is_refused(text):
    try:
        template = read_template(text, NAMES, "y", {})
    except InputError:
        return
    parts = [Expr.variable(0) + 0.5] * len(template.part_names)
    model = template.filled(parts)
    assert evaluate(with_values(model, dict.fromkeys(parameters_of(model), 1.5)), np.ones((2, 3))).shape == (
        2,
    )
    assert template.filled(template.parts_of(model)) == model


@fuzz
@given(texts(*"ms()*/-^29. °%²", "kg", "**", "degC", "1e300", "nan", "_", "dB", "0"))
def test_any_unit_reads_or_is_refused(text):
    try:
        unit = read_unit(text)
    except InputError:
        return
    assert 0 < unit.scale < math.inf and all(map(math.isfinite, unit.base.values()))


@fuzz
@given(texts(*"01:,-. ", "inf", "nan", "fixed", "shared", "increasing", "1e400"))
def test_any_parameter_or_constraint_reads_or_is_refused(text):
    try:
        own = as_parameter("a", text)
        assert own.low <= (own.low if own.value is None else own.value) <= own.high
    except InputError:
        pass
    try:
        constraints = Constraints({"T": text}, NAMES, "y", [(0, 1)] * 3)
        assert np.isfinite([constraints.low, constraints.high]).all()
    except InputError:
        pass

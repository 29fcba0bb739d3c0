"""Every value that is shown with a unit is true in that unit."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import DCSRRegressor, InputError, Parameter
from dcsr_core.knowledge.headers import split_header
from dcsr_core.knowledge.unit_text import read_unit, same_unit

LENGTHS, TIMES, DEGREES = ("m", "cm", "ft", "km"), ("s", "ms", "min", "h"), ("K", "degC", "degF", "degR")
GAS = {"R": Parameter(8.314, fixed=True)}


def fit(X, y, evaluations=30_000, sigma=None, **known):
    model = DCSRRegressor(max_time=None, max_evaluations=evaluations, random_state=0, **known)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(pd.DataFrame(X), y, sigma=sigma)


def written_in(text, values):
    unit = read_unit(text)
    return (values - unit.offset) / unit.scale


def in_base_units(model, name):
    own = model.parameters_[name]
    unit = read_unit(own.unit)
    return own.value * unit.scale + unit.offset


def restated(template, columns, units, declared=None, **known):
    """The fit of a table, whose columns are given in base units, after writing them in `units`."""
    *X, (_, y) = ((name, written_in(units[name], values)) for name, values in columns.items())
    model = fit(dict(X), y, template=template, units=units | (declared or {}), **known)
    np.testing.assert_allclose(model.predict(pd.DataFrame(dict(X))), y, rtol=1e-6, atol=1e-6 * np.ptp(y))
    return model


@settings(max_examples=12)
@given(st.sampled_from(LENGTHS), st.sampled_from(TIMES), st.sampled_from([None, "m/s^2", "ft/min**2"]))
def test_gravity_is_the_same_in_any_units(length, time, declared):
    L = np.linspace(0.2, 2, 12)
    table, units = {"L": L, "y": math.tau * np.sqrt(L / 9.79)}, {"L": length, "y": time}
    model = restated("2*pi*sqrt(L/g)", table, units, declared and {"g": declared})
    assert in_base_units(model, "g") == pytest.approx(9.79, 1e-5)
    assert declared in (None, model.parameters_["g"].unit)


@settings(max_examples=16)
@given(
    st.sampled_from(DEGREES),
    st.sampled_from(TIMES),
    st.sampled_from([None, *DEGREES]),
    st.sampled_from(["room + (start - room)*exp(-t/tau)", "start*exp(-t/tau) + room*(1 - exp(-t/tau))"]),
)
def test_a_cooling_curve_is_the_same_in_any_units(degrees, time, declared, template):
    t = np.linspace(0, 1500, 15)
    table, units = {"t": t, "y": 291 + 64 * np.exp(-t / 410)}, {"t": time, "y": degrees}
    model = restated(template, table, units, declared and {"room": declared, "start": declared})
    found = [in_base_units(model, name) for name in ("room", "start", "tau")]
    assert found == pytest.approx([291, 355, 410], 1e-5)


@settings(max_examples=12)
@given(st.sampled_from(DEGREES), st.sampled_from(TIMES), st.sampled_from([None, "kJ/mol", "kcal/mol"]))
def test_an_activation_energy_is_the_same_in_any_units(degrees, time, declared):
    T = np.linspace(280, 350, 12)
    table, units = {"T": T, "y": 40 * np.exp(-21_000 / (8.314 * T))}, {"T": degrees, "y": f"1/{time}"}
    declared = {"R": "J/(mol*K)"} | ({"E": declared} if declared else {})
    model = restated("A*exp(-E/(R*T))", table, units, declared, parameters=GAS)
    assert [in_base_units(model, name) for name in "AE"] == pytest.approx([40, 21_000], 1e-4)


@pytest.mark.parametrize(
    "scales", [("K", "degC", "degC"), ("degC", "K", "degF"), ("degF", "degF", "degC"), ("degC",) * 3]
)
def test_a_weighted_mean_of_temperatures_is_a_temperature(scales):
    mass, hot = np.random.default_rng(0).uniform((1, 320), (5, 360), (15, 2)).T
    table = {"m": mass, "hot": hot, "y": (mass * hot + 2.3 * 288) / (mass + 2.3)}
    units = {"m": "kg", "hot": scales[1], "y": scales[0]}
    model = restated("(m*hot + M*cold)/(m + M)", table, units, {"cold": scales[2]})
    assert [in_base_units(model, name) for name in ("M", "cold")] == pytest.approx([2.3, 288], 1e-5)
    assert not any("as it is" in note for note in model.result_.notes)


def test_an_amplitude_is_a_difference_and_a_level_is_a_reading():
    t = np.linspace(0, 30, 25)
    y, units = 18.3 + 55.1 * np.exp(-t / 7.3), {"t": "min", "y": "degC"}
    found = fit({"t": t}, y, template="c + A*exp(-t/tau)", units=units).parameters_
    assert [own.unit for own in found.values()] == ["degC", "K", "min"]
    formula = fit({"t": t}, y, guesses=["c + A*exp(-k*t)"], units=units).formula_
    assert {round(value, 1): unit for value, _, unit in formula.measured_constants}[18.3] == "degC"


@pytest.mark.parametrize("template", ["a*sin(angle)", "a*sin(angle*pi/180)", "a*sin(angle/57.29578)"])
def test_a_conversion_is_made_once(template):
    angle = np.linspace(0.1, 1.4, 9)
    model = restated(template, {"angle": angle, "y": 3.3 * np.sin(angle)}, {"angle": "deg", "y": "N"})
    assert any("To suit the units" in note for note in model.result_.notes) == (template == "a*sin(angle)")


@pytest.mark.parametrize(
    ("template", "law", "units", "declared", "value"),
    [
        ("128*k*a/(pi*b**4)", lambda a, b: 128 * 0.7 * a / (np.pi * b**4), "L/min mm Pa/m", "mPas", 0.7),
        ("k*2*pi*a*b", lambda a, b: 0.7 * a * b, "rpm Nm kW", "1", 0.7),
        ("k*2*pi*a/60*b", lambda a, b: 0.7 * a * b, "rpm Nm W", "1", 0.7),
        ("k*(a - b)", lambda a, b: 0.7 * (a - b), "degF degC W", "W/K", 0.7),
        ("k*a*(1 - b)", lambda a, b: 0.7 * a * (1 - b), "kg % g", "1", 0.7),
        ("a + k*b", lambda a, b: a + 0.7 * b, "degC W degF", "K/W", 0.7),
        ("exp(-a/k) + exp(-60*b/k)", lambda a, b: np.exp(-a / 0.7) + np.exp(-b / 0.7), "s min 1", None, 0.7),
        ("k*log(a/b)", lambda a, b: 0.7 * np.log(a / b), "kPa bar V", None, 0.7),
    ],
)
def test_mixed_units_in_a_template(template, law, units, declared, value):
    a, b = np.random.default_rng(0).uniform(0.2, 2, (2, 12))
    units = dict(zip("aby", units.split(), strict=True))
    model = restated(template, {"a": a, "b": b, "y": law(a, b)}, units, declared and {"k": declared})
    assert in_base_units(model, "k") == pytest.approx(value, 1e-5)


def test_a_calibration_line_stays_on_the_celsius_scale():
    T = np.linspace(5, 90, 9)
    model = fit({"T": T}, 100 * (1 + 0.0039 * T), template="R0*(1 + a*T)", units={"T": "°C", "y": "ohm"})
    assert [(own.value, own.unit) for own in model.parameters_.values()] == [
        (pytest.approx(100), "ohm"),
        (pytest.approx(0.0039), "1/K"),
    ]
    assert not model.result_.notes


def test_a_bare_constant_of_nature_in_other_units_is_pointed_out():
    T = np.linspace(280, 350, 12)
    units = {"T": "K", "y": "1/s", "E": "kJ/mol"}
    model = fit({"T": T}, np.exp(-2500 / T), template="A*exp(-E/(8.314*T))", units=units)
    assert any("8.314 was taken to be in your units" in note for note in model.result_.notes)


def test_a_logarithm_takes_a_column_in_its_own_unit():
    d = np.linspace(5, 300, 8)
    model = fit({"d": d}, -31 - 9 * np.log(d), template="a + b*log(d)", units={"d": "cm", "y": "dBm"})
    assert [(own.value, own.unit) for own in model.parameters_.values()] == [
        (pytest.approx(-31), "dBm"),
        (pytest.approx(-9), "dBm"),
    ]


@pytest.mark.parametrize("target", ["dB", "V"])
def test_units_that_cannot_cancel_change_no_pick(target):
    t = np.array([1, 2, 3, 5, 7, 9, 12.0])
    y = 40 - 8 * np.log(t) + np.random.default_rng(1).normal(0, 0.8, 7)
    plain, told = (fit({"t": t}, y, sigma=2.0, units=units) for units in (None, {"t": "s", "y": target}))
    assert told.formula_.text == plain.formula_.text and told.formula_.expression.variables


@pytest.mark.parametrize(("header", "factor"), [("bar (mV)", 1000), ("bar (%)", None)])
def test_error_bars_in_another_unit_are_converted(header, factor):
    x = np.linspace(1, 5, 12)
    y = pd.Series(2 * x + np.random.default_rng(0).normal(0, 0.05, 12), name="U (V)")
    bars = np.full(12, 0.05)
    right = fit({"x": x}, y, sigma=bars, template="a*x")
    told = fit({"x": x, header: bars * (factor or 100 / y)}, y, sigma=header, template="a*x")
    assert told.formula_.verdict == right.formula_.verdict


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        pair.split(" = ")
        for pair in """
        Nm = N*m; kNm = kN*m; Nmm = N*mm; N-m = N*m; N.m = J; mPas = mPa*s; Pa.s = Pa*s; As = C; Nm/s = W;
        J/Nm = 1; Nm-1 = N/m; Wm-2 = W/m**2; kgm⁻³ = kg/m**3; deg C = degC; ° C = degC; ºF = degF; oC = degC;
        °K = K; J/°C = J/K; cfm = ft**3/min; Nm3/h = m**3/h; W/m·K = W/(m*K);
        W/mK = W/(m*K); W/m2K = W/(m**2*K); W/m²·K = W/(m**2*K); J/kg.K = J/(kg*K);
        J/molK = J/(mol*K); degrees Celsius = degC; a.u. = arb. units; cP = mPas;
        kJ/kg/K = J/(g*K); ft-lbf = ft*lbf; ppb = ppb; wt% = wt.%; % w/w = wt %; %RH = % RH;
        dB(A) = dBA; mM = mmol/L; µg/mL = mg/L; Kg = kg; secs = s; metres = m; kOhm = kohm; Hz = 1/s;
        mK = 0.001 K; ms = 0.001 s; m s−1 = m/s; (m/s)*kg = N s; kg/m^3 = g/L; mcg = µg; hPa = mbar; ‰ = 0.001
        """.replace("\n", " ")  # noqa: RUF001
        .strip()
        .split(";")
    ],
)
def test_units_as_engineers_write_them(written, meant):
    a, b = read_unit(written), read_unit(meant)
    assert (a.base, a.scale, a.offset, a.kinds) == (b.base, pytest.approx(b.scale), b.offset, b.kinds)


@pytest.mark.parametrize(
    ("text", "scale"), [("pH", 1), ("ppb", 1e-9), ("wt%", 0.01), ("a.u.", 1), ("dBµV", 1)]
)
def test_pure_numbers(text, scale):
    assert (read_unit(text).base, read_unit(text).scale) == ({}, scale)


@pytest.mark.parametrize("text", ["ppt", "J/mol*K", "W/m^2 K", "ms-1", "ms⁻²", "kt", "Ra", "PA", "cft"])
def test_a_doubtful_unit_is_refused(text):
    with pytest.raises(InputError, match=r"could mean two things|Unknown unit"):
        read_unit(text)


@pytest.mark.parametrize(
    "pair", ["dBm dBW", "dB dBm", "Hz rad/s", "rpm 1/min", "wt% vol%", "degC K", "rad 1", "mW MW"]
)
def test_units_that_predict_tells_apart(pair):
    assert not same_unit(*pair.split())


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(st.sampled_from(["kg", "mm", "N", "h", "mol", "kPa"]), st.integers(-3, 3).filter(bool)),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["*", " ", "·", "."]),
    st.sampled_from(["{}", "^{}", "**{}", "**({})"]),
)
def test_any_spelling_of_a_product_is_that_product(factors, times, raised):
    unit = read_unit(times.join(name + raised.format(power) for name, power in factors))
    assert unit.scale == pytest.approx(math.prod(read_unit(name).scale ** power for name, power in factors))


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"Nm/.-·() 23°%", "deg", "Pa", "s", "wt", "a.u.", "dB", "K"]), max_size=8))
def test_any_engineer_s_text_reads_or_is_refused(pieces):
    try:
        assert 0 < read_unit("".join(pieces)).scale < math.inf
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("T (inlet) (K)", "T (inlet)", "K"),
        ("[S] [mM]", "[S]", "mM"),
        ("ln(k)", "ln(k)", None),
        ("-log10(c)", "-log10(c)", None),
        ("ln(k) (1)", "ln(k)", "1"),
        ("analog(V)", "analog", "V"),
    ],
)
def test_headers(header, name, unit):
    assert split_header(header) == (name, unit)

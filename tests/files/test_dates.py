"""Dates, times and durations as inputs: from text, files and frames, to every use of a fit."""

import datetime as dt
import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import DCSRRegressor, InputError, detect_structure, evaluate, parse, read_table
from dcsr_core.cli import main
from dcsr_core.known import TimeAxis
from dcsr_core.targets.date_text import is_moment, read_moments

SAMPLE = Path(__file__).parent / "samples" / "model-3.json"
HOURS = np.arange(0, 48, 2.0)
MOMENTS = pd.Series(pd.Timestamp("2023-10-28 06:00") + pd.to_timedelta(HOURS, "h"))
LEVEL = 4.2 + 0.37 * HOURS
pytestmark = pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")


def fit(X, y=LEVEL, **known):
    known = {"template": "a + b*t"} | known
    return DCSRRegressor(max_time=None, max_evaluations=20_000, random_state=0, **known).fit(X, y)


def read(*texts, order=None):
    return read_moments(texts, "Row {}".format, order)


def run(line):
    return CliRunner().invoke(main, shlex.split(line))


def fitted(line):
    outcome = run(f"fit {line} --max-time inf --max-evaluations 20000 --jobs 1 --json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@settings(max_examples=150)
@given(
    st.lists(st.datetimes(dt.datetime(1969, 1, 1), dt.datetime(2068, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%d-%m-%y",
            "%m/%d/%y",
            "%d-%b-%y",
            "%a, %B %d, %Y",
        ]
    ),
    st.sampled_from([" %H:%M:%S.%f", "T%H:%M:%S", " %I:%M %p", ""]),
)
def test_dates_are_read_rightly_or_refused(moments, day, clock):
    texts = [own.strftime(day + clock) for own in moments]
    meant = [dt.datetime.strptime(text, day + clock) for text in texts]
    assert read(*texts, order="mdy" if day[1] == "m" else "dmy").values.tolist() == meant
    try:
        assert read(*texts).values.tolist() == meant
    except InputError as error:
        assert "could be" in str(error) and day[1] in "dm"


@settings(max_examples=100)
@given(st.datetimes(dt.datetime(1900, 1, 1), dt.datetime(2200, 1, 1)), st.integers(-47, 56))
def test_time_zones_become_utc(moment, quarters):
    ahead = dt.timedelta(minutes=15 * quarters)
    found = read(moment.replace(tzinfo=dt.timezone(ahead)).isoformat())
    assert found.zoned and found.values.tolist() == [moment - ahead]


@settings(max_examples=100)
@given(st.timedeltas(dt.timedelta(-400), dt.timedelta(400)))
def test_durations_as_python_and_pandas_write_them(span):
    assert read(str(span), "", str(pd.Timedelta(span))).values.tolist() == [span, None, span]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*"0129:-/. T+Z", "2024", "12", "Mar", "pm", "days"]), max_size=12).map("".join)
)
def test_any_text_is_a_moment_or_refused(text):
    try:
        assert np.isnat(read(text).values[0]) == (not text) and (is_moment(text) or not text)
    except InputError as error:
        assert "Row 0" in str(error)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/02/2024", "03/02/2024"], "Row 0: '01/02/2024' could be 2024-02-01 or 2024-01-02"),
        (["13/02/2024", "02/14/2024"], "Row 1: there is no date '02/14/2024'"),
        (["2023-02-29"], "there is no date"),
        (["2024-03-01 10:00Z", "2024-03-01 11:00"], "Row 1: .* like '2024-03-01 10:00Z'"),
        (["2024-03-01 10:00 CST"], "is not a date or time"),
        (["2024-03-01", "10:00"], "Row 1"),
    ],
)
def test_doubtful_dates_are_refused(texts, message):
    with pytest.raises(InputError, match=message):
        read(*texts)


def polars(frame):
    return pytest.importorskip("polars").from_arrow(arrow(frame))


def arrow(frame):
    return pytest.importorskip("pyarrow").table(frame)


@pytest.mark.parametrize("kind", [pd.DataFrame, polars, arrow, lambda frame: frame.astype(str)])
@pytest.mark.parametrize(
    ("column", "origin"),
    [
        (MOMENTS, "2023-10-28T06:00:00"),
        (
            MOMENTS.dt.tz_localize("UTC").dt.tz_convert("Europe/Oslo"),
            "2023-10-28T06:00:00Z",
        ),  # clocks go back
        (MOMENTS - MOMENTS[0], ""),
    ],
)
def test_frames_of_any_kind(kind, column, origin):
    frame = pd.DataFrame({"t": column})
    model = fit(kind(frame))
    assert model.result_.knowledge.times == (TimeAxis("t", "h", origin),)
    assert [own.value for own in model.parameters_.values()] == pytest.approx([4.2, 0.37])
    np.testing.assert_allclose(model.predict(kind(frame[5:])), LEVEL[5:])
    exec(model.export("numpy"), space := {})
    np.testing.assert_allclose(space["predict"](column[5:]), LEVEL[5:])


def test_arrays_of_dates():
    days = np.arange("2024-01", "2026-01", dtype="datetime64[M]").reshape(-1, 1)
    y = 2 + 0.1 * (days[:, 0] - np.datetime64("2024-01-01")).astype(float)
    model = fit(days, y, template="a + b*x0")
    assert model.predict([[dt.date(2024, 1, 11)]]) == pytest.approx(3)
    assert detect_structure(days, y).variables == ("x0",)


def test_a_stated_origin_and_unit_survive_saving_and_exports():
    model = fit(pd.DataFrame({"t": MOMENTS}), units={"t": "days since 2023-10-28", "y": "m"})
    assert (model.parameters_["b"].value, model.parameters_["b"].unit) == (pytest.approx(8.88), "m/day")
    model.save("model.json")
    model = DCSRRegressor.load("model.json")
    for form in ("text", "latex", "sympy", "numpy", "c"):
        assert "t in day since 2023-10-28" in model.export(form)
    cell = parse(model.export("spreadsheet")[1:], ["A2"])
    assert evaluate(cell, np.array([[45227.25]])) == pytest.approx(4.2)
    assert model.plot("curves").axes[0].get_xlabel() == "t (day since 2023-10-28)"


def test_a_continued_fit_keeps_its_origin():
    model = fit(pd.DataFrame({"t": MOMENTS}), warm_start=True).fit(
        pd.DataFrame({"t": MOMENTS[9:]}), LEVEL[9:]
    )
    assert model.parameters_["a"].value == pytest.approx(4.2)


def test_the_stored_sample_of_version_3():
    model = DCSRRegressor.load(SAMPLE)
    assert json.loads(SAMPLE.read_text())["version"] == 3
    assert model.predict(pd.DataFrame({"t": ["2023-10-28 18:00+02:00"]})) == pytest.approx(7.9)


@pytest.mark.parametrize("column", [HOURS, MOMENTS.dt.tz_localize("UTC"), MOMENTS - MOMENTS[0]])
def test_predict_refuses_another_kind_of_column(column):
    with pytest.raises(InputError, match="dates without a time zone"):
        fit(pd.DataFrame({"t": MOMENTS})).predict(pd.DataFrame({"t": column}))


def test_suggested_points_are_dates():
    model = fit(pd.DataFrame({"t": MOMENTS}), LEVEL + np.random.default_rng(0).normal(0, 0.1, 24))
    points = model.suggest(3, {"t": ("2023-11-01", dt.datetime(2023, 11, 5))})
    assert points.t.between("2023-11-01", "2023-11-05").all()
    np.testing.assert_allclose(model.predict(points), points["predicted y"])
    model.save("model.json")
    outcome = run("suggest model.json -n 1 -b 't=2023-11-01 08:00..2023-11-05 09:30'")
    assert outcome.stdout.splitlines()[1].startswith("2023-11-05 09:30:00,")


@pytest.mark.parametrize("write", ["to_csv", "to_excel", "to_parquet"])
@pytest.mark.parametrize("column", [MOMENTS, MOMENTS.dt.strftime("%d/%m/%Y %H:%M")])
def test_files(write, column):
    pytest.importorskip("pyarrow")
    getattr(pd.DataFrame({"t": column.mask(HOURS == 6), "y": LEVEL}), write)(
        stream := io.BytesIO(), index=False
    )
    table = read_table(io.BytesIO(stream.getvalue()))
    assert table.X.t.tolist() == MOMENTS[HOURS != 6].tolist()


def test_dates_as_eight_digits():
    table = read_table(io.StringIO("date,y\n20240131,1.5\n20240201,2.5\n"))
    assert table.X.date.diff()[1] == pd.Timedelta(days=1)


@pytest.mark.parametrize(
    "told",
    [
        "--template 'a*x + b*timestamp'",
        "--guess timestamp",
        "--constraint timestamp=increasing",
        "--units timestamp=h",
    ],
)
def test_a_column_that_is_named_is_not_left_out(told):
    pd.DataFrame({"timestamp": MOMENTS, "x": np.sin(HOURS), "y": LEVEL}).to_csv("log.csv", index=False)
    assert fitted(f"log.csv {told} --save model.json")["columns"] == ["timestamp", "x"]
    assert fitted("log.csv --from model.json")["columns"] == ["timestamp", "x"]


def test_dates_beside_other_inputs_are_left_out_with_a_hint():
    pd.DataFrame({"t": MOMENTS, "x": HOURS, "y": LEVEL}).to_csv("log.csv", index=False)
    record = fitted("log.csv")
    assert record["columns"] == ["x"] and any("name them in --columns" in note for note in record["notes"])


@pytest.mark.parametrize(
    "text", ["t\n2 Nov 2023 10:00\n3 Nov 2023 10:00\n", "t,y\n02/11/2023 10:00,\n03/11/2023 10:00,\n"]
)
def test_the_command_predicts_for_bare_dates(text):
    fit(pd.DataFrame({"t": MOMENTS})).save("model.json")
    Path("new.csv").write_text(text)
    outcome = run("predict model.json new.csv --dates dmy")
    rows = pd.read_csv(io.StringIO(outcome.stdout))
    assert rows.t.tolist() == ["2023-11-02 10:00:00", "2023-11-03 10:00:00"]
    assert rows["predicted y"].tolist() == pytest.approx([4.2 + 0.37 * 124, 4.2 + 0.37 * 148])
    assert "2023-10-28 06:00:00 to 2023-10-30 04:00:00" in " ".join(outcome.stderr.split())


def test_a_clock_that_passes_midnight_is_pointed_out():
    notes = fit(pd.DataFrame({"t": MOMENTS.dt.time})).result_.notes
    assert any("seems to pass midnight" in note for note in notes)


def test_latex_has_the_digits_that_reproduce_the_rows():
    t = 1.5e9 + HOURS
    model = fit(pd.DataFrame({"t": t}), LEVEL + np.random.default_rng(0).normal(0, 0.1, 24))
    text = model.export("latex").rpartition("=")[2].replace(r" \times 10^{", "e").replace("}", "")
    np.testing.assert_allclose(evaluate(parse(text.replace(r"\,", "*"), ["t"]), t[:, None]), LEVEL, atol=0.2)

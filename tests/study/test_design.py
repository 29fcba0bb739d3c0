import copy
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dcsr_core import InputError
from dcsr_core.study.design import read_study

SAMPLES = Path(__file__).with_name("samples")
EXAMPLES = Path(__file__).parents[2] / "examples" / "studies"
SAMPLE = tomllib.loads((SAMPLES / "study-1.toml").read_text())
LEAST = {"engines": ["pme"], "problems": [{"suite": "textbook"}]}


def test_the_stored_sample_still_reads():
    study = read_study(SAMPLES / "study-1.toml")
    assert [problem.name for problem in study.problems] == ["scales", "grid", "law/pendulum", "lab"]
    assert [(each.name, each.solver) for each in study.engines] == [("pme", "pme"), ("small", "gplearn")]
    assert study.engines[1].options == {"population_size": 50}
    assert study.protocol.limits.seconds == 60 and study.protocol.operators == ("add", "mul", "div", "sqrt")
    assert len(study.runs()) == 4 * 2 * 3 * 2 * 2


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_the_examples_read_and_compare_with_the_direct_search(name):
    assert "direct" in read_study(EXAMPLES / f"{name}.toml").methods


def test_another_suite_can_take_the_place_of_the_studys_problems():
    study = read_study(EXAMPLES / "engines.toml", suite="wide", only="^sum", every=2)
    assert [problem.name for problem in study.problems] == ["sum-2", "sum-8", "sum-32"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "reads version 1"),
        ({"seed": 3}, "did you mean 'seeds'"),
        ({"max_time": 3}, r"under \[budget\]"),
        ({"budget": {"max_tim": 3}}, "did you mean 'max_time'"),
        ({"budget": {"max_time": -1}}, "positive"),
        ({"limits": {"seconds": 5}}, "above 0 and max_time"),
        ({"engines": "pme"}, "list of engines"),
        ({"engines": ["pme", "pme"]}, "name of its own"),
        ({"methods": ["flat"]}, "one of dc, paper, direct"),
        ({"seeds": 0}, "no seeds"),
        ({"seeds": 10**12}, "over the limit"),
        ({"noise": -1}, "noise level"),
        ({"noise": 0.1, "mode": "function"}, "tables only"),
        ({"flaws": {"outliers": 0.1}, "mode": "function"}, "tables only"),
        ({"flaws": {"outliers": 5}}, "0.01 is 1%"),
        ({"flaws": {"outlier": 0.1}}, "did you mean 'outliers'"),
        ({"solved": "target_error"}, "needs a target_error"),
        ({"title": "a\x1b[2J"}, "printable"),
        ({"problems": [{"suite": "texbook"}]}, "did you mean 'textbook'"),
        ({"problems": [{"suite": "paper", "only": "("}]}, "regular expression"),
        ({"problems": [{"suite": "paper", "only": "zzz"}]}, "No problem's name matches"),
        ({"problems": [{"suite": "paper"}] * 2}, "prefix"),
        ({"problems": [{"table": "t.csv"}]}, "lacks 'target'"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        read_study(LEAST | change)


def places(node):
    for key, value in (
        node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    ):
        yield node, key
        yield from places(value)


JUNK = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.dates()
    | st.text(st.characters(exclude_characters="/\\"), max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=250, suppress_health_check=list(HealthCheck))
@given(st.integers(0, len(list(places(SAMPLE))) - 1), JUNK)
def test_any_value_anywhere_gives_a_study_or_our_own_error(monkeypatch, place, junk):
    monkeypatch.chdir(SAMPLES)
    document = copy.deepcopy(SAMPLE)
    node, key = list(places(document))[place]
    node[key] = junk
    with suppress(InputError):
        assert read_study(document).problems


@settings(suppress_health_check=list(HealthCheck))
@given(st.binary(max_size=40))
def test_any_bytes_give_our_own_error(tmp_path, content):
    (tmp_path / "study.toml").write_bytes(content)
    with pytest.raises(InputError):
        read_study(tmp_path / "study.toml")

from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import InputError
from dcsr_core.files.config import read_config

SAMPLE = Path(__file__).parent / "samples" / "config-1.toml"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "fit.toml"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_config(path)

    return read


def test_the_stored_sample_of_version_1():
    assert read_config(SAMPLE) == {
        "solver": "pme",
        "fallback": "ge",
        "operators": ["add", "mul", "/", "sqrt"],
        "random_state": 7,
        "solver_options": {"height": 5},
        "max_time": 2.5,
        "max_evaluations": 100_000,
        "max_calls": 50_000,
        "target_error": 1e-9,
        "n_jobs": 2,
        "divide": "paper",
        "sampling": "orthogonal",
        "partition": [["v"], ["h_w", "h_s"]],
        "anchors": {"v": 800},
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad(read, encoding):
    assert read(SAMPLE.read_text().replace("\n", "\r\n").encode(encoding)) == read_config(SAMPLE)


def test_short_forms(read):
    assert read("") == {}
    assert read("divide = false") == {"divide": False}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('solvr = "pme"', "did you mean 'solver'"),
        ("[budget]\nmax_tme = 3", "did you mean 'budget.max_time'"),
        ("max_time = 3", r"did you mean 'max_time' under \[budget\]"),
        ("[budget]\nseed = 3", "did you mean 'seed' at the top"),
        ("random_state = 3", "did you mean 'seed'"),
        ("budget = 3", "must be a section"),
        ("version = 2", "reads version 1"),
        ("solver = 3", "name in quotes"),
        ("solver = pme", "not valid TOML.*line 1"),
        ('operators = ["sine"]', "did you mean 'sin'"),
        ("[budget]\nmax_time = -1", "max_time must be a positive"),
        ("a = " + "[" * 50_000, "nested too deeply"),
        ("a" + ".a" * 50_000 + " = 1", "over the limit"),
        ("version = 0x" + "f" * 9_000, "fit.toml"),
        ("#" * 200_000, "over the limit"),
        (b"solver = '\xe9'", "UTF-8"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_config(tmp_path / "none.toml")


VALUES = st.recursive(
    st.sampled_from(["1", "-1", "0.5", "nan", "inf", "true", '"pme"', '""', "1979-05-27", "9" * 400, "{}"]),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | inner.map(lambda item: f"{{a = {item}}}")
    ),
    max_leaves=4,
)


@settings(max_examples=200)
@given(st.data())
def test_fuzz_values_and_bytes(read, data):
    lines = SAMPLE.read_text().splitlines()
    place = data.draw(st.integers(0, len(lines) - 1))
    changed = VALUES.map(lambda value: f"{lines[place].partition('=')[0]}= {value}")
    lines[place] = data.draw(changed | st.text(max_size=12))
    with suppress(InputError):
        assert set(read("\n".join(lines))) <= set(read_config(SAMPLE))

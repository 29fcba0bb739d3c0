from __future__ import annotations

import contextlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import InputError
from dcsr_core.solvers.options import build_options


@dataclass
class Options:
    population: int = 10
    rate: float | None = None
    greedy: bool = False
    method: Literal["grow", "full"] = "grow"
    depth: tuple[int, int] = (1, 2)
    names: tuple[str, ...] = ()
    grammar: Path | None = None

    def __post_init__(self):
        if self.population < 1:
            raise ValueError("population must be positive.")


def test_values_from_toml_and_numpy_take_the_annotated_type():
    given = {"population": np.int64(5), "rate": 1, "depth": [2, 1e3], "names": ["a"], "grammar": "g.bnf"}
    options = build_options("mine", Options, given)
    assert options == Options(5, 1.0, False, "grow", (2, 1000), ("a",), Path("g.bnf"))
    assert [type(value) for value in (options.population, options.rate)] == [int, float]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"populaton": 3}, "did you mean 'population'"),
        ({"population": 2.5}, "'population' must be a whole number, not 2.5"),
        ({"population": True}, "a whole number"),
        ({"population": 0}, "'mine': population must be positive"),
        ({"rate": float("nan")}, "a number or None"),
        ({"rate": 10**400}, "a number or None"),
        ({"greedy": "no"}, "true or false"),
        ({"method": "half"}, "one of 'grow', 'full'"),
        ({"depth": [1, 2, 3]}, "a list"),
        ({"names": "abc"}, "each text"),
    ],
)
def test_a_wrong_option_names_the_remedy(given, words):
    with pytest.raises(InputError, match=words):
        build_options("mine", Options, given)


def test_an_engine_without_options_takes_none():
    assert build_options("mine", None, {}) is None
    with pytest.raises(InputError, match="has no options; leave out 'size'"):
        build_options("mine", None, {"size": 1})


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)


@given(st.dictionaries(st.sampled_from([f.name for f in fields(Options)]), scalars | st.lists(scalars)))
def test_any_values_give_typed_options_or_our_error(given):
    with contextlib.suppress(InputError):
        options = build_options("mine", Options, given)
        assert type(options.population) is int and len(options.depth) == 2

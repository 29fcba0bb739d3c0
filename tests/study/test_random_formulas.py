import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core import InputError, detect_structure, parse
from dcsr_core.cli.compare import compare
from dcsr_core.study.identifiable import identifiable
from dcsr_core.study.suite import SuiteSource


def generate(**knobs):
    return SuiteSource.read({"suite": "random", **knobs}).load(Path())


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(1, 4), st.floats(0, 1))
def test_every_variable_matters_and_the_formula_is_defined_on_its_box(seed, variables, depth, separability):
    (problem,) = generate(count=1, seed=seed, variables=variables, depth=depth, separability=separability)
    assert problem.truth.variables == tuple(range(variables))
    X = np.random.default_rng(0).uniform(*np.transpose(list(problem.bounds.values())), (300, variables))
    assert np.isfinite(problem.values(X)).mean() > 0.97


def test_a_seed_fixes_the_formulas_and_a_higher_count_only_adds():
    few, more, others = (
        [each.truth for each in generate(count=count, seed=seed)] for count, seed in ((3, 1), (5, 1), (3, 2))
    )
    assert few == more[:3] and not set(few) & set(others)


@pytest.mark.parametrize("separability", [0, 1])
def test_separability_decides_whether_formulas_split(separability):
    for problem in generate(count=6, variables=3, separability=separability):
        structure = detect_structure(problem.values, problem.bounds, divide="paper", random_state=0)
        assert (len(structure.blocks) > 1) == separability


def test_depth_makes_formulas_longer():
    shallow, deep = (
        np.mean([each.truth.size for each in generate(count=12, variables=2, depth=depth)])
        for depth in (2, 5)
    )
    assert deep > 1.2 * shallow


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("2*x0*sin(3*x1) + 1", True),
        ("sin(40*x0) + x1", False),  # too fast
        ("sin(0.01*x0)*x1", False),  # a straight line
        ("x0 + 0.0001*x1", False),  # an idle term
        ("log(exp(x0))*x1", False),  # a disguise
        ("2*exp(x0 + 1)*x1", False),  # one constant written as two
        ("x1/(x0 - 2)", False),  # a pole
        ("sqrt(x0 - 2)*x1", False),  # undefined
    ],
)
def test_what_rows_can_identify(formula, expected):
    assert identifiable(parse(formula), np.random.default_rng(0).uniform(1, 3, (500, 2))) is expected


@pytest.mark.parametrize(
    ("knobs", "message"),
    [
        ({"count": 0}, "count must be from 1"),
        ({"variables": []}, "variables must be from 1 to 16"),
        ({"separability": 2}, "from 0 to 1"),
        ({"dept": 2}, "did you mean 'depth'"),
        ({"suite": "paper", "depth": 2}, "depth"),
    ],
)
def test_mistakes_are_named(knobs, message):
    with pytest.raises(InputError, match=message):
        generate(**knobs)


def test_the_command_saves_the_problems_and_needs_somewhere_to_write(tmp_path):
    study, suite = tmp_path / "study.toml", tmp_path / "suite.toml"
    study.write_text('engines = ["pme"]\nproblems = [{ suite = "random", count = 4 }]')
    assert (
        CliRunner().invoke(compare, [str(study), "--save-suite", str(suite), "--every", "2"]).exit_code == 0
    )
    assert [each["name"] for each in tomllib.loads(suite.read_text())["problem"]] == [
        "random-0-1",
        "random-0-3",
    ]
    refused = CliRunner().invoke(compare, [str(study)])
    assert refused.exit_code == 2 and "--out" in refused.output

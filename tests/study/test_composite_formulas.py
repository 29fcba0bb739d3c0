from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcsr_core.divide.terms import operands_of
from dcsr_core.errors import InputError
from dcsr_core.expression.program import evaluate
from dcsr_core.study.suite import SuiteSource


def load(**knobs):
    return SuiteSource.read({"suite": "composite", **knobs}).load(Path())


def rows_of(problem):
    low, high = np.transpose([(variable.low, variable.high) for variable in problem.variables])
    return np.random.default_rng(0).uniform(low, high, (2000, len(low)))


@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), parts=st.integers(3, 8))
def test_each_join_has_its_parts_with_comparable_effects(seed, parts):
    problems = load(count=6, parts=parts, seed=seed)
    for problem in problems:
        assert problem.truth.variables == tuple(range(len(problem.variables)))
        assert np.isfinite(evaluate(problem.truth, rows_of(problem))).all()
    plain, _, paired, _, shared, _ = problems
    for problem, count, common in ((plain, parts, 0), (paired, (parts + 1) // 2, 0), (shared, parts, 1)):
        terms = operands_of(problem.truth)
        spreads = [evaluate(term, rows_of(problem)).std() for term in terms]
        assert len(terms) == count
        assert max(spreads) < 3 * min(spreads)
        assert len(set.intersection(*(set(term.variables) for term in terms))) == common


def test_a_higher_count_changes_no_formula_and_another_seed_does():
    few, more, other = (
        [problem.truth for problem in load(count=count, seed=seed)]
        for count, seed in ((2, 0), (3, 0), (2, 1))
    )
    assert few == more[:2]
    assert few != other


@pytest.mark.parametrize("knobs", [{"parts": 2}, {"parts": [3, 9]}, {"parts": []}, {"count": 0}])
def test_knobs_out_of_range_are_refused(knobs):
    with pytest.raises(InputError, match="must be from"):
        load(**knobs)

from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dcsr_core import InputError
from dcsr_core.study.flaws import Flaws
from dcsr_core.study.suite import BUILT_IN, SuiteSource, suite_text
from dcsr_core.study.verdict import judge

SAMPLES = Path(__file__).with_name("samples")
SAMPLE = (SAMPLES / "suite-1.toml").read_text()


def load(folder, text):
    (folder / "s.toml").write_text(text, "utf-8")
    (folder / "rows.csv").write_bytes((SAMPLES / "rows.csv").read_bytes())
    return SuiteSource("s.toml").load(folder)


@pytest.mark.parametrize("suite", BUILT_IN)
def test_each_built_in_problem_samples_and_is_its_own_answer(suite):
    for problem in SuiteSource.read({"suite": suite} | ({"count": 8} if suite == "random" else {})).load(
        Path()
    ):
        (_, y), _ = problem.split(50, 0.0, 0)
        assert np.isfinite(y).all() and np.ptp(y) > 0
        assert judge(problem, problem.truth).recovered and not judge(problem, problem.truth * 3).exact


def test_the_papers_grids_and_anchors():
    plate, point = SuiteSource("paper", only="plate|point").load(Path())
    assert np.unique(np.degrees(plate.split(5, 0.0, 0)[0][0][:, 0])) == pytest.approx(range(1, 11))
    assert len(plate.split(5, 0.0, 0)[0][1]) == 100 and len(point.split(5, 0.0, 0)[0][1]) == 30_000
    anchors = np.array([[each.anchor for each in point.variables]])
    assert point.values(anchors)[0] / 800**3 == pytest.approx(1.647e-5)


def test_the_stored_sample_is_drawn_as_it_says(tmp_path):
    scales, measured, grid = load(tmp_path, SAMPLE)
    (X, y), _ = scales.split(4000, 0.0, 0)
    assert np.median(np.abs(X[:, 0])) == pytest.approx(1, rel=0.2) and 0.45 < np.mean(X[:, 0] < 0) < 0.55
    assert (np.abs(X[:, 1]) <= 1).all()  # asin is undefined beyond
    assert np.bincount(X[:, 2].astype(int))[1:] == pytest.approx([4000 / 3] * 3, rel=0.1)
    assert y == pytest.approx(np.abs(X[:, 0]) * np.arcsin(X[:, 1]) * np.pi / X[:, 2])
    assert measured.split(999, 0.0, 0)[0][0][:2].tolist() == [[1, 9], [2, 7]]  # in the suite's order
    assert grid.split(999, 0.0, 0)[0][0][:, 0] == pytest.approx([1, 10, 100])


def test_a_saved_suite_gives_the_same_rows_and_a_table_is_not_saved(tmp_path):
    scales, measured, grid = load(tmp_path, SAMPLE)
    random = SuiteSource.read({"suite": "random", "count": 5, "prefix": 'é"\\'}).load(Path())
    problems = [scales, grid, *random]
    for before, after in zip(problems, load(tmp_path, suite_text(problems)), strict=True):
        assert (after.name, after.variables) == (before.name, before.variables)
        assert after.split(20, 0.0, 0)[0][1] == pytest.approx(before.split(20, 0.0, 0)[0][1], rel=1e-9)
    with pytest.raises(InputError, match="table of its own"):
        suite_text([measured])


@given(st.floats(0.01, 0.4), st.integers(2, 99), st.integers(0, 99))
def test_outliers_strike_their_share_of_the_few_rows_kept(share, rows, seed):
    (problem,) = SuiteSource("paper", only="plate").load(Path())  # a grid of 100 rows
    (X, y), test = problem.split(2000, 0.0, seed, Flaws(outliers=share, rows=rows))
    assert len(np.unique(X, axis=0)) == rows
    assert np.sum(~np.isclose(y, problem.values(X))) == max(round(share * rows), 1)
    assert test[1] == pytest.approx(problem.values(test[0]))


def test_relative_noise_grows_with_each_value(tmp_path):
    problem = load(tmp_path, SAMPLE)[0]
    X, y = problem.split(4000, 0.0, 0, Flaws(relative=0.05))[0]
    errors = (y / problem.values(X))[np.argsort(np.abs(y))].reshape(2, -1)
    assert errors.std(axis=1) == pytest.approx([0.05, 0.05], rel=0.1)


def test_a_seed_fixes_the_rows_and_noise_touches_only_those_to_fit(tmp_path):
    problem = load(tmp_path, SAMPLE)[0]
    (clean, test), (noisy, same_test) = (problem.split(3000, noise, 1) for noise in (0.0, 0.1))
    assert (clean[0] == noisy[0]).all() and (test[1] == same_test[1]).all()
    assert np.std(noisy[1] - clean[1]) == pytest.approx(0.1 * np.sqrt(np.mean(clean[1] ** 2)), rel=0.05)
    assert not np.isin(test[0][:, 0], clean[0][:, 0]).any()
    assert (problem.split(3000, 0.0, 2)[0][1] != clean[1]).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "reads version 1"),
        ("scale =", "scal =", "did you mean 'scale'"),
        ('"log"', '"ln"', "one of linear, log, integer"),
        ("low = 0.01", "low = 0", "must not hold 0"),
        ("low = -2", "low = 9", "no greater than high"),
        ("low = -2", "low = nan", "finite"),
        ("low = -2", "low = 1.5", "undefined on nearly all"),
        ("Abs(I)", "Abs(J)", "'J'"),
        ("Abs(I)", "__import__('os').getcwd()", "scales"),
        ('target = "y"', "", "no target"),
        ('target = "y"', 'target = "a"', "column of their own"),
        ("rows.csv", "\\u0000", "NUL"),
        ("rows.csv", "none.csv", "none.csv"),
        ("steps = 3", "steps = 99999999999", "over the limit"),
        ("anchor = 10", "anchor = 999", "anchor inside"),
        ('"measured"', '"scales"', "appears 2 times"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, SAMPLE.replace(old, new, 1))


@settings(max_examples=200, suppress_health_check=list(HealthCheck))
@given(
    st.integers(0, len(SAMPLE.split(" ")) - 1),
    st.text(max_size=8)
    | st.sampled_from(
        ["1e308,", "-inf,", "[],", "{},", "true,", '"\\u0000"', "0", "-1", "1e299", "9" * 30, "2000-01-01,"]
    ),
)
def test_any_damage_gives_problems_or_our_own_error(tmp_path, place, junk):
    words = SAMPLE.split(" ")
    words[place] = junk + "".join(words[place].partition("\n")[1:])
    with suppress(InputError):
        for problem in load(tmp_path, " ".join(words)):
            assert np.isfinite(problem.split(5, 0.0, 0)[0][1]).all()

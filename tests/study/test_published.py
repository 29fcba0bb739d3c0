from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dcsr_core import InputError, parse
from dcsr_core.study.suite import SuiteSource

# As the database's files are: a byte-order mark, CRLF, a wrong count of variables, and empty rows.
FEYNMAN = (
    "\ufeffFilename,Number,Output,Formula,# variables,v1_name,v1_low,v1_high,v2_name,v2_low,v2_high\r\n"
    "A.1,1,f,exp(-gamma**2)/pi,1,gamma,1,3,,,\r\n"
    "A.2,2,E_n,arcsin(n)*ln(I),1,n,0,1,I,2,5\r\n"
    ",,,,,,,,,,\r\n"
)


def feynman(folder, text):
    (folder / "Equations.csv").write_bytes(text.encode())
    return SuiteSource("Equations.csv").load(folder)


def test_a_feynman_file_is_read_as_it_is_published(tmp_path):
    first, second = feynman(tmp_path, FEYNMAN)
    assert (first.name, first.bounds, second.bounds) == ("A.1", {"gamma": (1, 3)}, {"n": (0, 1), "I": (2, 5)})
    X, y = second.split(20, 0.0, 0)[0]
    assert y == pytest.approx(np.arcsin(X[:, 0]) * np.log(X[:, 1]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Formula", "y", "For a table of data"),
        ("I,2,5", "I,2", "v2_high of 'A.2'"),
        ("ln(I)", "ln(J)", "'J'"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        feynman(tmp_path, FEYNMAN.replace(old, new))


@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(st.integers(0, len(FEYNMAN)), st.integers(0, 9), st.text(',"\n\r\0a1-', max_size=3))
def test_any_damage_gives_problems_or_our_own_error(tmp_path, place, cut, junk):
    with suppress(InputError):
        assert feynman(tmp_path, FEYNMAN[:place] + junk + FEYNMAN[place + cut :])


def test_a_pmlb_folder_gives_its_regression_tables_and_the_formulas_that_hold(tmp_path):
    a, b = np.random.default_rng(0).uniform(1, 2, (2, 30))
    descriptions = {
        "law": "task: regression\ndescription: |\n  Formula:\n\n  F = a*b**2\n\n  a in [1,2]\n",
        "prose": "task: regression\ndescription: |\n  size = a + b\n  1 = not known\n",
        "kinds": "task: classification\n",
    }
    for name, description in descriptions.items():
        (folder := tmp_path / "pmlb" / "datasets" / name).mkdir(parents=True)
        table = pd.DataFrame({"target": a * b**2, "a": a, "b": b})
        table.to_csv(folder / f"{name}.tsv.gz", sep="\t", index=False)
        (folder / "metadata.yaml").write_text(description)
        (folder / "summary_stats.tsv").write_text("dataset\tn_instances\n")
    for path in ("pmlb", "pmlb/datasets"):
        law, prose = SuiteSource(path).load(tmp_path)
        assert (law.name, law.truth, prose.truth) == ("law", parse("x0*x1**2"), None)
        assert prose.names == ["a", "b"] and prose.data[1] == pytest.approx(a * b**2)

    (tmp_path / "pmlb/datasets/prose/prose.tsv.gz").write_text("version https://git-lfs.github.com/spec/v1\n")
    assert len(SuiteSource("pmlb", only="law").load(tmp_path)) == 1  # only the chosen tables are read
    with pytest.raises(InputError, match="git lfs pull"):
        SuiteSource("pmlb").load(tmp_path)
    with pytest.raises(InputError, match="no PMLB table"):
        SuiteSource("pmlb/datasets/kinds").load(tmp_path)

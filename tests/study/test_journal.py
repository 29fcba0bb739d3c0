import shutil
from pathlib import Path

import pytest

from dcsr_core import InputError, compare
from dcsr_core.study.design import read_study
from dcsr_core.study.journal import open_journal

SAMPLES = Path(__file__).with_name("samples")


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(SAMPLES / "results-1", tmp_path / "out")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_stored_results_of_version_1_are_read_and_nothing_runs_again(out):
    before = (out / "runs.jsonl").read_bytes()
    runs = compare(out / "study.toml", out).runs
    assert (out / "runs.jsonl").read_bytes() == before
    was, now = ((folder / "results.csv").read_text().splitlines() for folder in (SAMPLES / "results-1", out))
    assert now == [was[0] + ",quality,false_verdict", *(line + ",," for line in was[1:])]
    assert compare(out / "study.toml", out).runs.equals(runs)  # now from version 2
    assert runs.method.tolist() == ["dc", "direct"] * 2 and runs.solved[0]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.json", '"version": 1', '"version": 3', "upgrade dcsr"),
        ("study.json", '"config"', '"conf"', "damaged"),
        ("runs.jsonl", '"finished"', '"done"', "Line 1 .* is damaged"),
        ("study.toml", "seeds = 1", "seeds = 2", r"seeds was \[0\] and is \[0, 1\]"),
        ("study.toml", '["pme"]', '["pme", "gplearn"]', "engines.gplearn was added"),
        ("study.toml", "seeds = 1", "seeds = 1\nflaws.outliers = 0.1", "flaws.outliers was 0.0 and is 0.1"),
        ("lab.csv", "4.5", "4.6", "problems.lab.data differs"),
    ],
)
def test_damage_and_changes_are_noticed(out, file, old, new, message):
    edit(out / file, old, new)
    with pytest.raises(InputError, match=message):
        compare(out / "study.toml", out)


def test_a_resumed_study_keeps_the_operators_of_its_first_runs(out, tmp_path):
    study = read_study(out / "study.toml")
    with open_journal(out, study, ("add", "tanh")) as journal:
        assert journal.operators is None  # version 1 gave each engine its own
        record = next(iter(journal.records.values()))
    with open_journal(tmp_path / "new", study, ("add", "tanh")) as journal:
        journal.add(record, {})
    with open_journal(tmp_path / "new", study, ("add", "mul", "tanh")) as journal:
        assert journal.operators == ("add", "tanh")


def test_a_new_title_is_no_change(out):
    edit(out / "study.toml", "Stored", "Renamed")
    assert str(compare(out / "study.toml", out)).startswith("Renamed")


def test_a_file_in_the_folders_place_is_refused(out):
    with pytest.raises(InputError, match="as a folder"):
        compare(out / "study.toml", out / "lab.csv")

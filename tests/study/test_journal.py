import shutil
from pathlib import Path

import pytest

from dcsr_core import InputError, compare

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
    assert (out / "results.csv").read_text() == (SAMPLES / "results-1" / "results.csv").read_text()
    assert runs.method.tolist() == ["dc", "direct"] * 2 and runs.solved[0]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.json", '"version": 1', '"version": 2', "upgrade dcsr"),
        ("study.json", '"config"', '"conf"', "damaged"),
        ("runs.jsonl", '"finished"', '"done"', "Line 1 .* is damaged"),
        ("study.toml", "seeds = 1", "seeds = 2", r"seeds was \[0\] and is \[0, 1\]"),
        ("study.toml", '["pme"]', '["pme", "gplearn"]', "engines.gplearn was added"),
        ("lab.csv", "4.5", "4.6", "problems.lab.data differs"),
    ],
)
def test_damage_and_changes_are_noticed(out, file, old, new, message):
    edit(out / file, old, new)
    with pytest.raises(InputError, match=message):
        compare(out / "study.toml", out)


def test_a_new_title_is_no_change(out):
    edit(out / "study.toml", "Stored", "Renamed")
    assert str(compare(out / "study.toml", out)).startswith("Renamed")


def test_a_file_in_the_folders_place_is_refused(out):
    with pytest.raises(InputError, match="as a folder"):
        compare(out / "study.toml", out / "lab.csv")

import dataclasses
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from dcsr_core import get_solver
from dcsr_core.cli import main
from dcsr_core.solvers.status import status_of

MANUAL = Path(__file__).parents[2] / "docs" / "engines.md"


def test_show_explains_an_option():
    shown = CliRunner().invoke(main, "solvers show deap").stdout
    assert "max_size = 40  (a whole number)\n      The most nodes in a tree." in shown
    assert CliRunner().invoke(main, "solvers show depa").exit_code == 2


@pytest.mark.parametrize("name", ["deap", "gplearn", "operon", "pysr"])
def test_every_option_is_explained_in_the_command_and_the_manual(name):
    assert all(option.help for option in status_of(name).options)
    section = MANUAL.read_text().split(f"### {name}\n")[1].split("\n#")[0]
    listed = re.findall(r"^\| `(\w+)` \|", section, re.M)
    assert listed == [field.name for field in dataclasses.fields(get_solver(name).Options)]

"""Where problems come from: suite files, the built-in and the published suites, and the user's tables."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.parser import parse
from dcsr_core.expression.text import to_text
from dcsr_core.files.codec import encode
from dcsr_core.files.config import VERSION, check_version, read_toml
from dcsr_core.files.tables import Table, read_table
from dcsr_core.study.composite_formulas import CompositeFormulas
from dcsr_core.study.families import WideFormulas
from dcsr_core.study.problem import Mode, Problem, Rows, Variable
from dcsr_core.study.published import check_fetched, feynman_problems, pmlb_tables, published_formula
from dcsr_core.study.random_formulas import RandomFormulas
from dcsr_core.study.sections import check_distinct, check_keys, check_name, inside, read_section
from dcsr_core.study.verdict import relative_error
from dcsr_core.targets.inputs import checked_inputs, with_counted_times

GENERATED: Mapping[str, Any] = {
    "wide": WideFormulas,
    "random": RandomFormulas,
    "composite": CompositeFormulas,
}
BUILT_IN = ("paper", "textbook", *GENERATED)
MOST_ROWS = 5_000_000
_PRINTED = 1e-4  # the most error that printing a table with few digits explains
_FEWEST_ROWS = 8  # of a table without a formula: the quarter that is held out must have a spread


@dataclass(frozen=True)
class SuiteSource:
    """Some or all problems of a suite: those whose name matches `only`, and of them every `every`-th."""

    suite: str
    only: str = ""
    every: int = 1
    prefix: str = ""
    mode: Mode = Mode.TABLE
    knobs: WideFormulas | RandomFormulas | CompositeFormulas | None = None

    @staticmethod
    def read(section: Any) -> SuiteSource:
        """From a `[[problems]]` table. That of a generated suite also holds its knobs."""
        knobs = None
        if isinstance(section, Mapping) and (kind := GENERATED.get(str(section.get("suite")))):
            own = [field.name for field in fields(kind)]
            check_keys(section, [*own, *(field.name for field in fields(SuiteSource))], "[[problems]]")
            given = {key: section[key] for key in own if key in section}
            given |= {key: [given[key]] for key in ("variables", "parts") if type(given.get(key)) is int}
            knobs = read_section(kind, given, "[[problems]]")
            section = {key: value for key, value in section.items() if key not in own}
        return read_section(SuiteSource, section, "[[problems]]", knobs=knobs)

    def load(self, folder: Path) -> list[Problem]:
        """The problems. A relative path starts at `folder`."""
        if self.every < 1:
            raise InputError("every must be 1 or more.")
        try:
            pattern = re.compile(self.only)
        except (re.error, RecursionError, OverflowError) as error:
            raise InputError(
                f"only must be a regular expression, and {self.only!r:.60} is not: {error}."
            ) from None
        path = folder / self.suite
        if self.suite in BUILT_IN:
            path = Path(__file__).with_name("suites") / f"{self.suite}.toml"
        elif self.suite.isidentifier() and not os.path.exists(path):
            raise unknown("built-in suite", self.suite, BUILT_IN)
        with inside(f"suite {self.suite!r}"):
            chosen = [entry for entry in self._entries(path) if pattern.search(entry.name)][:: self.every]
            if not chosen:
                raise InputError(f"No problem's name matches {self.only!r:.60}; change or drop `only`.")
            problems = [entry.load(path.parent) for entry in chosen]
        return [replace(each, name=self.prefix + each.name, mode=self.mode) for each in problems]

    def _entries(self, path: Path) -> Sequence[_Entry | _PmlbEntry]:
        if self.suite in GENERATED:
            return _entries({"problem": (self.knobs or GENERATED[self.suite]()).problems()})
        if os.path.isdir(path):
            return [_PmlbEntry(*each) for each in pmlb_tables(path)]
        if path.suffix.lower() == ".csv":
            return _entries({"problem": feynman_problems(path)})
        return _entries(read_toml(path, "suite file"))


@dataclass(frozen=True)
class TableSource:
    """A table of the user's. With a `formula` its runs can be judged; without, they are scored by error."""

    table: str
    target: str
    name: str | None = None
    columns: tuple[str, ...] | None = None
    formula: str | None = None

    def load(self, folder: Path) -> list[Problem]:
        """Its one problem. A relative path starts at `folder`."""
        table = read_table(folder / self.table, self.target, columns=self.columns)
        names, (X, y) = list(table.X.columns), _rows(table)
        with inside(f"table {self.table!r}"):
            if self.formula is None and len(y) < _FEWEST_ROWS:
                raise InputError(
                    f"It has too few rows to test on; give {_FEWEST_ROWS} or more, or a formula."
                )
            ranges = zip(names, X.min(axis=0).tolist(), X.max(axis=0).tolist(), strict=True)
            variables = tuple(Variable(*each) for each in ranges)
            truth = None if self.formula is None else parse(self.formula, names)
            problem = Problem(
                self.name or Path(self.table).stem, variables, truth, (X, y), self.target, table.notes
            )
            problem.check_defined()
        return [problem]


@dataclass(frozen=True)
class _PmlbEntry:
    """One table of PMLB. A formula in its description counts as the truth if it gives the table's values."""

    name: str
    path: Path
    formulas: list[str]

    def load(self, folder: Path) -> Problem:
        check_fetched(self.path)
        (problem,) = TableSource(str(self.path), "target", self.name).load(Path())
        assert problem.data is not None
        for text in self.formulas:
            with suppress(InputError):
                truth = published_formula(text, problem.names)
                if relative_error(truth, problem.data) < _PRINTED:
                    return replace(problem, truth=truth)
        return problem


@dataclass(frozen=True)
class _Entry:
    """One `[[problem]]` of a suite file."""

    name: str
    formula: str
    variables: tuple[Variable, ...]
    data: str | None = None
    target: str | None = None

    def load(self, folder: Path) -> Problem:
        with inside(f"problem {self.name!r}"):
            steps = [variable.steps for variable in self.variables if variable.steps]
            if 0 < len(steps) < len(self.variables):
                raise InputError("A grid needs steps on every variable; add them, or drop them all.")
            if math.prod(steps) > MOST_ROWS:
                raise InputError(f"Its grid is over the limit of {MOST_ROWS:,} rows; take fewer steps.")
            names = [variable.name for variable in self.variables]
            problem = Problem(
                self.name, self.variables, parse(self.formula, names), target=self.target or "y"
            )
            problem.check_defined()
            if self.data is None:
                return problem
            if self.target is None:
                raise InputError("It has data but no target; name the column to fit.")
            table = read_table(folder / self.data, self.target, columns=names)
            if table.X.shape[1] < len(names):
                raise InputError("The target and each variable need a column of their own in its data.")
            return replace(problem, data=_rows(table), notes=table.notes)


def _entries(document: Mapping[str, Any]) -> list[_Entry]:
    check_version(document)
    check_keys(document, ("version", "problem"), "the suite")
    sections = document.get("problem", [])
    if not isinstance(sections, list):
        raise InputError("Each problem must begin with [[problem]], in double brackets.")
    entries = []
    for number, section in enumerate(sections, 1):
        with inside(f"problem {number}"):
            if not isinstance(section, dict) or not isinstance(section.get("variables"), dict):
                raise InputError("It needs variables, such as variables.x = { low = 1.0, high = 2.0 }.")
            ranges = section["variables"]
            check_distinct(ranges.keys(), "variables")
            variables = [
                read_section(Variable, ranges[name], f"variable {name!r}", name=name) for name in ranges
            ]
            for name in ranges:
                check_name(name, "A variable's name")
            rest = {key: value for key, value in section.items() if key != "variables"}
            entries.append(read_section(_Entry, rest, "the problem", variables=tuple(variables)))
    check_distinct([entry.name for entry in entries], "problems")
    return entries


def suite_text(problems: Sequence[Problem]) -> str:
    """A suite file that holds these problems."""

    def toml(value: object) -> str:  # JSON spells printable text and finite numbers as TOML does
        return json.dumps(value, ensure_ascii=False)

    lines = [f"version = {VERSION}"]
    for problem in problems:
        if problem.truth is None or problem.data is not None:
            raise InputError(f"{problem.name!r} has a table of its own, and cannot be saved; leave it out.")
        lines += ["", "[[problem]]", f"name = {toml(problem.name)}", f"target = {toml(problem.target)}"]
        lines.append(f"formula = {toml(to_text(problem.truth, problem.names))}")
        for variable in problem.variables:
            stored = encode(variable)
            keys = [field.name for field in fields(Variable)[1:] if stored[field.name] != field.default]
            ranges = ", ".join(f"{key} = {toml(stored[key])}" for key in keys)
            lines.append(f"variables.{toml(variable.name)} = {{ {ranges} }}")
    return "\n".join(lines) + "\n"


def _rows(table: Table) -> Rows:
    return checked_inputs(with_counted_times(table.X)[0])[1], table.y.to_numpy(float)

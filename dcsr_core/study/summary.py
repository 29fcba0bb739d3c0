"""All that is said of a study, before it is set as text, Markdown, LaTeX or a page."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from dcsr_core.files.rows import counted
from dcsr_core.study import wording
from dcsr_core.study.standings import Standings
from dcsr_core.study.tables import NOTHING, Table, all_tables

_MOST_SPEED_UPS = 4


@dataclass(frozen=True)
class Summary:
    """`findings` say who won; `notes` what a reader must know before trusting that."""

    title: str
    setting: str
    findings: list[str]
    notes: list[str]
    tables: list[Table]
    environments: list[str]


def summarise(
    standings: Standings,
    skipped: Mapping[str, str],
    environments: Mapping[str, Mapping[str, str]],
    operators: Sequence[str] = (),
) -> Summary:
    """The summary of the runs so far. `skipped` gives the reason for each engine that could not run.

    Of the sentences on `operators`, the first belongs to the setting, and the others are caveats.
    """
    study = standings.study
    notes = [f"{engine} was skipped. {reason}" for engine, reason in skipped.items()]
    planned = sum(run.engine not in skipped for run in study.runs())
    if missing := planned - sum(record.run.engine not in skipped for record in standings.records):
        notes.append(
            f"Unfinished: {missing:,} of {counted(planned, 'run')} remain. The same command resumes."
        )
    if len(environments) > 1:
        notes.append(
            f"Runs were made in {len(environments)} different environments, so their times may not compare."
        )
    notes += [f"{problem.name}: {note}" for problem in study.problems for note in problem.notes]
    tables = all_tables(standings)
    return Summary(
        study.title,
        " ".join([wording.setting(study), *operators[:1]]),
        [*wording.findings(standings), *_speed_ups(tables)],
        [*operators[1:], *notes, *wording.mishaps(standings)],
        tables,
        [", ".join(f"{name} {value}" for name, value in facts.items()) for facts in environments.values()],
    )


def _speed_ups(tables: list[Table]) -> Iterator[str]:
    """A study of a few problems on many seeds can show nothing across problems: its finding is by problem."""
    for table in tables:
        if table.key == "problems" and len(table.rows) <= _MOST_SPEED_UPS and "Noise" not in table.header:
            rows = [dict(zip(table.header, row, strict=True)) for row in table.rows]
            cases = [
                f"{row['Problem']}, {row['Engine']} ({row['Method']}): {row['Speed-up']} "
                f"(p = {row['p'].strip(' *')})"
                for row in rows
                if NOTHING not in (row.get("Speed-up", NOTHING), row.get("p", NOTHING))
            ]
            if cases:
                yield f"Speed-up over the direct search, in mean time to a solution. {'; '.join(cases)}."

"""All that is said of a study, before it is set as text, Markdown, LaTeX or a page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from dcsr_core.files.rows import counted
from dcsr_core.study.design import Goal, Study
from dcsr_core.study.records import Outcome, Record
from dcsr_core.study.standings import Contestant, Standings, units
from dcsr_core.study.statistics import ALPHA
from dcsr_core.study.tables import NOTHING, Table, all_tables

_MOST_SPEED_UPS = 4
_EDGES = {"solved": "solves more than", "time": "is faster than", "error": "has less test error than"}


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
        " ".join([_setting(study), *operators[:1]]),
        [*_findings(standings), *_speed_ups(tables)],
        [*operators[1:], *notes, *_mishaps(standings)],
        tables,
        [", ".join(f"{name} {value}" for name, value in facts.items()) for facts in environments.values()],
    )


def noise_label(noise: float) -> str:
    """A noise level, in words."""
    return f"{100 * noise:g}% noise" if noise else "no added noise"


def _setting(study: Study) -> str:
    """The design and the budget."""
    budget, modes = study.protocol.budget, sorted({f"{problem.mode}s" for problem in study.problems})
    spends = [f"{budget.max_time:g} s"] if budget.max_time else []
    spends += [counted(budget.max_evaluations, "evaluation")] if budget.max_evaluations else []
    spends += [counted(budget.max_calls, "function call")] if budget.max_calls else []
    flaws, spoiled = study.protocol.flaws, [", ".join(map(noise_label, study.noise))] * any(study.noise)
    spoiled += [f"{100 * flaws.relative:g}% relative noise"] if flaws.relative else []
    spoiled = spoiled or [noise_label(0)]
    spoiled += [f"{100 * flaws.outliers:g}% outliers"] if flaws.outliers else []
    spoiled += [f"at most {flaws.rows:,} rows"] if flaws.rows else []
    goals = []
    if study.protocol.solved is Goal.TARGET_ERROR:
        goals.append(f"its error on the rows it was given, sqrt(1 - R²), is at most {budget.target_error:g}")
    else:
        if any(problem.truth for problem in study.problems):
            goals.append("it recovers the true formula")
        if budget.target_error and not all(problem.truth for problem in study.problems):
            goals.append(f"it has a test error of at most {budget.target_error:g} where no formula is known")
    return (
        f"{counted(len(study.problems), 'problem')}, given as {' and '.join(modes)}; "
        f"{counted(len(study.seeds), 'seed')}; {'; '.join(spoiled)}. "
        f"Each run has one core and at most {' and '.join(spends)}."
        + (f" It is solved if {', or if '.join(goals)}." if goals else "")
    )


def _findings(standings: Standings) -> Iterator[str]:
    """For each noise level: the leader, and whom it surely beats."""
    for noise in standings.noise_levels:
        leader, *others = standings.ranked(noise)
        opening = f"With {noise_label(noise)}: " if len(standings.study.noise) > 1 else ""
        yield opening + " ".join([_lead(leader, others), *_edges(standings, leader, others)])


def _lead(leader: Contestant, others: list[Contestant]) -> str:
    if not leader.share:
        least = f"{leader.label} has the least median test error." if others else ""
        return f"{'No run was solved. ' * bool(leader.judged)}{least}".strip() or f"Only {leader.label} ran."
    low, high = leader.interval
    level = [each.label for each in others if each.share == leader.share]
    verb = "leads: it solved" if others and not level else "solved"
    return (
        f"{leader.label} {verb} {sum(record.solved for record in leader.judged)} of "
        f"{counted(len(leader.judged), 'run')} ({leader.share:.0%}; 95% interval {low:.0%} to {high:.0%})"
        + (f", as did {', '.join(level)}." if level else ".")
    )


def _edges(standings: Standings, leader: Contestant, others: list[Contestant]) -> Iterator[str]:
    beaten: dict[str, list[str]] = {measure: [] for measure in (*_EDGES, "")}
    for other in others:
        duels = standings.head_to_head[leader, other].items()
        sure = (measure for measure, duel in duels if duel.p < ALPHA and duel.wins > duel.losses)
        beaten[next(sure, "")].append(other.label)
    for measure, phrase in _EDGES.items():
        if beaten[measure]:
            yield f"It {phrase} {', '.join(beaten[measure])} (corrected p < {ALPHA})."
    if beaten[""]:
        whom = ", ".join(beaten[""]) if len(beaten[""]) < len(others) or len(others) == 1 else "any other"
        over = counted(units(leader.records), "problem" if len(leader.by_problem) > 1 else "seed")
        yield f"Across {over}, the paired tests do not show it to be better than {whom}."


def _mishaps(standings: Standings) -> Iterator[str]:
    """For each engine and way of ending badly: how often, and the first cause."""
    bad = [record for record in standings.records if record.outcome is not Outcome.FINISHED]
    for (engine, outcome), count in Counter((each.run.engine, each.outcome) for each in bad).items():
        first = next(each for each in bad if (each.run.engine, each.outcome) == (engine, outcome))
        where = f"first on {first.run.problem}"
        yield f"{engine}: {counted(count, 'run')} ended as '{outcome}', {where}. {cause(first)}"


def cause(record: Record) -> str:
    """Why a run ended badly, in one line."""
    if record.outcome is Outcome.LATE:
        return f"It took {record.seconds:.1f} s."
    lines = record.detail.strip().splitlines() or [""]
    # A traceback ends with its cause, and any other account begins with it.
    return lines[-1 if lines[0].startswith("Traceback") else 0][:300]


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

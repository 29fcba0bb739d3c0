"""The tables of a study, as plain cells that any format can set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcsr_core.files.rows import counted
from dcsr_core.study import statistics
from dcsr_core.study.records import Outcome, Record, Run
from dcsr_core.study.standings import (
    Contestant,
    Duel,
    Standings,
    duels,
    error_of,
    half_solved_by,
    paired,
    time_bounds,
    units,
)
from dcsr_core.study.statistics import UNKNOWN, Span

NOTHING = "-"
_WORDS = ("Problem", "Engine", "Method", "A", "B", "Target", "Formula")  # the columns that hold no numbers
_MOST_PIECE_ROWS = 12  # pairs of problem and contestant; beyond this the page's grid serves better

_Rows = list[tuple[float, dict[str, str]]]  # each row's noise level, and its cells by column


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. `key` names it in files and links."""

    key: str
    title: str
    caption: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]

    @property
    def numeric(self) -> list[bool]:
        """For each column: whether it is set flush right."""
        return [name not in _WORDS for name in self.header]


def all_tables(standings: Standings) -> list[Table]:
    """Those that have rows."""
    tables = [build(standings) for build in (_ranking, _gain, _scaling, _by_problem, _pieces, _tests, _costs)]
    return [table for table in tables if table.rows]


def number(value: float | None) -> str:
    """Three significant digits."""
    if value is None:
        return NOTHING
    if math.isinf(value):
        return "∞"
    return f"{value:,.0f}" if 999 < value < 1e9 else f"{value:.3g}"


def _bounded(span: Span) -> str:
    """A value that censoring may have left as a bound."""
    if span == UNKNOWN:
        return NOTHING
    if span.low == span.high:
        return number(span.low)
    if math.isinf(span.high):
        return f"≥ {number(span.low)}"
    return f"{number(span.low)} to {number(span.high)}" if span.low else f"≤ {number(span.high)}"


def _who(entry: Run | Contestant) -> dict[str, str]:
    return {"Engine": entry.engine, "Method": entry.method.label}


def _solved(records: Sequence[Record]) -> str:
    return f"{sum(record.solved for record in records)}/{len(records)}" if records else NOTHING


def _median(records: Sequence[Record], field: str) -> str:
    values = [getattr(record, field) for record in records if getattr(record, field) is not None]
    return number(float(np.median(values)) if values else None)


def _p(duel: Duel) -> str:
    return f"{duel.p:.2g}{' *' if duel.p < statistics.ALPHA else ''}"


def _table(standings: Standings, key: str, title: str, caption: str, rows: _Rows) -> Table:
    """The noise gets a column only if the study has several levels, and an empty column is left out."""
    several = len(standings.study.noise) > 1
    ordered = sorted(rows, key=lambda row: row[0])
    full = [{"Noise": f"{100 * noise:g}%", **row} if several else row for noise, row in ordered]
    header = tuple(name for name in (full[0] if full else ()) if any(row[name] != NOTHING for row in full))
    return Table(key, title, caption, header, [tuple(row[name] for name in header) for row in full])


def _share(contestant: Contestant) -> str:
    low, high = contestant.interval
    return f"{contestant.share:.0%} [{100 * low:.0f}, {100 * high:.0f}]"


def _half_solved(records: list[Record]) -> str:
    half, times = half_solved_by(records), [time_bounds(record).high for record in records]
    around = statistics.median_interval([Span(time, time) for time in times], units(records))
    interval = "" if around == UNKNOWN else f" [{number(around.low)}, {number(around.high)}]"
    return number(half) + interval if half < math.inf else "not reached"


def _ranking(standings: Standings) -> Table:
    rows = []
    for each in (each for noise in standings.noise_levels for each in standings.ranked(noise)):
        error = np.median([error_of(record) for record in each.records])
        verdicts = [record.false_verdict for record in each.records if record.false_verdict is not None]
        row = {
            **_who(each),
            "Solved": _solved(each.judged),
            "Share [95%]": _share(each) if each.judged else NOTHING,
            "Half solved by (s) [95%]": _half_solved(each.judged) if each.judged else NOTHING,
            "Test error": f"{error:.2g}".replace("inf", "∞"),
            "Size": _median(each.records, "size"),
            "False verdicts": f"{sum(verdicts)}/{len(verdicts)}" if verdicts else NOTHING,
        }
        rows.append((each.noise, row))
    caption = (
        "Best first. A run that was not solved is censored: it never counts as a time to solution. "
        "Test error, sqrt(1 - R²) on rows that the fit did not see, and size, in nodes, are medians. "
        "A verdict is false if the fit called a wrong formula exact, or right but for noise, and fresh "
        "points do not bear that out."
    )
    return _table(standings, "ranking", "Ranking", caption, rows)


def _ratio(pairs: list[tuple[Record, Record]]) -> Span:
    """The direct search's mean time over the other method's."""
    ours = statistics.mean([time_bounds(record) for record, _ in pairs])
    direct = statistics.mean([time_bounds(record) for _, record in pairs])
    return direct.over(ours)


def _gain(standings: Standings) -> Table:
    rows = []
    for ours, direct in standings.with_and_without():
        pairs = paired(ours.judged, direct.judged)
        first, second = map(list, zip(*pairs, strict=True))
        leads = np.array([a.solved - b.solved for a, b in pairs])
        won, lost = float(np.mean(leads > 0)), float(np.mean(leads < 0))
        gain = 100 * (won - lost)
        low, high = statistics.difference_interval(won, lost, units(first))
        by_problem = (paired(runs, direct.by_problem.get(name, [])) for name, runs in ours.by_problem.items())
        ratios = [_ratio(both) for both in by_problem if both]
        known = [ratio for ratio in ratios if ratio != UNKNOWN]
        tests = standings.head_to_head.get((ours, direct)) or standings.head_to_head[direct, ours]
        row = {
            **_who(ours),
            "Solved": _solved(first),
            "Direct": _solved(second),
            "Gain (points) [95%]": f"{gain:+.0f} [{100 * low:+.0f}, {100 * high:+.0f}]",
            "p": _p(tests["solved"]),
            "Speed-up": _bounded(statistics.median(known)) if known else NOTHING,
            "Speed-up, 95%": _bounded(statistics.median_interval(known, len(known))) if known else NOTHING,
        }
        rows.append((ours.noise, row))
    caption = (
        "Each method against the direct search by the same engine, on the same rows and budget. Speed-up "
        "is the median of the time ratios by problem, over those that either side solved on every seed. "
        "p is for the number solved, and is corrected."
    )
    return _table(standings, "gain", "Gain over the direct search", caption, rows)


def _scaling(standings: Standings) -> Table:
    rows = []
    for each in standings.contestants.values():
        cells = dict.fromkeys(map(str, standings.widths), NOTHING)
        for width, records in standings.by_width(each).items():
            half = half_solved_by(records)
            cells[str(width)] = (f"{number(half)} s, " if half < math.inf else "") + _solved(records)
        rows += [(each.noise, _who(each) | cells)] if cells else []
    caption = "By number of variables: the time by which half the runs were solved, and how many were."
    return _table(standings, "scaling", "Time against the number of variables", caption, rows)


def _by_problem(standings: Standings) -> Table:
    cases = [
        pairs
        for problem in standings.study.problems
        for ours, direct in standings.with_and_without()
        if problem.name in standings.solvable
        and (pairs := paired(ours.by_problem.get(problem.name, []), direct.by_problem.get(problem.name, [])))
    ]
    rows = []
    for pairs, duel in zip(cases, duels(cases, "time"), strict=True):
        run = pairs[0][0].run
        first, second = map(list, zip(*pairs, strict=True))
        ours, direct = ([time_bounds(record) for record in side] for side in (first, second))
        ratios = [theirs.over(mine) for mine, theirs in zip(ours, direct, strict=True)]
        row = {
            "Problem": run.problem,
            **_who(run),
            "Solved": _solved(first),
            "Time (s)": _bounded(statistics.mean(ours)),
            "Direct": _solved(second),
            "Direct (s)": _bounded(statistics.mean(direct)),
            "Speed-up": _bounded(_ratio(pairs)),
            "Median": _bounded(statistics.median(ratios)) if len(pairs) > 1 else NOTHING,
            "Median, 95%": _bounded(statistics.median_interval(ratios, len(ratios))),
            "p": _p(duel) if len(pairs) > 1 else NOTHING,
        }
        rows.append((run.noise, row))
    caption = (
        "Mean time to a solution over the seeds, and their ratio, direct over the method; then the median of "
        "the ratios seed by seed, with its interval if there are six seeds or more. "
        "≥ and ≤ mark a bound: some run ended unsolved, and would have needed longer than it ran. "
        "p is a sign test of the times over the seeds, with Holm's correction over this table."
    )
    return _table(standings, "problems", "Time to a solution, by problem", caption, rows)


def _pieces(standings: Standings) -> Table:
    cells = [
        each.by_problem[problem.name]
        for problem in standings.study.problems
        for each in standings.contestants.values()
        if problem.name in each.by_problem
    ]
    rows = []
    for middle in map(typical, cells if len(cells) <= _MOST_PIECE_ROWS else ()):
        lead = {"Problem": middle.run.problem, **_who(middle.run)}
        parts = [("whole", middle.seconds, middle.rounded or middle.outcome.value)]
        if len(middle.pieces) > 1:
            parts += [(f"f({', '.join(each.inputs)})", each.seconds, each.formula) for each in middle.pieces]
            parts += [("t1 + t3", (middle.t1 or 0) + (middle.t3 or 0), "")]
        for target, seconds, formula in parts:
            row = {**lead, "Target": target, "Time (s)": number(seconds), "Formula": formula}
            rows.append((middle.run.noise, row))
            lead = dict.fromkeys(lead, "")  # only a run's first row says whose it is
    caption = (
        "For each contestant, the run of median time: its formula, its pieces, and dividing and recovery."
    )
    return _table(standings, "pieces", "Pieces", caption, rows)


def typical(records: Sequence[Record]) -> Record:
    """The middle one of a problem's runs, by time to a solution and then by error."""
    ordered = sorted(records, key=lambda record: (time_bounds(record).high, error_of(record)))
    return ordered[(len(ordered) - 1) // 2]


def _tests(standings: Standings) -> Table:
    rows = []
    leaders = [standings.ranked(noise)[0] for noise in standings.noise_levels]
    for (a, b), by_measure in standings.head_to_head.items():
        if a in leaders or a.engine == b.engine or a.method == b.method:
            row = {"A": a.label, "B": b.label}
            for measure, duel in by_measure.items():
                row |= {measure.capitalize(): f"{duel.wins}:{duel.losses}", f"p ({measure})": _p(duel)}
            rows.append((a.noise, row))
    unit = "Problems" if len(standings.study.problems) > 1 else "Seeds"
    caption = (
        f"{unit} won by A : won by B, on solving, on time to a solution and on test error; draws are "
        "left out. Exact sign tests, with Holm's correction for each measure over "
        f"{counted(len(standings.head_to_head), 'pair')}; * marks p below {statistics.ALPHA}. "
        "Shown are the pairs that share an engine or a method, or hold the leader."
    )
    return _table(standings, "tests", "Paired tests", caption, rows)


def _costs(standings: Standings) -> Table:
    rows = []
    for each in standings.contestants.values():
        known = [record.recovered for record in each.records if record.run.problem in standings.known]
        row = {
            **_who(each),
            **{f"{step} (s)": _median(each.records, step) for step in ("t1", "t2", "t3")},
            "Evaluations": _median(each.records, "evaluations"),
            "Memory (MB)": _median(each.records, "peak_memory_mb"),
            "Recovered": f"{known.count(True)}/{len(known)}" if known else NOTHING,
            "Mishaps": str(sum(record.outcome is not Outcome.FINISHED for record in each.records)),
        }
        rows.append((each.noise, row))
    caption = (
        "Medians over all runs, solved or not, of the time to divide (t1), to search (t2) and to recover "
        "(t3), of the candidates scored, and of peak memory. Mishaps are runs that failed, crashed, hung, "
        "ran out of memory or overran the budget."
    )
    return _table(standings, "costs", "Where the budget went", caption, rows)

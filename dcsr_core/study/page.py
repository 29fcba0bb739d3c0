"""report.html: one page that needs no other file, and runs no script."""

from __future__ import annotations

from dataclasses import dataclass

from dcsr_core.expression.text import to_text
from dcsr_core.report.axes import data_uri
from dcsr_core.report.rendering import templates
from dcsr_core.study import charts
from dcsr_core.study.records import Outcome, Record
from dcsr_core.study.standings import Standings
from dcsr_core.study.summary import Summary, noise_label
from dcsr_core.study.tables import number, typical

_TRUTH_DIGITS = 6


@dataclass(frozen=True)
class _Cell:
    """One contestant's runs on one problem. `tone` picks the colour, and `mark` says the same in words."""

    runs: list[Record]
    shown: Record
    tone: str
    mark: str


def study_html(standings: Standings, summary: Summary) -> str:
    """The page."""
    page = templates("dcsr_core.study").get_template("study.html")
    return page.render(
        number=number,
        summary=summary,
        tables={table.key: table for table in summary.tables},
        levels=[_level(standings, noise) for noise in standings.noise_levels],
    )


def _level(standings: Standings, noise: float) -> dict[str, object]:
    """The charts and the grid of one noise level."""
    contestants = standings.at(noise)
    judged = any(each.judged for each in contestants)
    rows = []
    for problem in standings.study.problems:
        truth = to_text(problem.truth, problem.names, _TRUTH_DIGITS) if problem.truth else None
        solvable = problem.name in standings.solvable
        cells = [_cell(each.by_problem.get(problem.name), solvable) for each in contestants]
        rows.append((problem.name, truth, cells))
    return {
        "label": noise_label(noise).capitalize() if len(standings.study.noise) > 1 else "",
        "curves": data_uri(charts.solved_against_time(standings, noise)) if judged else None,
        "gain": data_uri(charts.gain(standings, noise)) if judged else None,
        "scaling": data_uri(charts.scaling(standings, noise)) if judged and standings.widths else None,
        "contestants": contestants,
        "rows": rows,
    }


def _cell(runs: list[Record] | None, solvable: bool) -> _Cell | None:
    if not runs:
        return None
    shown, solved = typical(runs), sum(record.solved for record in runs)
    if solved:
        mark = f"solved {solved}/{len(runs)}" if len(runs) > 1 else "solved"
        return _Cell(runs, shown, "all" if solved == len(runs) else "some", mark)
    if shown.outcome is not Outcome.FINISHED:
        return _Cell(runs, shown, "mishap", shown.outcome.value)
    return _Cell(runs, shown, "none", "not solved" if solvable else "")

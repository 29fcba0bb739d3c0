"""`dcsr detect`."""

from __future__ import annotations

import io
import os
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

import click

from dcsr_core.cli import options
from dcsr_core.cli.options import flag, flags
from dcsr_core.cli.progress import showing
from dcsr_core.cli.terminal import notify, notify_all, say
from dcsr_core.errors import InputError, unknown

if TYPE_CHECKING:
    from dcsr_core.divide.bict import BiCTResult
    from dcsr_core.divide.structure import Structure

_PICTURES = (".png", ".svg", ".pdf")
_MOST_TESTS = 12  # more plots than this are no longer read; --block chooses others
_STRUCTURE_KEYS = ("divide", "partition", "anchors", "sampling", "max_calls", "random_state")
_TEST_KEYS = ("anchors", "sampling", "random_state")


@click.command(cls=options.Command, short_help="Show how the variables separate, without seeking a formula.")
@click.argument("file", required=False)
@options.column_flags
@options.function_flags
@options.divide_flags
@flags(
    "The bi-correlation test (BiCT)",
    flag(
        "--block", "A,B", "Test these variables against the rest. Default: each block found.", multiple=True
    ),
    flag("--correlation", "KIND", "'pearson' (the default), 'spearman' or 'kendall'.", default="pearson"),
    flag(
        "--points", "N", "The points in each slice. Default: 32.", type=click.IntRange(4, 100_000), default=32
    ),
)
@flags(
    "Output",
    flag("--report", "FILE", "Write a self-contained HTML page with the tree and all the plots."),
    flag("--pieces", "FILE", "Draw each piece of a table, with its rows, as .png, .svg or .pdf."),
    flag("--plot", "FILE", "Write BiCT's plots as .png, .svg or .pdf."),
    options.JSON,
    options.QUIET,
)
@options.dialect_flags
def detect(**given: Any) -> None:
    """Show how the variables of a table or a function separate, without seeking a formula.

    \b
      dcsr detect data.csv --target y --pieces pieces.png
      dcsr detect --formula 'a**2*sin(b + c)' --bounds 1:3
    """
    from dcsr_core.cli.outputs import check_paths
    from dcsr_core.cli.records import print_json, structure_record
    from dcsr_core.cli.summary import print_section

    for name in ("plot", "pieces"):
        if given[name] is not None and not given[name].lower().endswith(_PICTURES):
            raise InputError(
                f"--{name} takes a file that ends in {', '.join(_PICTURES)}; for a page, use --report."
            )
    check_paths([given["report"], given["plot"], given["pieces"]], [given["file"], given["config"]])
    structure, tests, notes = _investigate(given)
    try:
        if given["as_json"]:
            print_json(
                {**structure_record(structure), "tests": list(map(_test_record, tests)), "notes": notes}
            )
        else:
            print_section("Structure", str(structure).split("\n"))
            if tests:
                say()
                print_section(
                    f"BiCT: each block against the rest ({given['correlation']})", _test_lines(tests)
                )
    finally:
        _draw(structure, tests, given)


def _investigate(given: dict[str, Any]) -> tuple[Structure, list[BiCTResult], list[str]]:
    from dcsr_core import clock
    from dcsr_core.cli.keywords import settings_of, split_names, with_names
    from dcsr_core.cli.problems import problem_of
    from dcsr_core.divide.bict import CORRELATIONS, bict
    from dcsr_core.divide.detect import detect_structure
    from dcsr_core.files.names import find
    from dcsr_core.result import Progress

    if given["correlation"] not in CORRELATIONS:
        raise unknown("correlation", given["correlation"], CORRELATIONS)
    settings = settings_of(given)
    with (
        showing("dividing", given["quiet"]) as progress,
        clock.on_compile(lambda: progress(Progress("compiling", 0.0, 0))),
        redirect_stdout(sys.stderr),
    ):
        problem = problem_of(given)
        notify_all(problem.notes, given["quiet"])
        names, settings = problem.names, with_names(settings, problem.names)
        blocks = [tuple(names[find(name, names)] for name in split_names([text])) for text in given["block"]]
        structure = detect_structure(
            problem.target, problem.data, **{key: getattr(settings, key) for key in _STRUCTURE_KEYS}
        )
        notes: list[str] = []
        if not blocks:
            blocks, notes = _default_blocks(structure, settings.max_calls is not None)
        keywords = {key: getattr(settings, key) for key in _TEST_KEYS}
        keywords.update(points=given["points"], correlation=given["correlation"])
        try:
            tests = [bict(problem.target, problem.data, block, **keywords) for block in blocks]
        except InputError as error:  # such as too few rows, which need not hide the structure
            if given["block"]:
                raise
            tests, notes = [], [str(error)]
    if not callable(problem.target) and not structure.children and any(test.separable for test in tests):
        notes.append(
            "BiCT passes on a smooth model of the rows, but they are too few or noisy to confirm the split. "
            "A fit tries it anyway."
        )
    notify_all(notes, given["quiet"])
    return structure, tests, [*problem.notes, *notes]


def _default_blocks(structure: Structure, capped: bool) -> tuple[list[tuple[str, ...]], list[str]]:
    """The blocks that were found; or each variable, to show why nothing separates."""
    if len(structure.variables) < 2:
        return [], ["With fewer than two variables that matter, BiCT has nothing to test."]
    if capped:
        return [], ["BiCT's own slices would go past --max-calls, so there are none; --block asks for them."]
    blocks = structure.blocks
    if len(blocks) < 2:
        blocks = [(name,) for name in structure.variables]
    if len(blocks) <= _MOST_TESTS:
        return blocks, []
    return blocks[:_MOST_TESTS], [
        f"BiCT is shown for {_MOST_TESTS} of {len(blocks)} blocks; --block chooses others."
    ]


def _test_lines(tests: list[BiCTResult]) -> list[str]:
    from dcsr_core.report.alignment import aligned

    rows = [["block", "r, block varies", "r, rest varies", "verdict"]]
    for test in tests:
        verdict = f"separable: {test.kind}" if test.separable else "not separable"
        if not test.separable and test.first.passed and test.second.passed:
            verdict += ": the split fails on fresh points"
        strengths = (f"{half.correlation:.9f}" for half in (test.first, test.second))
        rows.append([", ".join(test.block), *strengths, verdict])
    return aligned(rows, right=(1, 2))


def _test_record(test: BiCTResult) -> dict[str, Any]:
    record = {key: getattr(test, key) for key in ("block", "rest", "separable", "kind", "offset")}
    for name, half in (("first", test.first), ("second", test.second)):
        record[name] = {key: getattr(half, key) for key in ("correlation", "residual", "passed")}
    return record


def _draw(structure: Structure, tests: list[BiCTResult], given: dict[str, Any]) -> None:
    from dcsr_core.files.atomic import write_atomic

    files: dict[str, str | bytes] = {}
    if given["report"] is not None:
        from dcsr_core.report.page import structure_html

        files[given["report"]] = structure_html(structure, tests)
    for name, what in (("plot", "test"), ("pieces", "piece")):
        if (path := given[name]) is None:
            continue
        from dcsr_core.divide.structure import fitted_pieces
        from dcsr_core.report.plots import plot_bict, plot_pieces

        if not (tests if name == "plot" else fitted_pieces(structure)):
            notify(f"There is no {what} to plot, so {path!r} was not written.", "Warning")
            continue
        figure, picture = plot_bict(tests) if name == "plot" else plot_pieces(structure), io.BytesIO()
        figure.savefig(picture, format=os.path.splitext(path)[1][1:].lower(), dpi=150)
        files[path] = picture.getvalue()
    for path, content in files.items():
        write_atomic(path, content)
        if not given["quiet"]:
            notify(path, "Wrote")

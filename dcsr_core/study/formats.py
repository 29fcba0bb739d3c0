"""A summary as plain text, Markdown and LaTeX, and the runs as CSV. Names stay text in each."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import pandas as pd
from rich.cells import cell_len

from dcsr_core.expression.export.latex import TEXT_ESCAPES
from dcsr_core.files.codec import encode
from dcsr_core.report.alignment import aligned
from dcsr_core.study.records import Record, Run
from dcsr_core.study.summary import Summary

_WIDTH = 110
_TERMINAL_TABLES = ("ranking", "gain", "scaling", "problems")
_MOST_TERMINAL_PROBLEMS = 8  # rows; a longer table by problem is left to the files
_MARKDOWN_SIGNS = re.compile(r"[\\`*_\[\]<>|&~$#!@]|(?<=\w):(?=//)|(?<=www)\.|^[-+=]\B|(?<=^\d)[.)](?= )")
_FORMULA_START = re.compile(r"^(?=\s*[-+=@])")
_LATEX_SIGNS = {
    **TEXT_ESCAPES,
    **{sign: "{" + sign + "}" for sign in "[]*"},  # at the start of a row, they would be read as part of \\
    "`": r"\textasciigrave{}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "∞": r"$\infty$",
    "²": "$^2$",
}


def as_text(summary: Summary) -> str:
    """For a terminal: the main tables, and then who won."""
    blocks = [f"{summary.title}\n{textwrap.fill(summary.setting, _WIDTH)}"]
    for table in summary.tables:
        long = table.key == "problems" and len(table.rows) > _MOST_TERMINAL_PROBLEMS
        if table.key in _TERMINAL_TABLES and not long:
            header, *rows = aligned([table.header, *table.rows], np.flatnonzero(table.numeric))
            blocks.append("\n".join([table.title, header, "-" * max(map(cell_len, [header, *rows])), *rows]))
    blocks += [textwrap.fill(finding, _WIDTH) for finding in summary.findings]
    blocks.append("\n".join(textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in summary.notes))
    return "\n\n".join(blocks).rstrip()


def as_markdown(summary: Summary) -> str:
    """Every table, with pipes."""
    prose = [summary.setting, *summary.findings, *summary.notes]
    blocks = [f"# {_markdown(summary.title)}", *map(_markdown, prose)]
    for table in summary.tables:
        rule = ["--:" if right else ":--" for right in table.numeric]
        header, *rows = ([_markdown(cell) for cell in row] for row in [table.header, *table.rows])
        lines = [f"| {' | '.join(row)} |" for row in [header, rule, *rows]]
        blocks += [f"## {table.title}", _markdown(table.caption), "\n".join(lines)]
    return "\n\n".join([*blocks, "## Environment", *map(_markdown, summary.environments)]) + "\n"


def _markdown(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", " ".join(text.split()))


def as_latex(summary: Summary) -> str:
    """Every table, to be `\\input` into a document."""
    blocks = [r"% Needs \usepackage{booktabs,longtable}."]
    for table in summary.tables:
        header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in [table.header, *table.rows])
        kinds = [
            "r" if right else "p{0.4\\linewidth}" if name == "Formula" else "l"
            for name, right in zip(table.header, table.numeric, strict=True)
        ]
        caption = rf"\caption{{{_latex(f'{table.title}. {table.caption}')}}}\label{{tab:{table.key}}} \\"
        head = [r"\toprule", header, r"\midrule"]
        opening = [r"{\footnotesize\setlength{\tabcolsep}{3pt}", rf"\begin{{longtable}}{{{''.join(kinds)}}}"]
        heads = [caption, *head, r"\endfirsthead", *head, r"\endhead"]
        blocks.append("\n".join([*opening, *heads, *rows, r"\bottomrule", r"\end{longtable}}"]))
    return "\n\n".join(blocks) + "\n"


def _latex(text: str) -> str:
    return "".join(_LATEX_SIGNS.get(sign, sign) for sign in " ".join(text.split()))


def as_frame(records: Sequence[Record]) -> pd.DataFrame:
    """A row for each run."""
    measures = [field.name for field in fields(Record) if field.name not in ("run", "pieces", "rounded")]
    rows = [{**vars(record), **encode(record.run), "outcome": record.outcome.value} for record in records]
    frame = pd.DataFrame(rows, columns=[*(field.name for field in fields(Run)), *measures])
    counts = dict.fromkeys(("evaluations", "calls", "size"), "Int64")
    verdicts = dict.fromkeys(("recovered", "exact", "false_verdict"), "boolean")
    return frame.astype(counts | verdicts)


def as_csv(frame: pd.DataFrame) -> str:
    """The frame, with an apostrophe before any text that a spreadsheet would run as a formula."""
    guarded = frame.copy()
    for column in ("problem", "engine", "formula", "detail"):
        guarded[column] = frame[column].map(lambda text: _FORMULA_START.sub("'", text), na_action="ignore")
    return guarded.to_csv(index=False, lineterminator="\n")

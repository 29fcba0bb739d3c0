"""The field's benchmark files, read as they are published.

- The Feynman Symbolic Regression Database (Udrescu and Tegmark): FeynmanEquations.csv, BonusEquations.csv.
- PMLB (Romano et al.): a folder for each data set, with NAME.tsv.gz and metadata.yaml.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from dcsr_core import limits
from dcsr_core.errors import InputError
from dcsr_core.expression.notation import written_out
from dcsr_core.expression.operators import SHORTHANDS
from dcsr_core.expression.own import from_text
from dcsr_core.expression.parser import parse
from dcsr_core.expression.tree import Expr
from dcsr_core.files.documents import read_document

_FEYNMAN_COLUMNS = ("Filename", "Formula", "v1_name", "v1_low", "v1_high")
_PMLB_PLACES = ("*.tsv*", "*/*.tsv*", "datasets/*/*.tsv*")
_PMLB_ENDINGS = (".tsv", ".tsv.gz")


def feynman_problems(path: Path) -> list[dict[str, Any]]:
    """The problems, as a suite file would give them. "# variables" is wrong in places, and is not read."""
    text = read_document(path, "Feynman file", limits.MODEL_BYTES)
    try:
        rows = list(csv.DictReader(io.StringIO(text, newline=""), restval=""))
    except csv.Error as error:
        raise InputError(f"It is not a CSV file ({error}); copy it again.") from None
    if not rows or not {*_FEYNMAN_COLUMNS} <= {*rows[0]}:
        raise InputError(
            f"A CSV suite is a file of the Feynman database, with the columns {', '.join(_FEYNMAN_COLUMNS)}. "
            "For a table of data, write table = ... and target = ... under [[problems]]."
        )
    return [_feynman_problem(row) for row in rows if row["Formula"].strip()]


def _feynman_problem(row: dict[str, str]) -> dict[str, Any]:
    variables = {}
    for key in takewhile(lambda key: row.get(f"{key}_name", "").strip(), (f"v{i}" for i in count(1))):
        try:
            ends = {end: float(row.get(f"{key}_{end}", "")) for end in ("low", "high")}
        except ValueError:
            raise InputError(
                f"{key}_low and {key}_high of {row['Filename']!r:.60} must be numbers."
            ) from None
        variables[row[f"{key}_name"].strip()] = ends
    return {"name": row["Filename"].strip(), "formula": row["Formula"], "variables": variables}


def pmlb_tables(folder: Path) -> list[tuple[str, Path, list[str]]]:
    """The name and the file of each table for regression, and what its description equates to something."""
    found = []
    for path in sorted(path for place in _PMLB_PLACES for path in folder.glob(place)):
        name, about = path.name.rpartition(".tsv")[0], path.with_name("metadata.yaml")
        if not path.name.endswith(_PMLB_ENDINGS) or path.name == "summary_stats.tsv":
            continue
        text = read_document(about, "description", limits.MODEL_BYTES) if about.is_file() else ""
        if not re.search(r"^task:\W*classification", text, re.M):
            found.append((name, path, re.findall(r"=([^=\n]+)$", text, re.M)))
    if not found:
        raise InputError("It holds no PMLB table for regression, such as NAME/NAME.tsv.gz; check the folder.")
    return found


def published_formula(text: str, names: Sequence[str]) -> Expr:
    """A formula from a description, in the built-in operators."""
    shorthands = [from_text(f"{name}(u) = {definition}") for name, definition in SHORTHANDS.items()]
    return written_out(parse(text, names, shorthands), "numpy")


def check_fetched(table: Path) -> None:
    """Refuse the placeholder that a plain clone of PMLB has for each table."""
    with suppress(OSError), open(table, "rb") as file:  # the table's reader has more to say of an OSError
        if file.read(100).startswith(b"version https://git-lfs"):
            raise InputError(f"{table.name!r} is a Git LFS pointer; fetch the tables with `git lfs pull`.")

"""Where a result goes. Paths are checked before the work starts, so that no result is lost to a typo."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

from dcsr_core.cli.records import print_json, result_record
from dcsr_core.cli.summary import print_result, print_section
from dcsr_core.cli.terminal import notify, say
from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.export import FORMATS
from dcsr_core.files.atomic import atomic_file, check_writable, write_atomic
from dcsr_core.files.exports import export_result
from dcsr_core.files.models import save_model
from dcsr_core.system import System, results_of, with_chosen

if TYPE_CHECKING:
    from dcsr_core.files.predictions import Predictions
    from dcsr_core.result import Result

_SUFFIXES = {".txt": "text", ".tex": "latex", ".py": "numpy", ".c": "c", ".h": "c"}


def check_paths(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse outputs that cannot be written, or that would overwrite an input or each other."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path}
    for path in outputs:
        if path is None:
            continue
        if path == "-":
            raise InputError("An output here must be a file, not '-'. Name one.")
        check_writable(path)
        if clash := taken.get(os.path.realpath(path)):
            raise InputError(f"{path!r} is also {clash}, and would be overwritten. Choose another path.")
        taken[os.path.realpath(path)] = "another output"


def picked(fitted: Result | System, indices: Sequence[int]) -> Result | System:
    """With these formulas of its fronts in use."""
    for own, index in zip(results_of(fitted)[::-1], indices[::-1], strict=False):
        if index >= len(own.front):
            raise InputError(f"There is no formula {index}: the front goes from 0 to {len(own.front) - 1}.")
    return with_chosen(fitted, indices if isinstance(fitted, System) else indices[-1]) if indices else fitted


def format_of(name: str | None, path: str | None) -> str:
    """The export format that is named, or else the one that the path's ending suggests."""
    if name is None:
        return _SUFFIXES.get(os.path.splitext(path or "")[1].lower(), "text")
    if name.lower() not in FORMATS:
        raise unknown("export format", name, FORMATS)
    return name.lower()


def exported(result: Result | System, form: str) -> str:
    """The formula in use, in an export format, as whole lines."""
    return export_result(result, form).rstrip("\n") + "\n"


def write_table(table: Predictions, path: str | None) -> None:
    """As CSV, to the file or else to standard output."""
    with nullcontext(sys.stdout.buffer) if path in (None, "-") else atomic_file(str(path)) as stream:
        table.write_csv(stream)
        stream.flush()


class Outputs:
    """The output flags of `fit` and `show`, checked."""

    def __init__(self, given: Mapping[str, Any], inputs: Iterable[str | None]) -> None:
        self.save, self.report = given["save"], given["report"]
        self.as_json, self.quiet, self.verbose = given["as_json"], given["quiet"], given["verbose"]
        self.exports = [_export_request(text) for text in given["exports"]]
        check_paths([self.save, self.report, *(path for _, path in self.exports)], inputs)

    def deliver(self, result: Result | System, pick_hint: str) -> None:
        """Print the result and write its files. A failure of one does not stop the others."""
        try:
            self._print(result, pick_hint)
        finally:
            self._write(result)

    def _print(self, result: Result | System, pick_hint: str) -> None:
        shown = {form: exported(result, form).rstrip("\n") for form, path in self.exports if path is None}
        if self.as_json:
            print_json({**result_record(result), "exports": shown})
            return
        print_result(result, pick_hint, self.verbose)
        for form, text in shown.items():
            say()
            print_section(f"As {form}", text.split("\n"))

    def _write(self, result: Result | System) -> None:
        jobs = [(self.save, partial(save_model, result))]
        jobs += [(path, partial(_write_export, result, form)) for form, path in self.exports]
        jobs.append((self.report, partial(_write_report, result)))
        failures = []
        for path, write in jobs:
            if path is not None:
                try:
                    write(path)
                except InputError as error:
                    failures.append(str(error))
                else:
                    if not self.quiet:
                        notify(path, "Wrote")
        if failures:
            raise InputError("\n".join(failures))


def _export_request(text: str) -> tuple[str, str | None]:
    """FORMAT, FORMAT=FILE, or a FILE whose ending tells the format."""
    name, _, path = text.partition("=")
    if not path and os.path.splitext(text)[1].lower() in _SUFFIXES:
        return format_of(None, text), text
    return format_of(name, None), os.path.expanduser(path) or None


def _write_export(result: Result | System, form: str, path: str) -> None:
    write_atomic(path, exported(result, form))


def _write_report(result: Result | System, path: str) -> None:
    from dcsr_core.report.page import report_html

    write_atomic(path, report_html(result))

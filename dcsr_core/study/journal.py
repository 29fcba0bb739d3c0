"""A study's folder: what was planned (study.json), and a line for each run that has ended (runs.jsonl)."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dcsr_core import limits
from dcsr_core.errors import InputError
from dcsr_core.files.atomic import write_atomic
from dcsr_core.files.codec import decode, encode
from dcsr_core.files.documents import read_document
from dcsr_core.study.design import Study
from dcsr_core.study.flaws import FLAWLESS
from dcsr_core.study.problem import Problem
from dcsr_core.study.records import Record, Run

FORMAT, VERSION = "dcsr-study", 2
_SINCE_VERSION_1 = {"own_operators": False, "flaws": encode(FLAWLESS)}  # as its runs were made
_MOST_CHANGES = 6  # named in a message


class Journal:
    """The runs on disk. Open one with `open_journal`.

    `operators` are those that the first runs were given. The rest get the same, though an engine's
    defaults may have changed since.
    """

    def __init__(self, folder: Path, study: Study, operators: tuple[str, ...] | None) -> None:
        self.operators = operators
        self._plan, self._lines = folder / "study.json", folder / "runs.jsonl"
        self._config = _config(study)
        self.environments: dict[str, dict[str, str]] = {}
        self.records: dict[Run, Record] = {}
        if self._plan.exists():
            self._read_plan()
        elif self._lines.exists():
            raise InputError(
                f"{str(folder)!r} has runs but no study.json; restore it, or choose another folder."
            )
        self._write_plan()
        self._read_lines()

    def add(self, record: Record, environment: dict[str, str]) -> None:
        """Put a run on disk before returning."""
        key = _digest(json.dumps(environment, sort_keys=True).encode())[:8]
        if key not in self.environments:
            self.environments[key] = environment
            self._write_plan()
        record = replace(record, environment=key)
        with open(self._lines, "ab") as file:
            file.write(json.dumps(encode(record)).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self.records[record.run] = record

    def _write_plan(self) -> None:
        plan = {
            "format": FORMAT,
            "version": VERSION,
            "config": self._config,
            "operators": self.operators,
            "environments": self.environments,
        }
        write_atomic(self._plan, json.dumps(plan, indent=1) + "\n")

    def _read_plan(self) -> None:
        name, text = repr(str(self._plan)), read_document(self._plan, "study's record", limits.MODEL_BYTES)
        try:
            plan = json.loads(text)
            found = plan["format"], plan["version"]
            if readable := found in ((FORMAT, 1), (FORMAT, VERSION)):
                changes = list(_changes(_SINCE_VERSION_1 | plan["config"], self._config))
                given = (plan["config"] if found[1] == 1 else plan)["operators"]
                if self._lines.exists():
                    self.operators = decode(tuple[str, ...] | None, given, "operators")
                self.environments = {key: dict(facts) for key, facts in plan["environments"].items()}
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{name} is damaged, or is not dcsr's; choose another folder.") from None
        if not readable:
            raise InputError(
                f"{name} has version {found[1]!r:.20} of format {found[0]!r:.40}, and this dcsr reads "
                f"up to version {VERSION} of {FORMAT!r}; upgrade dcsr, or choose another folder."
            )
        if changes and self._lines.exists():
            shown = "; ".join(changes[:_MOST_CHANGES]) + ("; ..." if len(changes) > _MOST_CHANGES else "")
            raise InputError(
                f"The study has changed since its runs in {str(self._plan.parent)!r} were made: {shown}. "
                "Undo that to resume, or choose another folder."
            )

    def _read_lines(self) -> None:
        if not self._lines.exists():
            return
        whole, end, torn = self._lines.read_bytes().rpartition(b"\n")
        for number, line in enumerate(whole.split(b"\n"), 1):
            try:
                if line.strip():
                    record = decode(Record, json.loads(line), "the run")
                    self.records[record.run] = record
            except (ValueError, RecursionError) as error:
                place = f"Line {number} of {str(self._lines)!r}"
                raise InputError(
                    f"{place} is damaged ({error}); delete it, and that run is made again."
                ) from None
        if torn:  # the writer was killed in mid-line, so that run never counted
            os.truncate(self._lines, len(whole + end))


@contextmanager
def open_journal(folder: Path, study: Study, operators: tuple[str, ...] | None) -> Iterator[Journal]:
    """The folder's journal, new or resumed. The system frees its lock however the study ends."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another study is running in {str(folder)!r}; wait, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot use {str(folder)!r} as a folder: {error.strerror}. Choose another."
        ) from None
    try:
        yield Journal(folder, study, operators)
    finally:
        lock.release()


def _config(study: Study) -> dict[str, Any]:
    """Everything that decides a run's result. The title and the files' places do not."""
    return {
        **encode(study.protocol),
        "methods": encode(study.methods),
        "seeds": encode(study.seeds),
        "noise": encode(study.noise),
        "engines": {each.name: {"solver": each.solver, "options": each.options} for each in study.engines},
        "problems": {problem.name: _definition(problem) for problem in study.problems},
    }


def _definition(problem: Problem) -> dict[str, Any]:
    data = problem.data and _digest(b"".join(part.astype("<f8").tobytes() for part in problem.data))
    return {
        "formula": encode(problem.truth),  # not as text, whose style a later dcsr may change
        "mode": problem.mode.value,
        "variables": encode(problem.variables),
        "data": data,
    }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], place: str = "") -> Iterator[str]:
    for key in {**old, **new}:
        if key not in old or key not in new:
            yield f"{place}{key} was {'added' if key in new else 'removed'}"
        elif isinstance(old[key], dict) and isinstance(new[key], dict):
            yield from _changes(old[key], new[key], f"{place}{key}.")
        elif old[key] != new[key]:
            values = f"was {json.dumps(old[key])} and is {json.dumps(new[key])}"
            yield f"{place}{key} {values if len(values) < 80 else 'differs'}"

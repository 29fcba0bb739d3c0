"""One run: warm up, fit under the clock, and measure what was found."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from dcsr_core import clock
from dcsr_core.divide.detect import detect_structure
from dcsr_core.estimator import DCSRRegressor
from dcsr_core.expression.parser import parse
from dcsr_core.expression.text import to_text
from dcsr_core.result import Result
from dcsr_core.solvers.engine import Engine
from dcsr_core.study.design import Entrant, Goal, Protocol
from dcsr_core.study.problem import Mode, Problem, Rows, Variable
from dcsr_core.study.records import Outcome, Piece, Record, Run
from dcsr_core.study.verdict import judge, relative_error

# One that divides and one that resists, so that an engine's later stages are loaded too.
_WARM_UPS = ("1.5*a*sqrt(b)/c", "sin(1.3*a*b + c)/(1 + a*exp(-b*c))")
_WARM_UP_SECONDS = 0.4
_WARM_UP_ROWS = 200
_LATE_FACTOR, _LATE_SLACK = 1.1, 1.0  # engines look at the clock only now and then
_SHOWN_DIGITS = 4


@dataclass(frozen=True)
class Trial:
    """Everything that a run needs, so that it can be sent to a machine that has none of the files."""

    run: Run
    problem: Problem
    entrant: Entrant
    engine: Engine
    protocol: Protocol

    @property
    def kind(self) -> tuple[object, ...]:
        """Trials of one kind run the same code, and share a warm-up."""
        return self.run.engine, self.run.method, self.problem.mode

    def warm_up(self) -> None:
        """Fit small problems the same way, so that imports and kernels are loaded before the clock starts."""
        variables = tuple(Variable(name, 0.5, 3.0) for name in "abc")
        for formula in _WARM_UPS:
            problem = Problem("warm-up", variables, parse(formula, list("abc")), mode=self.problem.mode)
            rows = problem.split(_WARM_UP_ROWS, self.run.noise, 0)[0]
            if self.run.method.divide:  # a short fit may end before it has tried to divide
                given = (problem.values, problem.bounds) if problem.mode is Mode.FUNCTION else rows
                detect_structure(*given, divide=self.run.method.divide, random_state=0)
            # Options may suit the study's problems alone. A real fault shows again in the run itself.
            with suppress(Exception):
                _fit(self._model(problem).set_params(max_time=_WARM_UP_SECONDS), problem, rows)

    def fit(self) -> tuple[Result, Record]:
        """The fit's result, and a record of what it cost."""
        rows = self._rows[0]
        model = self._model(self.problem)
        started, wall, cpu = clock.now(), time.perf_counter(), time.process_time()
        result = _fit(model, self.problem, rows)
        seconds = clock.now() - started
        compiling = time.perf_counter() - wall - seconds
        allowed = self.protocol.budget.max_time
        late = allowed is not None and seconds > _LATE_FACTOR * allowed + _LATE_SLACK
        return result, Record(
            self.run,
            Outcome.LATE if late else Outcome.FINISHED,
            seconds=seconds,
            cpu_seconds=max(time.process_time() - cpu - compiling, 0.0),
            **vars(result.timings),
            evaluations=result.evaluations,
            calls=result.structure.calls,
            stop=result.stop.value,
            detail=" ".join(result.notes),
        )

    def score(self, result: Result, record: Record) -> Record:
        """The record, with what is known of the formula."""
        given, test = self._rows
        found = result.formula.expression
        verdict = None if self.problem.truth is None else judge(self.problem, found)
        test_error, target = relative_error(found, test), self.protocol.budget.target_error
        if self.protocol.solved is Goal.TARGET_ERROR and target is not None:
            seen = test if self.problem.mode is Mode.FUNCTION else given
            solved = min(relative_error(found, seen), result.formula.error) <= target
        else:
            solved = verdict.recovered if verdict else target is not None and test_error <= target
        return replace(
            record,
            solved=bool(solved) and record.outcome is Outcome.FINISHED,
            **(vars(verdict) if verdict else {}),
            test_error=test_error,
            size=found.size,
            formula=to_text(found, result.names),
            rounded=to_text(found, result.names, _SHOWN_DIGITS),
            pieces=tuple(
                Piece(each.inputs, each.formula or "", each.seconds)
                for each in result.structure.pieces
                if each.seconds  # the others were read off the formula afterwards
            ),
        )

    @cached_property
    def _rows(self) -> tuple[Rows, Rows]:
        return self.problem.split(self.protocol.rows, self.run.noise, self.run.seed)

    def _model(self, problem: Problem) -> DCSRRegressor:
        anchors = {each.name: each.anchor for each in problem.variables if each.anchor is not None}
        return DCSRRegressor(
            solver=self.engine,
            solver_options=self.entrant.options or None,
            divide=self.run.method.divide,
            random_state=self.run.seed,
            n_jobs=1,
            operators=self.protocol.operators,
            anchors=anchors or None,
            **vars(self.protocol.budget),
        )


def _fit(model: DCSRRegressor, problem: Problem, rows: Rows) -> Result:
    if problem.mode is Mode.FUNCTION:
        model.fit_function(problem.values, problem.bounds, vectorized=True)
    else:
        model.fit(pd.DataFrame(rows[0], columns=problem.names), pd.Series(rows[1], name=problem.target))
    return model.result_

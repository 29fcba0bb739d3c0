"""One run: warm up, fit under the clock, and measure what was found."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dcsr_core import clock
from dcsr_core.divide.detect import detect_structure
from dcsr_core.estimator import DCSRRegressor
from dcsr_core.expression.parser import parse
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.result import Stop
from dcsr_core.solvers.engine import Engine
from dcsr_core.solvers.task import Task
from dcsr_core.study.bare import solve_bare
from dcsr_core.study.design import Budget, Entrant, Goal, Protocol
from dcsr_core.study.problem import Mode, Problem, Rows, Variable
from dcsr_core.study.records import Method, Outcome, Piece, Record, Run
from dcsr_core.study.verdict import judge, overclaims, relative_error

# One that divides and one that resists, so that an engine's later stages are loaded too.
_WARM_UPS = ("1.5*a*sqrt(b)/c", "sin(1.3*a*b + c)/(1 + a*exp(-b*c))")
_WARM_UP_SECONDS = 0.4
_WARM_UP_ROWS = 200
_LATE_FACTOR, _LATE_SLACK = 1.1, 1.0  # engines look at the clock only now and then
_SHOWN_DIGITS = 4


@dataclass(frozen=True)
class Answer:
    """A fit's formula, the error that the fit itself gave it, and the record so far."""

    formula: Expr
    error: float
    record: Record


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
                self._solve(problem, rows, replace(self.protocol.budget, max_time=_WARM_UP_SECONDS))

    def fit(self) -> Answer:
        """The fit's answer, with what it cost."""
        rows = self._rows[0]
        started, wall, cpu = clock.now(), time.perf_counter(), time.process_time()
        answer = self._solve(self.problem, rows, self.protocol.budget)
        seconds = clock.now() - started
        compiling = time.perf_counter() - wall - seconds
        allowed = self.protocol.budget.max_time
        late = allowed is not None and seconds > _LATE_FACTOR * allowed + _LATE_SLACK
        record = replace(
            answer.record,
            outcome=Outcome.LATE if late else Outcome.FINISHED,
            seconds=seconds,
            cpu_seconds=max(time.process_time() - cpu - compiling, 0.0),
        )
        return replace(answer, record=record)

    def score(self, answer: Answer) -> Record:
        """The record, with what is known of the formula."""
        (given, test), found, record, problem = self._rows, answer.formula, answer.record, self.problem
        verdict = None if problem.truth is None else judge(problem, found, given)
        test_error, target = relative_error(found, test), self.protocol.budget.target_error
        if self.protocol.solved is Goal.TARGET_ERROR and target is not None:
            seen = test if problem.mode is Mode.FUNCTION else given
            solved = min(relative_error(found, seen), answer.error) <= target
        else:
            solved = verdict.recovered if verdict else target is not None and test_error <= target
        if verdict and record.quality and problem.data is None:  # a file's own noise is not known
            deviations = self.protocol.flaws.deviations(test[1], self.run.noise)
            false = not verdict.exact and overclaims(found, record.quality, test, deviations)
            record = replace(record, false_verdict=false)
        return replace(
            record,
            solved=bool(solved) and record.outcome is Outcome.FINISHED,
            **(vars(verdict) if verdict else {}),
            test_error=test_error,
            size=found.size,
            formula=to_text(found, problem.names),
            rounded=to_text(found, problem.names, _SHOWN_DIGITS),
        )

    @cached_property
    def _rows(self) -> tuple[Rows, Rows]:
        return self.problem.split(self.protocol.rows, self.run.noise, self.run.seed, self.protocol.flaws)

    def _solve(self, problem: Problem, rows: Rows, budget: Budget) -> Answer:
        return (self._bare if self.run.method is Method.BARE else self._framed)(problem, rows, budget)

    def _framed(self, problem: Problem, rows: Rows, budget: Budget) -> Answer:
        anchors = {each.name: each.anchor for each in problem.variables if each.anchor is not None}
        model = DCSRRegressor(
            solver=self.engine,
            solver_options=self.entrant.options or None,
            divide=self.run.method.divide,
            random_state=self.run.seed,
            n_jobs=1,
            operators=self.protocol.operators,
            anchors=anchors or None,
            **vars(budget),
        )
        if problem.mode is Mode.FUNCTION:
            model.fit_function(problem.values, problem.bounds, vectorized=True)
        else:
            model.fit(pd.DataFrame(rows[0], columns=problem.names), pd.Series(rows[1], name=problem.target))
        result = model.result_
        record = Record(
            self.run,
            Outcome.FINISHED,
            **vars(result.timings),
            evaluations=result.evaluations,
            calls=result.structure.calls,
            stop=result.stop.value,
            quality=result.formula.quality.value,
            detail=" ".join(result.notes),
            pieces=tuple(
                Piece(each.inputs, each.formula or "", each.seconds)
                for each in result.structure.pieces
                if each.seconds  # the others were read off the formula afterwards
            ),
        )
        return Answer(result.formula.expression, result.formula.error, record)

    def _bare(self, problem: Problem, rows: Rows, budget: Budget) -> Answer:
        """An engine cannot call a function, so it gets rows of one."""
        rng, called = np.random.default_rng(self.run.seed), problem.mode is Mode.FUNCTION
        order = rng.permutation(len(rows[1]))[: budget.max_calls if called else None]
        task = Task(
            X=rows[0][order],
            y=rows[1][order],
            operators=self.engine.choose_operators(self.protocol.operators)[0],
            options=self.engine.make_options(self.entrant.options),
            seconds=budget.max_time or math.inf,
            evaluations=budget.max_evaluations,
            target_error=budget.target_error or Task.target_error,
            rng=rng,
        )
        formula, failure = solve_bare(self.engine, task)
        error = relative_error(formula, (task.X, task.y))
        unsolved = Stop.TIME if task.seconds_left <= 0 else Stop.EVALUATIONS
        record = Record(
            self.run,
            Outcome.FINISHED,
            evaluations=task.spent,
            calls=len(order) * called,
            stop=(Stop.SOLVED if error <= task.target_error else unsolved).value,
            detail=str(failure or ""),
        )
        return Answer(formula, error, record)

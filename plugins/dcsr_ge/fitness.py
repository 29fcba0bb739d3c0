"""From a sentence of the grammar to a formula with tuned constants, and its error."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcsr_core import Expr, InputError, Task, evaluate, fit_constants, parse
from dcsr_ge.options import GEOptions

_MEMORY = 100_000  # sentences whose score is remembered
_CONSTANT_COST = 2  # extra nodes in selection: a tuned constant can fit what a symbol cannot


class Scored(NamedTuple):
    """A formula and its error on the search's rows. Lower `fitness` is better."""

    fitness: float
    error: float
    size: int
    formula: Expr


class Scorer:
    """Scores sentences on the first rows of a task."""

    def __init__(self, task: Task, options: GEOptions) -> None:
        rows = options.rows
        self._sample = replace(task, X=task.X[:rows], y=task.y[:rows], weights=task.weights[:rows])
        self._options = options
        self.known: dict[str, Scored | None] = {}

    def score(self, sentence: str) -> Scored | None:
        """None if it is no formula over the task's columns, is too large, or is undefined on some row."""
        if sentence not in self.known:
            if len(self.known) >= _MEMORY:
                self.known.clear()
            self.known[sentence] = self._score(sentence)
        return self.known[sentence]

    def _score(self, sentence: str) -> Scored | None:
        sample, options = self._sample, self._options
        try:
            formula = parse(sentence)
            values = evaluate(formula, sample.X)
        except InputError:
            return None
        if formula.size > options.max_size or not math.isfinite(error := sample.error(values)):
            return None
        if options.tuning_steps and error > sample.target_error and formula.constants:
            tuned = self._tuned(formula, values)
            if (lower := sample.error(tuned)) < error:
                formula, error = tuned, lower
        floor = max(error, sample.target_error, math.ulp(1.0))  # among exact formulas, size decides
        size = formula.size + _CONSTANT_COST * len(formula.constants)
        return Scored(math.log(floor) + size * math.log1p(options.parsimony), error, size, formula)

    def _tuned(self, formula: Expr, values: np.ndarray) -> Expr:
        X, y, weights = self._sample.X, self._sample.y, self._sample.weights
        with np.errstate(all="ignore"):
            centre = weights @ values / len(y)
            weighted = weights * (values - centre)
            scale = weighted @ y / (weighted @ (values - centre))
            line = formula * scale + (weights @ y / len(y) - scale * centre)
        tuned = fit_constants(line, X, y, weights, steps=self._options.tuning_steps)[0].args[0].args[0]
        return tuned if all(map(math.isfinite, tuned.constants)) else formula

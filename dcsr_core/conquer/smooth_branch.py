"""A table's smooth model being pursued: each of its series is a piece.

A formula that fits as well as its series takes that one's place. The model is then refitted, with the terms
that this frees, so the other pieces' rows get cleaner. A formula that those rows refute is opened again.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dcsr_core.conquer.branch import Branch
from dcsr_core.conquer.problem import Problem
from dcsr_core.conquer.smooth_piece import SmoothPiece
from dcsr_core.divide.smooth import SmoothSplit
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.smooth.growth import fitted, grown
from dcsr_core.targets.smooth.judging import judged
from dcsr_core.targets.smooth.model import REAL_WORTH, Model
from dcsr_core.targets.smooth.parts import Closed, Series
from dcsr_core.targets.smooth.search import divided, most_terms
from dcsr_core.targets.target import NUMERICAL_FAULTS, Spent

_STEPS = 20
_UNSEEN = 0.02  # with a larger interaction possible, the undivided search keeps its full share
_NARROW = 3  # columns
_WORST = 0.3  # of the largest correction. One formula's misfit biases the others, which then seem off too


def next_branch(problem: Problem) -> Branch | None:
    """A branch for the problem's likeliest untried split, if it has one now."""
    if (found := problem.next_split()) is None:
        return None
    split, view = found
    return SmoothBranch(problem, split) if isinstance(split, SmoothSplit) else Branch(problem, split, view)


class SmoothBranch(Branch):
    """`parts` has a piece for each series of the model, by its place, and keeps it once it has a formula."""

    split: SmoothSplit
    complete = ready = True
    speculative = False
    pieces_finished = False  # under noise, a better formula for one of them is the likeliest gain

    def __init__(self, parent: Problem, split: SmoothSplit) -> None:
        super().__init__(parent, split)
        self._model, self._most, self._budget = (
            split.model,
            most_terms(split.model.rows),
            parent.context.budget,
        )
        self.parts: dict[int, SmoothPiece] = {}
        self._turns = 0
        self._searched: tuple[Model, list[int]] = split.model, []

    @property
    def certain(self) -> bool:
        """A wide part that lacks only one column is hardly easier than the whole."""
        widest = max(len(own.columns) for own in self._model.parts)
        return self.split.unseen < _UNSEEN and widest <= max(_NARROW, self._model.rows.width - 2)

    @property
    def guessed(self) -> bool:
        """It is in doubt, and can fall behind, once a formula fits as well as the smooth model did."""
        return self._parent.smooth is False

    @property
    def vagueness(self) -> int:
        return int(not self.certain)

    @property
    def pieces(self) -> list[Problem]:
        return [each for own in self.parts.values() for each in (own.problem, own.on_residuals) if each]

    @property
    def unsolved(self) -> set[int]:
        """The columns of the parts whose formula is not close, but for a column that they share."""
        parts = (own.series for own in self.parts.values() if not own.close)
        return {column for own in parts for column in own.columns if column != own.shared}

    def stages(self) -> Iterator[list[Problem]]:
        self._turns += 1
        try:
            with self._budget.phase("t1"):
                self._reopen()
                due = set(self._open() or self.parts) & set(self.parts)
                for i in due:
                    self.parts[i].search_on()
            while (yield from self._pass(due, hubs=False)):
                if not self._open() and not self._model.rows.is_exact(self._model.values):
                    with self._budget.phase("t1"):
                        self._reopen()
            # What a shared column does alone is only a guess, until the parts that share it are closed.
            yield from self._pass(due, hubs=True)
        except Spent:
            return
        except NUMERICAL_FAULTS:
            self.failed = True

    def formulas(self) -> Iterator[Expr]:
        with suppress(*NUMERICAL_FAULTS):
            self._rank()
            yield self._with_formulas(self._open()).formula()

    def _pass(self, due: set[int], hubs: bool) -> Generator[list[Problem], None, bool]:
        """Search the parts that are `due`, or have cleaner rows. True if that closed one."""
        with self._budget.phase("t1"):
            sharing = [i for i in self._open() if self._series(i).shared is not None]
            columns = [[self._series(i).shared] for i in sharing]
            model = self._with_formulas(sharing if hubs else [])
            these = [i for i, own in enumerate(model.parts) if (own.columns in columns) == hubs]
            due |= {i for i in these if i in self._open() and self._piece(i, model).renew(model, i)}
            if len(last := self._open()) == 1 < len(self.parts):
                due |= {i for i in last if i in these and self.parts[i].take_residuals(model, i)}
            now = [i for i in these if i in due and i in self.parts]
            due -= set(now)
        self._searched = model, now
        for stage in zip(*(self.parts[i].stages(self._turns == 1) for i in now), strict=True):
            yield [own for own in stage if own is not None and not own.solved]
        with self._budget.phase("t1"):
            self._rank()
            if hubs or not (closed := [i for i in now if self.parts[i].close]):
                return False
            self._model = self._with_formulas(closed)
            self._refit()
        return True

    def _open(self) -> list[int]:
        return [i for i, own in enumerate(self._model.parts) if isinstance(own, Series) and own.columns]

    def _series(self, i: int) -> Series:
        part = self._model.parts[i]
        return part if isinstance(part, Series) else self.parts[i].series

    def _piece(self, i: int, model: Model) -> SmoothPiece:
        series = model.parts[i]
        assert isinstance(series, Series)
        if i not in self.parts:
            self.parts[i] = SmoothPiece(self._parent, self.split, series)
        self.parts[i].series = series
        return self.parts[i]

    def _rank(self) -> None:
        (model, searched), self._searched = self._searched, (self._model, [])
        for i in searched:
            self.parts[i].rank(model, i)

    def _with_formulas(self, which: list[int]) -> Model:
        """The model, refitted with these parts' best formulas so far."""
        model, which = (
            self._model,
            [i for i in which if i in self.parts and self.parts[i].formula is not None],
        )
        for i in which:
            model = model.with_part(i, self.parts[i].closed(model))
        hubs = [[self.parts[i].series.shared] for i in which]
        for i, part in enumerate(model.parts):
            if isinstance(part, Series) and part.columns in hubs:  # it takes up the formulas' gauges
                model = model.with_part(i, part.complete())
        return fitted(model, _STEPS) if which else model

    def _refit(self) -> None:
        if self._open():
            fit = judged(grown(self._model, self._most, self._budget.deadline_passed))
            self._model = model = divided(fit, self._most, self._budget.deadline_passed).model
            self.parts = {
                i: own for i, own in self.parts.items() if own.series.columns == model.parts[i].columns
            }

    def _reopen(self) -> None:
        """Give each formula a series to correct it, and keep those that turn out to be needed."""
        model = trial = self._model
        if not (shut := {i: own for i, own in enumerate(model.parts) if isinstance(own, Closed)}):
            return
        for i, formula in shut.items():
            series = self._series(i).complete() if len(formula.columns) == 1 else self._series(i)
            trial = trial.with_part(i, replace(series, numbers=0 * series.numbers, base=formula))
        trial = grown(trial, self._most, self._budget.deadline_passed)
        sizes = {i: np.std(trial.levers[i] * (trial.parts[i].values - own.values)) for i, own in shut.items()}
        refuted = [
            i for i in shut if sizes[i] > _WORST * max(sizes.values()) and trial.worth(i).sum() > REAL_WORTH
        ]
        hubs = [[self._series(i).shared] for i in refuted]
        for i, formula in shut.items():
            if i in refuted or formula.columns in hubs:
                self.parts[i].refute()
            else:
                trial = trial.with_part(i, formula)
        if refuted:
            self._model = trial
            self._refit()

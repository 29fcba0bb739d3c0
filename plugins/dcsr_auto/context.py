"""What the stages of one search share: its rows, its budget, and what it has found."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from dcsr_auto.sample import Floats, Ints, Sample, Units
from dcsr_auto.terms.enumeration import is_allowed
from dcsr_auto.terms.pools import Pools
from dcsr_core import Expr, Front, Programs, Task, cost, polish

EXACT = 1e-9  # a target below this asks for the formula itself, not for a fit to within noise
_ROUNDING = 1e-13  # errors below this differ only by how sums were rounded
_MOST_ROWS = 3000  # for confirming; the core refits on all
_CANDIDATE_WORK = 150  # evaluations that building a formula as a tree is worth
_SHORT = (
    24.0  # nats beyond those of its columns; a longer formula may be a series that only imitates the truth
)
_PATIENCE = 2000  # evaluations spent looking for a shorter one, for each nat of such a formula
_NEIGHBOURS = 6
_ARITHMETIC = ("add", "sub", "mul", "div")
_SEARCHED_FOR_PARTS, _PARTS, _LARGEST_PART = 6, 6, 9
_RIVAL, _MOST_RIVALS = 3.0, 25  # times the least loss: under noise, such formulas are compared on all rows
_PRICE = 0.07  # of a nat, in the log of the loss, when choosing formulas to build on


class Finished(Exception):
    """The budget is spent, or the target met."""


class SearchContext:
    """Stages search on `sample`, a few of the rows. What fits there is confirmed on `everything`, for the front.

    The budget is in evaluations: the work of computing a short formula on a few dozen rows.
    """

    def __init__(self, task: Task, front: Front, budget: float, rows: int | None) -> None:
        self.task, self.front, self.budget, self.units = task, front, budget, Units(task.X, task.y)
        self.operators, self.target = tuple(task.operators), max(task.target_error, _ROUNDING)
        X, y = task.X[:_MOST_ROWS] / self.units.columns, task.y[:_MOST_ROWS] / self.units.target
        self.everything = Sample(X, y, task.weights[:_MOST_ROWS])
        self.rough = front.best.expression.size > 1 and front.is_rough
        self.noisy = self.rough and front.may_be_noise
        self.few_rows, self.many_rows = rows or 32 + 8 * (X.shape[1] > 4), rows or _noisy_rows(budget)
        count = rows or max(min(32 + 16 * X.shape[1], 128), 4 * X.shape[1], self.many_rows * self.noisy)
        self.sample = self.everything.draw(count, task.rng)
        self.sample_target = 10 * self.target if self.target < EXACT else self.target
        self.terms = Pools(self.sample, self.operators, budget, self.charge)
        self.limit, self.least_loss, self.met = math.inf, 1.0, False
        # Asked again although a hint meets the target, the core must want something shorter or truer.
        self._patient = front.least_error() <= task.target_error
        self._start, self._end = task.spent, task.spent + budget
        self._found: dict[
            Expr, tuple[float, Sequence[int]]
        ] = {}  # each formula's loss, and its free constants

    @property
    def used(self) -> float:
        """The share of the budget that is spent."""
        return (self.task.spent - self._start) / self.budget

    @property
    def best(self) -> Expr:
        """The front's best formula, in the search's units."""
        return self.units.inward(self.front.best.expression) / self.units.target

    def residuals(self) -> Floats:
        """What that leaves of `everything`, weighted."""
        return (self.everything.y - self.everything.values(self.best)) * self.everything.sqrt_weights

    @cached_property
    def roughness(self) -> Floats:
        """For each of `everything`, how much the residuals differ among its neighbours."""
        rows, residuals = self.everything, self.residuals()
        places = np.nan_to_num(rows.columns.T / rows.columns.std(axis=1), posinf=0.0, neginf=0.0)
        near = KDTree(places).query(places, min(_NEIGHBOURS, rows.count), eps=1.0)[1].reshape(rows.count, -1)
        self.charge(rows.count * 2 * min(rows.width, 8))
        return np.abs(residuals[near] - residuals[:, None]).mean(axis=1)[near].mean(axis=1)

    def charge(self, evaluations: float) -> None:
        self.task.spend(int(evaluations))

    def check(self) -> None:
        if self.task.spent >= self._end or self.task.exhausted:
            raise Finished

    def offer(self, candidates: Iterable[Expr]) -> None:
        """Fit candidates, each right only up to scale and offset. One that meets the target is confirmed."""
        self.check()
        proposed: dict[Expr, None] = {}
        with suppress(Finished):  # what a stage has proposed when the budget ends is still worth its fit
            for candidate in candidates:
                proposed[candidate] = None
        met = [own for own, loss in self.fit(list(proposed)) if loss <= self.sample_target**2]
        if met:
            self._keep(sorted(met, key=lambda own: own.size)[:2])

    def fit(self, formulas: Sequence[Expr]) -> list[tuple[Expr, float]]:
        """Those that are allowed and explain something, with their constants fitted, and their losses."""
        formulas = [own for own in formulas if own.variables and is_allowed(own, self.operators)]
        free = list(map(free_constants, formulas))
        programs = Programs.of(formulas, free)
        losses = programs.fit(self.sample.rows, 30, 1e-4) if formulas else np.empty(0)
        self.charge(len(formulas) * _CANDIDATE_WORK + self.sample.work(programs))
        fitted = {
            programs.formula(p): (float(losses[p]), free[p]) for p in np.flatnonzero(losses < 1).tolist()
        }
        self._found |= fitted
        self.least_loss = float(losses.min(initial=self.least_loss))
        return [(own, loss) for own, (loss, _) in fitted.items()]

    def seeds(self, count: int) -> list[tuple[Expr, Sequence[int]]]:
        """The best formulas to build on, with their free constants: the stages', and the front's."""
        if not count:
            return []
        known = [self.units.inward(own) for own in self.front.candidates() if own.variables]
        self.charge(60 * (count + len(known)))
        return [(own, self._found[own][1]) for own in self._ranked(count)] + [
            (f, free_constants(f)) for f in known
        ]

    def parts(self) -> list[Expr]:
        """The combinations of columns that recur inside the best formulas, without their coefficients."""
        counts: Counter[Expr] = Counter()
        for formula in {*self._ranked(_SEARCHED_FOR_PARTS), *map(self.units.inward, self.front.candidates())}:
            bare = formula.fold(_without_coefficient).nodes()
            inside = {
                part
                for node in bare
                if node.op not in _ARITHMETIC
                for arg in node.args
                for part in arg.nodes()
            }
            for part in set(bare):
                plain = not free_constants(part) and 2 < part.size <= _LARGEST_PART
                counts[part] += plain * (1 + 2 * (part in inside))
        self.charge(100 * len(counts) ** 0.5)
        return sorted(+counts, key=lambda part: (-counts[part], repr(part)))[:_PARTS]

    def confirm(self, programs: Programs, costs: Ints) -> None:
        """Refit formulas on all rows, and hand the front those that might improve it."""
        if not len(costs):
            return
        errors = np.sqrt(programs.fit(self.everything.rows, 6, 1e-4))
        self.charge(self.everything.work(programs))
        lengths = self.everything.count * np.log(np.maximum(errors, self.target)) + 1.5 * costs
        bars = np.minimum.accumulate(np.r_[1.0, np.maximum(errors, self.target)])[:-1]
        better = [
            p
            for p in np.flatnonzero(errors < bars).tolist()
            if errors[p] < self.front.least_error(programs.lengths[p] + 4)
        ]
        chosen = {*better, *np.argsort(lengths)[: 1 + 9 * self.rough].tolist()}
        self._keep([programs.formula(p) for p in sorted(chosen) if errors[p] < 1])

    def close(self) -> None:
        """Hand the front the best of what the stages found."""
        if not self.met:
            free = [(own, self._found[own][1]) for own in sorted(self._found, key=lambda own: own.size)]
            free = (
                [pair for pair in free if self._found[pair[0]][0] < _RIVAL * self.least_loss]
                if self.rough
                else []
            )
            self._keep(self._ranked(3))
            costs = np.array([cost(own, self.sample.width) for own, _ in free])
            order = np.argsort(costs, kind="stable")[:_MOST_RIVALS].tolist()
            self.confirm(Programs.of([free[p][0] for p in order], [free[p][1] for p in order]), costs[order])

    def _ranked(self, count: int) -> list[Expr]:
        """By loss and size. Description length would take a misfit for noise, and so favour one more term."""
        noise = 0.96 * self.least_loss * self.noisy
        merits = {
            own: math.log(max(loss - noise, 1e-30)) + 2 * _PRICE * own.size
            for own, (loss, _) in self._found.items()
        }
        return sorted(merits, key=merits.__getitem__)[:count]

    def _keep(self, formulas: Sequence[Expr]) -> None:
        self.charge(len(formulas) * (200 + self.everything.count / 10))
        changed, best = self.front.offer(map(self.units.outward, formulas)), self.front.best
        if not changed or best.error > self.target:
            return
        self.met, formula = True, best.expression
        if _excess(formula, self.sample.width) > _SHORT:
            formula = polish(formula, self.task.likelihood).expression
            self.charge(100 * best.expression.size)
            self.front.offer([formula] * is_allowed(formula, self.operators))
        excess, self.limit = _excess(formula, self.sample.width), cost(formula, self.sample.width)
        if not self._patient:
            short = _SHORT if self.target < EXACT else _SHORT / 2
            self._end = min(self._end, self.task.spent + (excess > short) * _PATIENCE * excess)


def _without_coefficient(node: Expr, operands: list[Expr]) -> Expr:
    if node.op in ("mul", "div") and operands[1].op == "const":
        return operands[0]
    return operands[1] if node.op == "mul" and operands[0].op == "const" else node.with_operands(operands)


def free_constants(formula: Expr) -> list[int]:
    """All but small multiples of a sixth, which a stage wrote on purpose."""
    return [i for i, value in enumerate(formula.constants) if 6 * value % 1 or not 0 < abs(value) <= 8]


def _excess(formula: Expr, width: int) -> float:
    """The cost beyond that of a weighted sum of its columns, which hardly any formula of them is under."""
    return cost(formula, width) - len(formula.variables) * (cost(Expr.variable(0), width) + 3)


def _noisy_rows(budget: float) -> int:
    """Noise calls for more rows, and a longer search can afford them."""
    return 32 * int(min(max(budget**0.35 / 24, 2), 12))

"""Every formula that the stages of one search have fitted, and what they have in common."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dcsr_auto.sample import Sample
from dcsr_core import Expr, Programs

_STEPS, _TOLERANCE = 30, 1e-4
_NODE_PRICE = 0.14  # in the log of the loss, when choosing formulas to build on
NOISE_SHARE = 0.96  # of the least loss so far, taken to be beyond any formula
_ARITHMETIC = ("add", "sub", "mul", "div")
_PARTS, _LARGEST_PART = 6, 9  # so many are kept, of up to so many nodes
_LARGEST_CALL = 14
_INSIDE = 3  # what a part counts for inside a function, against 1 elsewhere


class Archive:
    """`losses` are on the sample."""

    def __init__(self, sample: Sample, noisy: bool) -> None:
        self._sample, self._noisy = sample, noisy
        self.losses: dict[Expr, float] = {}
        self.least_loss = 1.0

    def fit(
        self, formulas: Sequence[Expr], admits: Callable[[Expr], bool]
    ) -> tuple[dict[Expr, float], float]:
        """Fit and keep formulas. Return those that explain something, with their losses; and the work."""
        programs = as_programs(formulas)
        losses = programs.fit(self._sample.rows, _STEPS, _TOLERANCE)
        fitted = {programs.formula(p): float(losses[p]) for p in np.flatnonzero(losses < 1).tolist()}
        fitted = {own: loss for own, loss in fitted.items() if admits(own)}
        self.losses |= fitted
        self.least_loss = min([self.least_loss, *fitted.values()])
        return fitted, self._sample.work(programs)

    def records(self) -> list[Expr]:
        """Those with a lower loss than any shorter one, shortest first."""
        records: list[Expr] = []
        for formula in sorted(self.losses, key=lambda own: (own.size, self.losses[own])):
            records += [formula] * (not records or self.losses[formula] < self.losses[records[-1]])
        return records

    def best(self, count: int) -> list[Expr]:
        """By loss and size. Description length would take a misfit for noise, and favour one more term."""
        noise = NOISE_SHARE * self.least_loss * self._noisy

        def merit(formula: Expr) -> float:
            return math.log(max(self.losses[formula] - noise, 1e-30)) + _NODE_PRICE * formula.size

        return sorted(self.losses, key=merit)[:count]


def free_constants(formula: Expr) -> list[int]:
    """All but small multiples of a sixth, which a stage wrote on purpose."""
    return [i for i, value in enumerate(formula.constants) if 6 * value % 1 or not 0 < abs(value) <= 8]


def as_programs(formulas: Sequence[Expr]) -> Programs:
    return Programs.of(formulas, list(map(free_constants, formulas)))


def recurring_parts(formulas: Iterable[Expr]) -> list[Expr]:
    """The combinations of columns that recur inside formulas, without their coefficients."""
    counts: Counter[Expr] = Counter()
    for formula in dict.fromkeys(formulas):
        nodes = formula.fold(_without_coefficient).nodes()
        inside = {part for node in nodes if node.op not in _ARITHMETIC for part in node.nodes()[:-1]}
        for part in dict.fromkeys(nodes):
            if 2 < part.size <= _LARGEST_PART and part.variables and not free_constants(part):
                counts[part] += _INSIDE if part in inside else 1
    return [part for part, _ in counts.most_common(_PARTS)]


def functions_in(formulas: Iterable[Expr]) -> list[Expr]:
    """The first few short calls of a function in the formulas, with their constants."""
    calls = (node for own in formulas for node in own.nodes() if len(node.args) == 1 and node.variables)
    chosen = [node for node in calls if node.op not in ("neg", "square") and 2 < node.size <= _LARGEST_CALL]
    return list({own.with_constants([0.0] * own.size): own for own in reversed(chosen)}.values())[-_PARTS:]


def _without_coefficient(node: Expr, operands: list[Expr]) -> Expr:
    if node.op in ("mul", "div") and operands[1].op == "const":
        return operands[0]
    return operands[1] if node.op == "mul" and operands[0].op == "const" else node.with_operands(operands)

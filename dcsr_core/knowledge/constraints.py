"""Shape constraints over a box: increasing, decreasing, positive and finite.

During a search they are tested on sampled lines through the box. The formulas that are reported are then put
to interval branch and bound, which proves a constraint, finds a point that breaks it, or gives up.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.derivative import derivative
from dcsr_core.expression.notation import written_out
from dcsr_core.expression.operators import OwnName
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.knowledge.intervals import bounds
from dcsr_core.known import Check, Proof

_DIRECTIONS = {"increasing": 1.0, "decreasing": -1.0}
_OF_TARGET = ("positive", "finite")
_LINES, _STEPS = 16, 48  # of the samples: lines along a column, and points on each
_MOST_BOXES, _MOST_HALVINGS = 2048, 60
_MOST_NODES = 3000  # of a derivative, beyond which a proof is not tried
SLOPE_STEP = 1e-5  # of a column's range
_FLAT = 1e-12  # of a formula's values: a smaller fall is rounding error
_POLE = 1e8  # times the largest sampled value


class Constraints:
    """`wanted` pairs a column's number, or None for the target, with a word. The box is `low` to `high`."""

    def __init__(
        self,
        given: Mapping[str, Any],
        names: Sequence[str],
        target: str,
        ranges: Sequence[tuple[float, float]],
    ) -> None:
        self.wanted: list[tuple[int | None, str]] = []
        self.texts: dict[str, str] = {}
        self._names, self._target, (self.low, self.high) = names, target, np.array(ranges, dtype=float).T
        for name, value in given.items():
            if name not in (*names, target, "y"):
                raise unknown("name in constraints:", name, [*names, target])
            column, (words, span) = names.index(name) if name in names else None, _read(name, value)
            self.texts[name] = " ".join([*words, *([f"{span[0]!r}:{span[1]!r}"] if span else [])])
            for word in words:
                if word not in (*_DIRECTIONS, *_OF_TARGET):
                    raise unknown("constraint", word, [*_DIRECTIONS, *_OF_TARGET])
                if (column is None) != (word in _OF_TARGET):
                    home = f"the target, {target!r}" if word in _OF_TARGET else "the input that is raised"
                    raise InputError(f"The constraint {word!r} goes under {home}; not under {name!r}.")
                self.wanted.append((column, word))
            if set(_DIRECTIONS) <= set(words):
                raise InputError(f"The target cannot both rise and fall with {name!r}; keep one.")
            if span and column is None:
                raise InputError(f"A range widens the box of the inputs, and {name!r} is the target.")
            if span:
                self.low[column], self.high[column] = (
                    min(self.low[column], span[0]),
                    max(self.high[column], span[1]),
                )
        self.wanted = list(dict.fromkeys(self.wanted)) or [(None, "finite")]
        self._checked: dict[Expr, list[Proof]] = {}
        self._points = {column: self._sampled(column) for column, _ in self.wanted}

    def hold(self, formula: Expr, final: bool = True) -> bool:
        """Whether all of them hold on the samples.

        Unless its offset is `final`, it passes as positive if it goes no further below 0 than above.
        """
        return all(self._holds(formula, column, word, final) for column, word in self.wanted)

    def checks(self, formulas: Sequence[Expr]) -> tuple[Check, ...]:
        """How well each is established for the worst of these formulas."""
        for formula in set(formulas) - self._checked.keys():
            self._checked[formula] = [self._proof(formula, *wanted) for wanted in self.wanted]
        proofs = zip(*map(self._checked.__getitem__, formulas), strict=True)
        return tuple(
            Check(
                self._target if column is None else self._names[column], word, max(own, key=list(Proof).index)
            )
            for (column, word), own in zip(self.wanted, proofs, strict=True)
        )

    def inequalities(self) -> tuple[Floats, Floats, Floats]:
        """Points p and q and factors k, such that the constraints ask for f(p) - k*f(q) >= 0 on each row.

        For a slope, q is a short step from p. For a sign, k is 0.
        """
        uppers, lowers, factors = [], [], []
        for column, word in self.wanted:
            points, step = self._points[column][: 0 if word == "finite" else None], np.zeros(len(self.low))
            if column is not None:
                step[column] = _DIRECTIONS[word] * SLOPE_STEP * (self.high - self.low)[column]
            uppers.append(np.clip(points + step, self.low, self.high))
            lowers.append(np.clip(points - step, self.low, self.high))
            factors.append(np.full(len(points), float(column is not None)))
        return np.vstack(uppers), np.vstack(lowers), np.concatenate(factors)

    def _sampled(self, column: int | None) -> Floats:
        """Points in lines along a column, or anywhere. Many lie on a face, where trouble is likeliest."""
        rng, width = np.random.default_rng(0), len(self.low)
        shares = np.clip(rng.uniform(-0.25, 1.25, (_LINES, _STEPS if column is None else 1, width)), 0, 1)
        shares = np.broadcast_to(shares, (_LINES, _STEPS, width)).copy()
        if column is not None:  # closer towards the ends
            even = np.linspace(0, 1, _STEPS) + rng.uniform(-0.5, 0.5, (_LINES, _STEPS)) / _STEPS
            shares[..., column] = np.sin(np.pi / 2 * even.clip(0, 1)) ** 2
            shares[:, 0, column], shares[:, -1, column] = 0, 1
        return (self.low * (1 - shares) + self.high * shares).reshape(-1, width)

    def _holds(self, formula: Expr, column: int | None, word: str, final: bool = True) -> bool:
        points = self._points[column]
        values = evaluate(formula, points)
        if not np.isfinite(values).all() or (
            word == "positive" and values.min() < (0 if final else -values.max())
        ):
            return False
        if column is not None:
            rises = _DIRECTIONS[word] * np.diff(values.reshape(_LINES, _STEPS))
            if (rises < -_FLAT * np.abs(values).max()).any():
                return False
        denominators = (evaluate(node.args[1], points) for node in formula.nodes() if node.op == "div")
        return not any(own.min() < 0 < own.max() for own in denominators)

    def _proof(self, formula: Expr, column: int | None, word: str) -> Proof:
        if not self._holds(formula, column, word):
            return Proof.VIOLATED
        formula = written_out(formula, "numpy")
        if formula.size > _MOST_NODES or any(isinstance(node.op, OwnName) for node in formula.nodes()):
            return Proof.SAMPLED
        largest = float(np.abs(evaluate(formula, self._points[column])).max())
        proof = self._branch_and_bound(
            formula, 0.0 if word == "positive" else -math.inf, 0.0, _POLE * largest
        )
        if column is None or proof is Proof.VIOLATED:
            return proof
        slope = _DIRECTIONS[word] * derivative(formula, column)
        if slope.size > _MOST_NODES:
            return Proof.SAMPLED
        rounding = _FLAT * largest / ((self.high - self.low)[column] or 1.0)
        jumps = any(node.op in ("sign", "step") and column in node.variables for node in formula.nodes())
        proofs = proof, self._branch_and_bound(slope, 0.0, rounding), Proof.SAMPLED if jumps else Proof.PROVED
        return max(proofs, key=list(Proof).index)

    def _branch_and_bound(
        self, formula: Expr, least: float, slack: float, pole: float | None = None
    ) -> Proof:
        """Whether it is bounded and no less than `least`. A value beyond `pole`, or NaN, breaks it."""
        low, high, used = self.low[None], self.high[None], formula.variables or (0,)
        for halving in range(_MOST_HALVINGS):
            still_open = ~(bounds(formula, low, high)[0] >= least)
            if not still_open.any():
                return Proof.PROVED
            low, high = low[still_open], high[still_open]
            middle = (low + high) / 2
            values = evaluate(formula, middle)
            if (values < least - slack).any() or (pole and not (np.abs(values) <= pole).all()):
                return Proof.VIOLATED
            if len(low) > _MOST_BOXES:
                break
            cut = np.arange(len(self.low)) == used[halving % len(used)]
            low, high = (
                np.vstack([low, np.where(cut, middle, low)]),
                np.vstack([np.where(cut, middle, high), high]),
            )
        return Proof.SAMPLED


def _read(name: str, given: Any) -> tuple[list[str], tuple[float, float] | None]:
    """The words and the range in "increasing, 200:800", or in ("increasing", (200, 800))."""
    words, ends = [], list[Any]()
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, str):
            for word in item.replace(",", " ").split():
                ends += word.split(":") * (":" in word)
                words += [word] * (":" not in word)
        else:
            ends += item if isinstance(item, list | tuple) else [item]
    try:
        span = [float(end) for end in ends if isinstance(end, str | Real)]
    except (ValueError, OverflowError):
        span = []
    if (words and not ends) or (len(span) == len(ends) == 2 and -1e150 < span[0] <= span[1] < 1e150):
        return words, (span[0], span[1]) if span else None
    raise InputError(
        f"Cannot read the constraint on {name!r}, {given!r:.60}. Write a word such as 'increasing', a finite "
        "range such as '200:800', or both."
    )

"""The formulas worth keeping for one problem: error against size."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from dcsr_core.expression.fitting import fit_line
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.recover.artefacts import is_aliased
from dcsr_core.recover.polish import CLOSE, polish, refit, refits
from dcsr_core.recover.score import Scored, free_constants, score
from dcsr_core.targets.rows import Rows

_POLISHED = 2  # of each batch; polishing costs several fits
_FITTED = 6
_RIVAL = 60.0  # nats behind the best within which pruning and snapping could still put a formula ahead
_QUICK_STEPS = 10
_SMALL = 25  # nodes up to which simplifying is cheap
_MANY_CONSTANTS = 7  # with this many, a formula that is not close is a mere approximation: tidying can wait


class Front:
    """Starts with the best constant. `best` has the least description length; exact formulas go first."""

    def __init__(self, rows: Rows, hurry: Callable[[], bool] = bool) -> None:
        self.rows, self._hurry = rows, hurry
        self._seen: set[Expr] = set()
        self._by_size: dict[int, Scored] = {}
        self.best = self._constant()
        self._keep(self.best)

    def offer(self, candidates: Iterable[Expr]) -> bool:
        """Take an engine's candidates, each right only up to scale and offset. True if the best changed."""
        before, lined = self.best, []
        for candidate in candidates:
            if candidate not in self._seen:
                self._seen.add(candidate)
                scale, offset, loss = fit_line(
                    evaluate(candidate, self.rows.X), self.rows.y, self.rows.weights
                )
                if math.isfinite(loss):
                    lined.append(score((scale or 1.0) * candidate + offset, self.rows))
        lined.sort(key=lambda found: found.rank)
        if not (lined and lined[0].exact) and not self._hurry():
            lined[:_FITTED] = sorted(map(self._fitted, lined[:_FITTED]), key=lambda found: found.rank)
        for place, found in enumerate(lined):
            self._keep(self._polished(found) if place < _POLISHED and self._is_rival(found) else found)
        return self.best is not before

    def add(self, formula: Expr) -> bool:
        """Take a complete formula. True if it is now the best."""
        before = self.best
        if formula not in self._seen:
            self._seen.add(formula)
            self._keep(polish(formula, self.rows, self._hurry))
        return self.best is not before

    def rescore(self, rows: Rows) -> None:
        """Refit and rank everything again on other values or weights."""
        kept, self.rows, self._by_size = self.members(), rows, {}
        self._seen.clear()
        self.best = self._constant()
        self._keep(self.best)
        rescored = sorted(
            (score(refit(old.expression, rows), rows) for old in kept), key=lambda found: found.rank
        )
        for place, found in enumerate(rescored):
            self._keep(self._polished(found) if place == 0 else found)

    def members(self) -> list[Scored]:
        """By rising size, each with a lower error than the last. The best is always among them."""
        members: list[Scored] = []
        for _, found in sorted({**self._by_size, self.best.expression.size: self.best}.items()):
            if (
                found is self.best
                or not members
                or (found.error < members[-1].error and not members[-1].exact)
            ):
                members.append(found)
        return members

    def _constant(self) -> Scored:
        plain = score(Expr.constant(self.rows.mean), self.rows, polished=True)
        return polish(plain.expression, self.rows) if plain.exact else plain

    def _is_rival(self, found: Scored) -> bool:
        if self.best.exact:
            return found.exact
        return found.error < 1.05 * self.best.error or found.length < self.best.length + _RIVAL

    def _polished(self, found: Scored) -> Scored:
        if len(free_constants(found.expression)) > _MANY_CONSTANTS + self.rows.width and found.error > CLOSE:
            return found
        return polish(found.expression, self.rows, self._hurry)

    def _fitted(self, found: Scored) -> Scored:
        fits = [
            score(simplify(fitted, self.rows.positive) if fitted.size <= _SMALL else fitted, self.rows)
            for fitted in refits(found.expression, self.rows, _QUICK_STEPS)
        ]
        return min(*fits, found, key=lambda scored: scored.rank)

    def _keep(self, found: Scored) -> None:
        if not math.isfinite(found.error) or is_aliased(found.expression, self.rows):
            return
        if not found.polished and found.rank < self.best.rank:
            found = self._polished(found)
        rival = self._by_size.get(found.expression.size)
        if rival is None or found.rank < rival.rank:
            self._by_size[found.expression.size] = found
        if found.rank < (not self.best.exact, self.best.length - 1e-3):
            self.best = found

"""Which formulas of a search's front are fit to be shown."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection

import numpy as np

from dcsr_core.expression.allowed import spelled_with
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.artefacts import has_false_pole
from dcsr_core.scoring.front import Front
from dcsr_core.scoring.polish import polish
from dcsr_core.scoring.score import Scored, score
from dcsr_core.targets.rows import Rows

_MOST = 16
_LONG = 80  # nodes. Nobody reads a longer runner-up, and simplifying one can take seconds
_SAME_ERROR = 1 + 1e-4  # two fits of one formula end this near each other


def sound_members(
    front: Front, everything: Rows, operators: Collection[str] | None, deadline_passed: Callable[[], bool]
) -> list[Scored]:
    """Tidied, and without those that are undefined on a row, have a false pole or need another operator."""
    ranked, rows = sorted(front.members(), key=lambda found: found.rank), front.rows
    longest = max(_LONG, 2 * ranked[0].expression.size)
    ranked = [found for found in ranked if found.expression.size <= longest]
    step = math.ceil(len(ranked) / _MOST)
    sound: list[Scored] = []
    for given in dict.fromkeys([*ranked[:3], *ranked[3::step], *front.members()[:1]]):
        found = given
        if not found.polished and not (sound and deadline_passed()):
            found = polish(found.expression, rows, deadline_passed)
        elif not found.polished and found.expression.size > _LONG / 2:
            continue
        elif not found.polished:
            found = score(simplify(found.expression, rows.positive), rows)
        spelled = spelled_with(found.expression, operators) or spelled_with(given.expression, operators)
        if spelled is None or not np.isfinite(evaluate(spelled, everything.X)).all():
            continue
        found = found if spelled == found.expression else score(spelled, rows, polished=True)
        if found.exact or not has_false_pole(found.expression, rows):
            sound.append(found)
    return sound or [polish(Expr.constant(rows.mean), rows)]


def pareto(formulas: list[Scored], best: Scored) -> list[Scored]:
    """By rising size, each closer than the last. `best` is always among them."""
    members: list[Scored] = []
    for found in sorted(formulas, key=lambda found: (found.expression.size, found.rank)):
        if found is best or not any(_dominates(other, found) for other in (best, *members[-1:])):
            members.append(found)
    return [found for found in members if found is best or found.expression.size != best.expression.size]


def _dominates(one: Scored, other: Scored) -> bool:
    as_close = one.exact or one.error <= _SAME_ERROR * other.error
    return as_close and one.expression.size <= other.expression.size

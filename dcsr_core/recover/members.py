"""Which formulas of a search's front are fit to be shown."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from dcsr_core.errors import InputError
from dcsr_core.expression.allowed import spelled_with
from dcsr_core.expression.model import parameters_of
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.artefacts import has_false_pole, unclipped
from dcsr_core.scoring.front import Front
from dcsr_core.scoring.origins import simplified
from dcsr_core.scoring.polish import cut_down, polish, shorten_decimals
from dcsr_core.scoring.score import Scored, score
from dcsr_core.targets.dataset import Dataset
from dcsr_core.targets.patterns import SMALL_ERROR
from dcsr_core.targets.rows import Rows

_MOST = 16
_LONG = 80  # nodes. Nobody reads a longer runner-up, and simplifying one can take seconds
SAME_FIT = 1e-4  # relative: two fits of one formula end this near each other


def sound_members(
    front: Front,
    data: Dataset,
    operators: Collection[str] | None,
    deadline_passed: Callable[[], bool],
    for_all_rows: Callable[[Expr], Expr],
) -> list[Scored]:
    """Tidied, and without those that are undefined on a row, have a false pole or break what is known.

    `for_all_rows` extends a model to any groups that the search left out, which is slow.
    """
    sound: list[Scored] = []
    for found in _tidied(front, operators, deadline_passed):
        if sound and data.train.groups > front.rows.groups and deadline_passed():
            break
        model = for_all_rows(found.expression)
        if all(np.isfinite(evaluate(model, rows.X)).all() for rows in (data.train, data.test)):
            sound.append(replace(found, expression=model))
    if sound or not front.prior.template:
        return sound or [polish(Expr.constant(front.rows.mean), front.rows)]
    if front.prior.parts_of(front.best.expression) is None:
        raise InputError(
            "The template is undefined on some rows for all the parameter values that were tried, as the "
            "root of a negative number is. Give starting values, or check it against the columns' ranges."
        )
    return [replace(front.best, expression=for_all_rows(front.best.expression))]


def _tidied(
    front: Front, operators: Collection[str] | None, deadline_passed: Callable[[], bool]
) -> Iterator[Scored]:
    """The best first. An exact one comes with short decimals and then without, in case other rows object."""
    ranked, rows = sorted(front.members(), key=lambda found: found.rank), front.rows
    longest = max(_LONG, 2 * ranked[0].expression.size)
    ranked = [found for found in ranked if found.expression.size <= longest]
    step, hurried = math.ceil(len(ranked) / _MOST), False
    others = [*front.members()[:1], *front.runners_up(), *_leading_terms(front, deadline_passed)]
    for given in dict.fromkeys([*ranked[:3], *ranked[3::step], *others]):
        found = given
        if not found.polished and not hurried:
            found = polish(found.expression, rows, deadline_passed)
        elif not found.polished and found.expression.size > _LONG / 2:
            continue
        elif not found.polished:
            found = score(simplified(found.expression, rows), rows, polished=True)
        spelled = _spelled(found.expression, rows, operators) or _spelled(given.expression, rows, operators)
        spelled = unclipped(spelled, rows) if spelled and not found.exact else spelled
        if spelled is None or rows.prior.disproves(spelled):
            continue
        found = found if spelled == found.expression else score(spelled, rows, polished=True)
        if found.exact and (short := _spelled(shorten_decimals(found, rows), rows, operators)) not in (
            None,
            spelled,
        ):
            yield replace(found, expression=short or spelled)
        if found.length < math.inf and (found.exact or not has_false_pole(found.expression, rows)):
            yield found
            hurried = deadline_passed()


def _leading_terms(front: Front, deadline_passed: Callable[[], bool]) -> Iterator[Scored]:
    """The shortest formula that is nearly right, without its small corrections.

    On many rows any correction pays for itself, so a search may never hold the plain law beneath them.
    """
    close = next((own for own in front.members() if own.error < SMALL_ERROR), None)
    given = front.prior.template or parameters_of(front.best.expression)
    if close and close.expression.size <= _LONG / 2 and not (front.best.exact or given or deadline_passed()):
        yield cut_down(close, front.rows, SMALL_ERROR)


def _spelled(model: Expr, rows: Rows, operators: Collection[str] | None) -> Expr | None:
    """With its parts in the user's operators. The template is the user's own."""
    if operators is None or (parts := rows.prior.parts_of(model)) is None:
        return model
    spelled = [own for part in parts if (own := spelled_with(part, operators))]
    return rows.prior.with_parts(model, spelled) if len(spelled) == len(parts) else None


def pareto(formulas: list[Scored], best: Scored) -> list[Scored]:
    """By rising size, each closer than the last. `best` is always among them."""
    members: list[Scored] = []
    for found in sorted(formulas, key=lambda found: (found.expression.size, found.rank)):
        if found is best or not any(_dominates(other, found) for other in (best, *members[-1:])):
            members.append(found)
    return [found for found in members if found is best or found.expression.size != best.expression.size]


def _dominates(one: Scored, other: Scored) -> bool:
    as_close = one.exact or one.error <= (1 + SAME_FIT) * other.error
    return as_close and one.expression.size <= other.expression.size

"""Parse-matrix evolution, for shapes that no other stage proposes."""

from __future__ import annotations

from dcsr_auto.forms import Form
from dcsr_auto.search import Search
from dcsr_auto.translate import from_tree
from dcsr_core import Task, get_solver

_LEAST_EVALUATIONS = 50_000  # with fewer, evolution finds only what enumeration has


def evolved(search: Search, share: float) -> list[Form]:
    """The `pme` engine's front on the search's rows, for a share of the budget."""
    evaluations = int(share * search.budget)
    if evaluations < _LEAST_EVALUATIONS or search.met:
        return []
    engine, rows, task = get_solver("pme"), search.rows, search.task
    operators = tuple(name for name in task.operators if name in engine.operators)
    if not operators:
        return []
    own = Task(
        X=rows.columns.T,
        y=rows.y,
        weights=rows.weights,
        operators=operators,
        seconds=task.seconds_left,
        evaluations=evaluations,
        target_error=task.target_error,
        rng=task.rng,
        options=engine.make_options(None),
        cancelled=task.cancelled,
    )
    engine.prepare()
    outcome = engine.run(own)
    search.charge(own.spent)
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.failure:
        raise outcome.failure
    return [search.lined(from_tree(tree)) for tree in outcome.candidates]

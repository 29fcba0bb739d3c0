"""The engines of a study: which can run, and with which operators."""

from __future__ import annotations

import pickle
from collections.abc import Iterator, Mapping

import cloudpickle

from dcsr_core.errors import InputError, SolverError
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.solvers.engine import Engine
from dcsr_core.solvers.registry import get_solver, list_solvers
from dcsr_core.solvers.spec import SubfunctionSolver
from dcsr_core.solvers.task import Task
from dcsr_core.study.design import Study

CONTROL = "control"
_SPELLED_BY_OTHERS = ("neg", "pow")  # -x is 0 - x, and most powers are products and roots


class Control(SubfunctionSolver):
    """An engine that does not search. Whatever it solves, the framework solved."""

    effort = 1

    def solve(self, task: Task) -> str:
        task.spend(1)
        return "*".join(f"x{column}**1.1" for column in range(task.X.shape[1]))


def muster(study: Study) -> tuple[dict[str, Engine], dict[str, str]]:
    """The engines that can run, and why the others cannot. A mistake in the study is an error, not a skip."""
    ready, skipped = {}, {}
    for entrant in study.engines:
        try:
            ours = entrant.solver == CONTROL and CONTROL not in list_solvers()
            engine = Engine(CONTROL, Control, "dcsr") if ours else get_solver(entrant.solver)
            engine.make_options(entrant.options)
            engine.choose_operators(study.protocol.operators)
            cloudpickle.dumps(engine)
            reason = engine.not_ready()
        except SolverError as error:
            reason = str(error)
        except (pickle.PicklingError, TypeError) as error:
            reason = f"It cannot be sent to another process ({error}); register its class, not an instance."
        if reason:
            skipped[entrant.name] = reason
        else:
            ready[entrant.name] = engine
    check_some_ready(study, skipped)
    return ready, skipped


def check_some_ready(study: Study, skipped: Mapping[str, str]) -> None:
    """Refuse a study of which every engine is skipped."""
    if len(skipped) == len(study.engines):
        reasons = " ".join(f"{name}: {reason}" for name, reason in skipped.items())
        raise InputError(f"No engine of the study is ready. {reasons}")


def versions(engines: Mapping[str, Engine]) -> dict[str, str]:
    """Those of the engines on this machine, as entries of its environment."""
    return {f"engine {name}": engine.version() or "(no version)" for name, engine in engines.items()}


def shared_operators(study: Study, engines: Mapping[str, Engine]) -> tuple[str, ...] | None:
    """What every engine is asked to use. None leaves each its own: as told, or because they all agree."""
    if study.protocol.operators or study.protocol.own_operators:
        return study.protocol.operators
    defaults = {frozenset(engine.default_operators) for engine in _searching(engines).values()}
    if len(defaults) < 2:
        return None
    return tuple(name for name in OPERATORS if any(name in each for each in defaults))


def operator_notes(study: Study, engines: Mapping[str, Engine]) -> Iterator[str]:
    """The operators on offer; then which engine had fewer, and which the problems use beyond them."""
    asked = study.protocol.operators
    used = {name: engine.choose_operators(asked)[0] for name, engine in _searching(engines).items()}
    offered = asked or [name for name in OPERATORS if any(name in own for own in used.values())]
    if used:
        yield f"Operators: {', '.join(offered)}."
    for name, own in used.items():
        if lacking := [operator for operator in offered if operator not in own]:
            yield f"{name} searched without {', '.join(lacking)}."
    written = {node.op for each in study.problems if each.truth for node in each.truth.nodes() if node.args}
    if used and (beyond := sorted(written - {*offered, *_SPELLED_BY_OTHERS})):
        yield f"Some true formulas use {', '.join(beyond)}, which no engine was given."


def _searching(engines: Mapping[str, Engine]) -> dict[str, Engine]:
    return {name: engine for name, engine in engines.items() if not isinstance(engine.solver, Control)}

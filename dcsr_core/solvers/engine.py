"""A plugin as the core sees it: checked once, called through pluggy, and unable to crash a fit."""

from __future__ import annotations

import dataclasses
import inspect
import reprlib
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import Any

import pluggy

from dcsr_core.errors import InputError, SolverError
from dcsr_core.expression.operators import BASIC_OPERATORS, OwnName, operator_names
from dcsr_core.expression.tree import Expr
from dcsr_core.solvers.candidates import Candidates
from dcsr_core.solvers.options import build_options
from dcsr_core.solvers.spec import PROJECT, SubfunctionSolver
from dcsr_core.solvers.task import Task


@dataclasses.dataclass(frozen=True)
class Outcome:
    """How a run ended. There can be candidates even after a failure or an interruption."""

    candidates: tuple[Expr, ...]
    failure: SolverError | None = None
    interrupted: bool = False


class Engine:
    """A solver class, instance or function under a name. Raises SolverError if it breaks the spec."""

    def __init__(self, name: str, solver: Any, package: str | None = None) -> None:
        self.name = name
        self.package = package
        with blame(name, "could not be created"):
            if inspect.isclass(solver):
                solver = solver()
            elif callable(solver) and not hasattr(solver, "solve"):
                solver = _FunctionSolver(solver)
        self.solver = solver
        with blame(name, "does not match SubfunctionSolver"):
            self._hooks = _hooks_of(name, solver)
            self.Options: type[Any] | None = _declared_options(solver)
            self.operators = operator_names(_declared(solver, "operators"))
            defaults = operator_names(_declared(solver, "default_operators"))
            self.default_operators = tuple(op for op in defaults if op in self.operators) or self.operators
            self.own_operators = bool(_declared(solver, "own_operators"))
            self.streaming = bool(_declared(solver, "streaming"))
            self.effort: int | None = _declared(solver, "effort")
            if self.effort is not None and not (isinstance(self.effort, int) and self.effort > 0):
                raise SolverError(f"effort must be a positive whole number or None, not {self.effort!r}.")

    def __reduce__(self) -> tuple[Any, ...]:
        # The solver itself travels: a worker process knows nothing of what a notebook registered.
        return Engine, (self.name, self.solver, self.package)

    def __repr__(self) -> str:
        return f"Engine({self.name!r})"

    def version(self) -> str | None:
        """The version of the library that searches, or else of the plugin's package. Never raises."""
        with suppress(Exception):
            found = self._hooks.version() or getattr(self.solver, "version", None)
            if found and not callable(found):
                return str(found)
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(self.package) if self.package else None
        return None

    def not_ready(self) -> str | None:
        """What would make the engine ready, or None if it is. Never raises."""
        try:
            with blame(self.name, "failed its own readiness check"):
                remedy = self._hooks.not_ready()
        except SolverError as failure:
            return str(failure)
        return str(remedy) if remedy else None

    def prepare(self) -> None:
        """Load what the search needs. Raises InputError, with the remedy, if the engine is not ready."""
        if remedy := self.not_ready():
            raise InputError(f"Solver {self.name!r} is not ready. {remedy}")
        with blame(self.name, "failed to start"):
            self._hooks.prepare()

    def make_options(self, given: Mapping[str, Any] | None = None) -> Any:
        """The value for `Task.options`. Raises InputError for an unknown name or a wrong value."""
        with blame(self.name, "failed to build its options", passing=InputError):
            return build_options(self.name, self.Options, given)

    def knows(self, operator: str) -> bool:
        """Whether it may be handed this operator."""
        return self.own_operators if isinstance(operator, OwnName) else operator in self.operators

    def choose_operators(
        self, requested: str | Sequence[str] | None = None
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The operators to search with, and those of `requested` that the engine lacks."""
        wanted = self.default_operators if requested is None else operator_names(requested)
        usable = tuple(filter(self.knows, wanted))
        if not usable:
            raise InputError(
                f"Solver {self.name!r} has none of the operators {', '.join(wanted)}. "
                f"Choose from: {', '.join(self.operators)}."
            )
        return usable, tuple(name for name in wanted if name not in usable)

    def run(self, task: Task) -> Outcome:
        """Solve a task, with default options if it has none. Never raises."""
        task.hints = tuple(
            hint
            for hint in task.hints
            if all(not own.args or own.op in BASIC_OPERATORS or self.knows(own.op) for own in hint.nodes())
        )
        candidates = Candidates(task, self.streaming)
        failure, interrupted = None, False
        try:
            with blame(self.name, "crashed"):
                if task.options is None:
                    task.options = self.make_options()
                candidates.take(self._hooks.solve(task=task))
        except SolverError as error:
            failure = error
        except KeyboardInterrupt:
            interrupted = True
        if failure is None and candidates.nonsense:
            failure = SolverError(f"Solver {self.name!r} returned {candidates.nonsense}")
        return Outcome(candidates.best(), failure, interrupted)


@contextmanager
def blame(name: str, what: str, passing: type[Exception] | tuple[()] = ()) -> Iterator[None]:
    """Turn whatever a plugin's code raises, but for Ctrl-C and `passing`, into an error that names it."""
    try:
        yield
    except passing:
        raise
    except (Exception, SystemExit) as error:
        ours = isinstance(error, InputError | SolverError)
        cause = str(error) if ours else traceback.format_exception_only(error)[-1].strip()
        failure = SolverError(f"Solver {name!r} {what}: {cause[:1000]}")
        if not ours:  # a note, unlike `__cause__`, survives the way back from a worker process
            failure.add_note("".join(traceback.format_exception(error)).rstrip())
        raise failure from None


class _FunctionSolver:
    def __init__(self, function: Callable[[Task], Any]) -> None:
        self.function = function
        self.__doc__ = function.__doc__

    def solve(self, task: Task) -> Any:
        return self.function(task)


class _Manager(pluggy.PluginManager):
    """Takes a method for a hook by its name alone, so that a plugin needs no decorator."""

    def parse_hookimpl_opts(self, plugin: object, name: str) -> Any:
        is_hook = not name.startswith("_") and hasattr(self.hook, name)
        return {} if is_hook and inspect.isroutine(getattr(plugin, name)) else None


def _hooks_of(name: str, solver: Any) -> Any:
    solve = getattr(solver, "solve", None)
    if not inspect.isroutine(solve) or getattr(solve, "__func__", None) is SubfunctionSolver.solve:
        raise SolverError(f"{reprlib.repr(solver)} has no method solve(self, task).")
    manager = _Manager(PROJECT)
    manager.add_hookspecs(SubfunctionSolver)
    try:
        manager.register(solver, name)
    except pluggy.PluginValidationError as error:
        raise SolverError(" ".join(str(error).split())) from None
    # pluggy passes arguments by name, and whether it fills one that has a default depends on its version.
    if manager.hook.solve.get_hookimpls()[0].argnames != ("task",):
        raise SolverError("its method must be written solve(self, task), with no default for task.")
    return manager.hook


def _declared(solver: Any, attribute: str) -> Any:
    return getattr(solver, attribute, getattr(SubfunctionSolver, attribute))


def _declared_options(solver: Any) -> type[Any] | None:
    options = _declared(solver, "Options")
    if options is None:
        return None
    if not (inspect.isclass(options) and dataclasses.is_dataclass(options)):
        raise SolverError("Options must be a dataclass.")
    for field in dataclasses.fields(options):
        if field.init and field.default is field.default_factory is dataclasses.MISSING:
            raise SolverError(f"its option {field.name!r} needs a default.")
    return options

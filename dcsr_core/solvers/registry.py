"""Finding an engine by name: among the installed entry points, or those registered in this process."""

from __future__ import annotations

import re
import reprlib
import sys
import warnings
from dataclasses import dataclass
from functools import lru_cache
from importlib import invalidate_caches, metadata
from typing import Any

from dcsr_core.errors import DCSRWarning, InputError, SolverError, unknown
from dcsr_core.solvers.engine import Engine, blame

GROUP = "dcsr.solvers"
_OUR_PACKAGE = "dcsr"
_registered: dict[str, Any] = {}


@dataclass(frozen=True)
class _Claim:
    package: str
    entry_point: metadata.EntryPoint

    def __str__(self) -> str:
        return f"{self.package} ({self.entry_point.value})"


def get_solver(solver: Any) -> Engine:
    """The engine for a name, or for a solver class, instance or function.

    Only the plugin that is asked for is imported. An unknown name raises InputError; a plugin that
    cannot be loaded raises SolverError.
    """
    if isinstance(solver, Engine):
        return solver
    if not isinstance(solver, str):
        if not (callable(solver) or hasattr(solver, "solve")):
            raise InputError(
                f"A solver is a name or an object with a method solve(task), not {reprlib.repr(solver)}."
            )
        return Engine(getattr(solver, "__name__", type(solver).__name__), solver)
    if solver in _registered:
        return Engine(solver, _registered[solver])
    if solver not in _installed() and solver not in (names := list_solvers()):
        raise unknown("solver", solver, names)
    claim = _settle(solver, _installed()[solver])
    with blame(solver, f"of the package {claim} failed to import; repair or uninstall it"):
        plugin = claim.entry_point.load()
    return Engine(solver, plugin, claim.package)


def register_solver(name: str, solver: Any) -> None:
    """Make a solver class, instance or function available by name in this process, without packaging.

    Registering a name again replaces the solver, so a notebook cell can be run twice. The name of an
    installed engine is refused.
    """
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w.-]*", name)):
        raise InputError(f"A solver's name is made of letters, digits, '_', '.' and '-', not {name!r}.")
    if name in _installed():
        raise InputError(
            f"The name {name!r} is taken by the package {_installed()[name][0]}; choose another."
        )
    Engine(name, solver)  # a solver that breaks the spec fails here, not in the middle of a fit
    _registered[name] = solver


def list_solvers() -> list[str]:
    """The names of all engines, ready or not, in order. Imports none of them."""
    _scan.cache_clear()  # a package may have been installed since the last look
    invalidate_caches()
    return sorted({*_installed(), *_registered})


def _installed() -> dict[str, list[_Claim]]:
    return _scan(tuple(sys.path))


@lru_cache(maxsize=1)
def _scan(search_path: tuple[str, ...]) -> dict[str, list[_Claim]]:
    """Reading every package's metadata takes longer than an easy fit, so it is done once for a path."""
    claims: dict[str, list[_Claim]] = {}
    packages = set()
    for distribution in metadata.distributions(path=list(search_path)):
        try:
            entry_points = distribution.entry_points.select(group=GROUP)
        except (ValueError, TypeError):  # one package's damaged metadata must not hide all the others
            continue
        if entry_points and (package := distribution.name) not in packages:
            packages.add(package)  # of two copies on the path, Python imports the first
            for entry_point in entry_points:
                claims.setdefault(entry_point.name, []).append(_Claim(package, entry_point))
    return claims


def _settle(name: str, claims: list[_Claim]) -> _Claim:
    """A bundled engine keeps its name. Between strangers, any choice would be a guess."""
    if len(claims) == 1:
        return claims[0]
    strangers = " and ".join(sorted(str(claim) for claim in claims if claim.package != _OUR_PACKAGE))
    for claim in claims:
        if claim.package == _OUR_PACKAGE:
            message = f"Ignoring the solver {name!r} of {strangers}: a bundled engine has that name."
            warnings.warn(f"{message} Rename or uninstall it.", DCSRWarning, stacklevel=3)
            return claim
    raise SolverError(
        f"Solver {name!r} is claimed by the packages {strangers}. "
        "Uninstall all but one, or pass the solver's class in place of its name."
    )

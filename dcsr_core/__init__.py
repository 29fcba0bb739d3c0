"""Divide-and-conquer symbolic regression. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcsr_core.divide.bict import BiCTResult, bict
    from dcsr_core.divide.detect import detect_structure
    from dcsr_core.divide.structure import SplitKind, Structure
    from dcsr_core.dynamics.estimator import DCSRDynamics
    from dcsr_core.errors import DCSRError, DCSRWarning, InputError, SolverError
    from dcsr_core.estimator import DCSRRegressor
    from dcsr_core.expression.cost import cost
    from dcsr_core.expression.fitting import fit_constants
    from dcsr_core.expression.jit import kernel
    from dcsr_core.expression.operators import OPERATORS
    from dcsr_core.expression.outer import outer_functions
    from dcsr_core.expression.parameter import Parameter
    from dcsr_core.expression.parser import parse
    from dcsr_core.expression.program import Programs, evaluate
    from dcsr_core.expression.tree import Expr
    from dcsr_core.expression.vector_loops import apply_operator
    from dcsr_core.files.tables import read_table
    from dcsr_core.report.plots import plot_bict
    from dcsr_core.result import Formula, Progress, Quality, Result, Stop
    from dcsr_core.scoring.front import Front
    from dcsr_core.scoring.polish import polish
    from dcsr_core.solvers.conformance import check_solver
    from dcsr_core.solvers.registry import get_solver, register_solver
    from dcsr_core.solvers.spec import SubfunctionSolver
    from dcsr_core.solvers.task import Task
    from dcsr_core.study.run import compare

# Names load on first use, so that `dcsr --help` imports neither Numba, scikit-learn nor SymPy.
_HOMES = {
    "divide.bict": ("BiCTResult", "bict"),
    "divide.detect": ("detect_structure",),
    "divide.structure": ("SplitKind", "Structure"),
    "dynamics.estimator": ("DCSRDynamics",),
    "errors": ("DCSRError", "DCSRWarning", "InputError", "SolverError"),
    "estimator": ("DCSRRegressor",),
    "expression.cost": ("cost",),
    "expression.fitting": ("fit_constants",),
    "expression.jit": ("kernel",),
    "expression.operators": ("OPERATORS",),
    "expression.outer": ("outer_functions",),
    "expression.parameter": ("Parameter",),
    "expression.parser": ("parse",),
    "expression.program": ("Programs", "evaluate"),
    "expression.tree": ("Expr",),
    "expression.vector_loops": ("apply_operator",),
    "files.tables": ("read_table",),
    "report.plots": ("plot_bict",),
    "result": ("Formula", "Progress", "Quality", "Result", "Stop"),
    "scoring.front": ("Front",),
    "scoring.polish": ("polish",),
    "solvers.conformance": ("check_solver",),
    "solvers.registry": ("get_solver", "register_solver"),
    "solvers.spec": ("SubfunctionSolver",),
    "solvers.task": ("Task",),
    "study.run": ("compare",),
}

__all__ = [
    "OPERATORS",
    "BiCTResult",
    "DCSRDynamics",
    "DCSRError",
    "DCSRRegressor",
    "DCSRWarning",
    "Expr",
    "Formula",
    "Front",
    "InputError",
    "Parameter",
    "Programs",
    "Progress",
    "Quality",
    "Result",
    "SolverError",
    "SplitKind",
    "Stop",
    "Structure",
    "SubfunctionSolver",
    "Task",
    "apply_operator",
    "bict",
    "check_solver",
    "compare",
    "cost",
    "detect_structure",
    "evaluate",
    "fit_constants",
    "get_solver",
    "kernel",
    "outer_functions",
    "parse",
    "plot_bict",
    "polish",
    "read_table",
    "register_solver",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""The scikit-learn face of a fit of differential equations."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.dynamics.search import fit_dynamics
from dcsr_core.dynamics.simulation import simulate
from dcsr_core.errors import InputError
from dcsr_core.estimator import DCSRRegressor
from dcsr_core.settings import DynamicsSettings
from dcsr_core.targets.inputs import frame_names


class DCSRDynamics(DCSRRegressor):
    """Find the differential equations behind a time series. It takes `DCSRRegressor`'s keywords too.

    The formulas are the states' highest derivatives, so `sympy()` and the like give a list, and `predict` a
    column for each state. A `template` maps each state to its right-hand side.

    Parameters
    ----------
    order
        1, or 2 for accelerations. The equations may then use each state's rate, such as x_dot for x.
    inputs
        Columns that drive the system, and are not explained by it. The time may be one.
    runs
        A column of labels. Each run has its own start.
    time
        The column of the times, if `fit` is not given them.

    Attributes
    ----------
    start_
        The fitted start of the first run: the states, and with order 2 their rates.
    """

    _SETTINGS = DynamicsSettings

    def __init__(
        self,
        *arguments: Any,
        order: int = 1,
        inputs: Sequence[str] | None = None,
        runs: str | None = None,
        time: str | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(*arguments, **keywords)
        self.order = order
        self.inputs = inputs
        self.runs = runs
        self.time = time

    # scikit-learn reads an estimator's parameters off this signature.
    __init__.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            *inspect.signature(DCSRRegressor.__init__).parameters.values(),
            *(own for own in inspect.signature(__init__).parameters.values() if own.kind is own.KEYWORD_ONLY),
        ]
    )

    def fit(self, X: Any, t: Any = None, sample_weight: Any = None, *, sigma: Any = None) -> Self:  # type: ignore[override]
        """`t` are the times, or their column's name. Each column of `X` that has no other role is a state.

        `sigma` are the states' error bars: one for all, or under each state's name a number, an array or a
        column's name. Ctrl-C keeps the best so far.
        """
        earlier: Any = self._earlier()
        found = fit_dynamics(X, t, self._settings(), self.progress, sample_weight, sigma, earlier)
        return self._adopt(found, named=bool(frame_names(X)))._announce()

    def fit_function(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError("Dynamics are fitted to a series. For a function, use DCSRRegressor.")

    def simulate(self, start: Any, t: Any, inputs: Any = None, group: Any = None) -> Floats:
        """A column for each state at the times `t`, from `start` at the first of them.

        `inputs` has, by name, a number, the values at those times, or a function of the time. `group` is a
        label, if the fit had groups.
        """
        system: Any = self._whole()
        return simulate(system, system.motion, start, t, inputs, group)

    def predict_interval(self, X: Any, level: float = 0.9, kind: str = "curve") -> tuple[Floats, Floats]:
        """Bounds that hold each derivative with probability `level`. Both kinds are the same."""
        return super().predict_interval(X, level, "curve" if kind == "measurement" else kind)

    def plot(self, kind: str = "trajectories") -> Any:
        """A matplotlib figure: the "trajectories" over the rows, or the "phase" portrait."""
        from dcsr_core.report.motion import plot_motion

        return plot_motion(self.result_, kind)

    @property
    def start_(self) -> Floats:
        system: Any = self._whole()
        return np.array(system.motion.courses[0].start)

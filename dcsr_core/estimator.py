"""The scikit-learn face of dcsr."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import wraps
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from dcsr_core import pipeline
from dcsr_core.arrays import Floats, Ints
from dcsr_core.divide.structure import Structure
from dcsr_core.errors import DCSRWarning, InputError
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import evaluate
from dcsr_core.files.atomic import write_atomic
from dcsr_core.files.config import read_config
from dcsr_core.files.models import load_fitted, save_model
from dcsr_core.knowledge.headers import with_fitted_names
from dcsr_core.knowledge.labels import group_numbers, interval_by_group, take_labels, with_fitted_columns
from dcsr_core.knowledge.timeline import on_fitted_axes, suggested_points
from dcsr_core.knowledge.warm import keywords_of
from dcsr_core.observe.targets import fit_targets
from dcsr_core.recover.intervals import checked_level
from dcsr_core.recover.profiles import parameter_intervals
from dcsr_core.result import Formula, Progress, Result, Rival, Stop, Timings
from dcsr_core.settings import Settings
from dcsr_core.system import System, by_parameter, parameters_in, results_of, with_chosen
from dcsr_core.targets.inputs import checked_inputs, frame_names, invented_names, named_targets

Path = str | os.PathLike[str]


def _for_each_target(method: Callable[..., Any]) -> Callable[..., Any]:
    """With several targets, the method gives a list of what it would for each."""

    @wraps(method)
    def each(self: DCSRRegressor, *arguments: Any, **keywords: Any) -> Any:
        if not isinstance(self._whole(), System):
            return method(self, *arguments, **keywords)
        return [method(own, *arguments, **keywords) for own in self.estimators_]

    return each


class DCSRRegressor(RegressorMixin, BaseEstimator):
    """Find the formula behind a table or a function by dividing it into small pieces.

    Parameters
    ----------
    solver
        The engine for the pieces: a name that `dcsr solvers` lists, or a `SubfunctionSolver`.
    divide
        True for every kind of split, "paper" for one flat sum or product, False for none.
    max_time
        Seconds for the whole fit, not counting a first compilation. None for no limit.
    random_state
        A seed gives the same formula whenever the clock did not end the run: on one core, or on any number
        under `max_evaluations`.
    n_jobs
        Processes that search side by side. -1 is one on every core, started once the fit has run a second.
    operators
        Names from `OPERATORS`, definitions such as "langevin(u) = 1/tanh(u) - 1/u", and vectorised
        functions. None leaves the choice to the engine.
    solver_options
        The engine's own settings, by name.
    fallback
        A second engine, for pieces that the first leaves unsolved.
    max_evaluations
        Evaluations, the engines' units of work, in all. Unlike time, this budget is repeatable.
    max_calls
        Points at which `fit_function` may call the function.
    target_error
        Stop once sqrt(1 - R^2) is this low. By default the fit goes on to rounding error or the noise.
    partition
        Groups of columns that are known to add or multiply, such as [["v"], ["h_w", "h_s"]].
    anchors
        Values at which columns are held when a sum or a product is sliced.
    sampling
        How a function is sampled: "lhs" or "orthogonal".
    loss
        "auto" infers the noise and sets outliers aside. Or "squared", "relative", "absolute", "huber",
        "poisson", or a function f(y, predicted) that returns each row's loss.
    sigma
        The name of the column of `X` that holds the target's error bars. It is then no input. With several
        targets, such a name or a number under each one's.
    input_sigma
        The standard deviations of inputs that were measured with errors, by name: a number, an array, or the
        name of their column.
    template
        The form of the formula, such as "A*exp(-E/T)*f(c)". A name that is no column is a parameter, and an
        unknown call is searched for. With several targets, one under each name; they may share parameters.
    parameters
        By name: a starting value, a pair of bounds, or a `Parameter`.
    guesses
        Formulas to start from, which bind nothing.
    units
        Each column's unit by name, and the target's under its name or "y"; or "header" for names like "v
        (km/h)". A column of dates takes one such as "h" or "days since 2024-01-01".
    groups
        A column of labels. The fit finds one formula, with some constants for each label.
    constraints
        "increasing" or "decreasing" under an input's name, "positive" or "finite" under the target's. A range
        such as (0, 500) under an input's name widens the box in which they must hold.
    max_size
        The most nodes in the formula.
    warm_start
        Whether `fit` continues from the last result.
    stop_early
        Whether a fit of noisy rows ends once more search is unlikely to change the pick. False uses the whole
        budget, unless the formula is exact.
    scheduler
        The address of a Dask scheduler, or a `Client`. Its workers search, and call a costly function.
    progress
        Called with a `Progress` before each search of some pieces.

    Attributes
    ----------
    result_
        Everything that the fit found.
        `formula_`, `front_`, `rivals_`, `parameters_`, `structure_` and `timings_` are parts of it.
    estimators_
        A fitted estimator for each target. With several, whatever concerns one formula is a list over them.
    """

    _SETTINGS: ClassVar[type[Settings]] = Settings

    def __init__(
        self,
        solver: Any = "auto",
        divide: bool | str = True,
        max_time: float | None = 10.0,
        random_state: Any = None,
        n_jobs: int | None = 1,
        *,
        operators: str | Sequence[Any] | None = None,
        solver_options: Mapping[str, Any] | None = None,
        fallback: Any = None,
        max_evaluations: int | None = None,
        max_calls: int | None = None,
        target_error: float | None = None,
        partition: Sequence[Sequence[str]] | None = None,
        anchors: Mapping[str, float] | None = None,
        sampling: str = "lhs",
        loss: str | Callable[..., Any] = "auto",
        sigma: str | Mapping[str, Any] | None = None,
        input_sigma: Mapping[str, Any] | None = None,
        template: str | Mapping[str, str] | None = None,
        parameters: Mapping[str, Any] | None = None,
        guesses: Sequence[str] | None = None,
        units: Mapping[str, Any] | str | None = None,
        groups: str | None = None,
        constraints: Mapping[str, Any] | None = None,
        max_size: int | None = None,
        warm_start: bool = False,
        stop_early: bool = True,
        scheduler: Any = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        self.solver = solver
        self.divide = divide
        self.max_time = max_time
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.operators = operators
        self.solver_options = solver_options
        self.fallback = fallback
        self.max_evaluations = max_evaluations
        self.max_calls = max_calls
        self.target_error = target_error
        self.partition = partition
        self.anchors = anchors
        self.sampling = sampling
        self.loss = loss
        self.sigma = sigma
        self.input_sigma = input_sigma
        self.template = template
        self.parameters = parameters
        self.guesses = guesses
        self.units = units
        self.groups = groups
        self.constraints = constraints
        self.max_size = max_size
        self.warm_start = warm_start
        self.stop_early = stop_early
        self.scheduler = scheduler
        self.progress = progress

    @classmethod
    def from_config(cls, path: Path, **overrides: Any) -> Self:
        """An estimator with the settings of a TOML file; keywords take precedence."""
        return cls(**{**read_config(path, cls._SETTINGS), **overrides})

    @classmethod
    def load(cls, path: Path, operators: Sequence[Any] = ()) -> Self:
        """A fitted estimator from a file that `save` wrote. The engine that made it is not needed.

        A file holds no code, so `operators` must have any Python function that its formulas use.
        """
        fitted = load_fitted(path, operators)
        first = results_of(fitted)[0]
        if (isinstance(fitted, System) and fitted.motion is not None) != (cls._SETTINGS is not Settings):
            other = "DCSRDynamics" if cls._SETTINGS is Settings else "DCSRRegressor"
            raise InputError(f"{os.fspath(path)!r} was saved by a {other}; open it with {other}.load.")
        model = cls(solver=first.solver, **keywords_of(fitted, operators))
        return model._adopt(fitted, named=first.names != invented_names(len(first.names)) or None)

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, sigma: Any = None, input_sigma: Any = None
    ) -> Self:
        """Fit an array (its columns are x0, x1, ...) or a data frame. Ctrl-C keeps the best so far.

        `y` has a column for each target. `sigma` is each row's standard deviation in the target's units, one
        for all, or a column's name; for several targets, a table or a mapping of those.
        """
        if y is not None and np.asarray(y).shape[1:] == (1,):
            y = column_or_1d(np.asarray(y), warn=True)
        settings = (
            self._settings() if input_sigma is None else replace(self._settings(), input_sigma=input_sigma)
        )
        found = fit_targets(
            X, named_targets(y), sample_weight, settings, self.progress, sigma, self._earlier()
        )
        return self._adopt(found, named=bool(frame_names(X)))._announce()

    def fit_function(self, f: Callable[..., Any], bounds: Any, vectorized: bool | None = None) -> Self:
        """Fit a function inside `bounds`, which map each variable's name to (low, high).

        `f` takes an (n, d) array and returns n values, or takes one point, or one argument for each
        variable. Whether it is `vectorized` is found out by trying, unless you say. It may return NaN.
        """
        earlier = results_of(own)[0] if (own := self._earlier()) else None
        result = pipeline.fit_function(f, bounds, self._settings(), vectorized, self.progress, earlier)
        return self._adopt(result, named=isinstance(bounds, Mapping))._announce()

    def predict(self, X: Any) -> Floats:
        """The chosen formula's values; NaN where it is undefined.

        A data frame's columns are matched by name if the fit was given names, and else by position.
        """
        if isinstance(self._whole(), System):
            return np.column_stack([own.predict(X) for own in self.estimators_])
        return evaluate(self.formula_.expression, self._fitted().inputs(*self._rows(X)))

    def predict_interval(
        self, X: Any, level: float = 0.9, kind: str = "measurement"
    ) -> tuple[Floats, Floats]:
        """Lower and upper bounds that hold a new measurement at each row with probability `level`.

        They cover the noise, the doubt about the constants, and the rival formulas. With `kind="curve"`
        they hold the curve itself, and leave the noise out.
        """
        if isinstance(self._whole(), System):
            low, high = np.stack([own.predict_interval(X, level, kind) for own in self.estimators_], axis=-1)
            return low, high
        return interval_by_group(self._fitted(), *self._rows(X), level, kind=kind)

    def parameter_intervals(self, level: float = 0.95) -> dict[str, Any]:
        """The lower and upper bound of each of `parameters_`, by profile likelihood.

        A parameter that differs between groups has a tuple of each, in the order of the labels.
        """
        whole, level = self._whole(), checked_level(level)
        return by_parameter(whole, lambda result: parameter_intervals(result, level))

    @_for_each_target
    def suggest(self, count: int = 5, bounds: Mapping[str, Any] | None = None) -> Any:
        """Where to measure next to tell the rival formulas apart, as a data frame, the best point first.

        `bounds` map column names to (low, high); the other columns stay in their fitted ranges.
        """
        return suggested_points(self._fitted(), count, bounds)

    def select(self, index: int | Sequence[int]) -> Self:
        """Make `front_[index]` the formula that predicts, exports and is saved; an index for each target."""
        self.result_: Any = with_chosen(self._whole(), index)
        return self

    @_for_each_target
    def sympy(self) -> Any:
        """The formula as a SymPy expression, at full precision, in the user's names and units."""
        from dcsr_core.expression.to_sympy import to_sympy

        return to_sympy(self.formula_.expression, self._fitted().symbols)

    def export(self, format: str = "text") -> str:
        """The formula as "text", "latex", "sympy", "numpy", "c", "spreadsheet", "torch" or "jax"."""
        from dcsr_core.files.exports import export_result

        return export_result(self._whole(), format)

    def save(self, path: Path) -> None:
        """Write the whole result as versioned JSON."""
        save_model(self._whole(), path)

    def report(self, path: Path) -> None:
        """Write one self-contained HTML page about the fit."""
        from dcsr_core.report.page import report_html

        write_atomic(path, report_html(self._whole()))

    @_for_each_target
    def plot(self, kind: str = "fit") -> Any:
        """A matplotlib figure: "fit", "curves", "residuals", "front" or "pieces"."""
        from dcsr_core.report.plots import plot

        return plot(self._fitted(), kind)

    @property
    @_for_each_target
    def formula_(self) -> Formula:
        return self._fitted().formula

    @property
    @_for_each_target
    def front_(self) -> tuple[Formula, ...]:
        return self._fitted().front

    @property
    @_for_each_target
    def rivals_(self) -> tuple[Rival, ...]:
        return self._fitted().rivals

    @property
    def parameters_(self) -> dict[str, Parameter]:
        return parameters_in(self._whole())

    @property
    @_for_each_target
    def structure_(self) -> Structure:
        return self._fitted().structure

    @property
    def timings_(self) -> Timings:
        return results_of(self._whole())[-1].timings

    @property
    def estimators_(self) -> list[DCSRRegressor]:
        results = results_of(self._whole())
        return [DCSRRegressor(own.solver)._adopt(own, self._named) for own in results]

    def __sklearn_clone__(self) -> Self:
        """A Dask client is a connection, which clones share."""
        unconnected = copy.copy(self).set_params(scheduler=None)
        return BaseEstimator.__sklearn_clone__(unconnected).set_params(scheduler=self.scheduler)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _repr_mimebundle_(self, **kwargs: Any) -> Any:
        if not hasattr(self, "result_"):
            return super()._repr_mimebundle_(**kwargs)
        from dcsr_core.report.notebook import notebook_html

        results = results_of(self.result_)
        text = "\n".join([repr(self), *(own.formula.text for own in results)])
        return {"text/plain": text, "text/html": "".join(map(notebook_html, results))}

    def _whole(self) -> Result | System:
        check_is_fitted(self)
        return self.result_

    def _fitted(self) -> Result:
        return results_of(self._whole())[0]

    def _earlier(self) -> Result | System | None:
        return getattr(self, "result_", None) if self.warm_start else None

    def _rows(self, X: Any) -> tuple[Floats, Ints | None]:
        """The columns of the fit, and each row's place among its labels if it had groups."""
        known = self._fitted().knowledge
        X = with_fitted_names(X if known.groups is None else with_fitted_columns(X, self.result_), known)
        X = on_fitted_axes(X, self.result_)
        if known.groups is None:
            return self._inputs(X), None
        _, values, labels = take_labels(X, known.groups, self.result_.names)
        return values, group_numbers(labels, known.labels, known.groups)

    def _inputs(self, X: Any) -> Floats:
        """The columns of the fit, in its order."""
        check_is_fitted(self)
        names, given = self.result_.names, frame_names(X)
        if self._named is not False and set(names) <= set(given):
            if self._named is None and given[: len(names)] != names:
                message = "Matched x0, x1, ... by name; if the saved model was fitted on an array, pass one."
                warnings.warn(message, DCSRWarning, stacklevel=3)
            return checked_inputs(X, names)[1]
        if given and self._named:
            missing = ", ".join(repr(name) for name in names if name not in given)
            raise InputError(
                f"X lacks {missing}, which the fit had. Add or rename columns, or pass an array."
            )
        values = checked_inputs(X)[1]
        if values.shape[1] != len(names):
            raise InputError(
                f"X has {values.shape[1]} features, but {type(self).__name__} is expecting {len(names)} "
                "features as input. Pass the columns of the fit, in their order."
            )
        return values

    def _settings(self) -> Any:
        if not (self.progress is None or callable(self.progress)):
            raise InputError(f"progress must be a function that takes a Progress, not {self.progress!r}.")
        return self._SETTINGS(**{field.name: getattr(self, field.name) for field in fields(self._SETTINGS)})

    def _adopt(self, fitted: Result | System, named: bool | None) -> Self:
        """`named` is None for a saved model's x0, x1, ..., which may be real names or invented ones."""
        self.result_, self._named, result = fitted, named, results_of(fitted)[0]
        names = [*result.names, *filter(None, [result.knowledge.groups])]
        self.n_features_in_ = len(names)
        if named:
            self.feature_names_in_ = np.array(names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def _announce(self) -> Self:
        notes = list(self.result_.notes)
        if self._fitted().stop is Stop.INTERRUPTED:
            notes.append("The fit was interrupted; this is the best formula so far.")
        for note in notes:
            warnings.warn(note, DCSRWarning, stacklevel=3)
        return self

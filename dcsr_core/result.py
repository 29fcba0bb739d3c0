"""What a fit returns: plain data, which needs no engine to be used, shown or stored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.divide.structure import Structure
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr
from dcsr_core.known import Check, Knowledge
from dcsr_core.targets.noise import Profile

POOR_ERROR = 0.1  # an approximation that misses by a tenth of the target's spread (R^2 < 0.99) is poor
_DIGITS = (6, 9, 12)
_COPYING_ERROR = 1e-4  # of the spread: what six digits cost an ordinary formula, with room to spare
_COPYING_SHARE = 0.3  # of a formula's error, which then grows by 4%


class Quality(StrEnum):
    """What a formula's residuals look like."""

    EXACT = "exact"  # on every row, to rounding
    NOISE = "noise"  # consistent with the noise: no pattern is left in them
    APPROXIMATE = "approximate"


class Stop(StrEnum):
    """Why the search ended."""

    SOLVED = "solved"
    TIME = "time"
    EVALUATIONS = "evaluations"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Trace:
    """The profile likelihood of a parameter, or of one `group`'s: `values`, with their normal `scores`.

    An infinite score at an end means that the likelihood falls no further on that side.
    """

    name: str
    values: tuple[float, ...]
    scores: tuple[float, ...]
    group: int = 0


@dataclass(frozen=True)
class Formula:
    """One point of the front.

    `error` is the RMS residual on rows that the search did not see, relative to the target's standard
    deviation, and `rmse` the same in the target's units. `description_length` is in nats; the least is
    the default pick. `standard_errors` follow `expression.constants`; a constant that is held at a
    simple number has 0. `remark` is the reason or the reservation behind `quality`. If rows were set aside as
    outliers, `error` still counts them, and `inlier_error` is the same without them.

    `parameters` are a template's, and the constants that differ between groups. `constant_units` follow the
    constants if units were given, and `checks` the constraints. `parts` are a template's unknown parts. The
    default pick has `traces` for its parameters. If there are any, `constant_names` say which parameter each
    constant is, or are empty.
    """

    expression: Expr
    text: str
    error: float
    rmse: float
    description_length: float
    quality: Quality
    standard_errors: tuple[float, ...]
    remark: str = ""
    inlier_error: float | None = None
    parameters: tuple[Parameter, ...] = ()
    constant_units: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    parts: tuple[Expr, ...] = field(default=(), repr=False)
    traces: tuple[Trace, ...] = field(default=(), repr=False)
    constant_names: tuple[str, ...] = field(default=(), repr=False)

    @property
    def varying(self) -> tuple[Parameter, ...]:
        """The parameters that differ between groups. They are the variables after the columns."""
        return tuple(own for own in self.parameters if own.values)

    @property
    def measured_constants(self) -> list[tuple[float, float, str | None]]:
        """Each constant's value, standard error and unit."""
        units = self.constant_units or [None] * len(self.standard_errors)
        return list(zip(self.expression.constants, self.standard_errors, units, strict=True))

    def symbols(self, names: Sequence[str]) -> tuple[str, ...]:
        """The names of all its variables, given those of the columns."""
        return (*names, *(str(own.name) for own in self.varying))

    def named(self, names: Sequence[str]) -> tuple[Expr, tuple[str, ...]]:
        """With the parameters' names in place of their values; and the names of all its variables."""
        symbols, each = self.symbols(names), iter(self.constant_names)
        shared = [str(own.name) for own in self.parameters if not own.values]
        places = {name: Expr.variable(place) for place, name in enumerate(shared, len(symbols))}

        def visit(node: Expr, operands: list[Expr]) -> Expr:
            return places.get(next(each, ""), node) if node.op == "const" else node.with_operands(operands)

        return self.expression.fold(visit), (*symbols, *shared)

    @property
    def held(self) -> set[float]:
        """The sizes of the constants that were not fitted, such as a template's own numbers."""
        return {abs(value) for value, error, _ in self.measured_constants if not error and self.parameters}

    def shown(self, names: Sequence[str], digits: int | None) -> str:
        """For a reader: with the parameters' names, and the fitted constants to so many digits."""
        return to_text(*self.named(names), digits, self.held)

    def of_group(self, group: int, names: Sequence[str]) -> Formula:
        """With one group's numbers written in."""
        varying, width = self.varying, len(names)
        shared, each = iter(self.measured_constants), [own.of_group(group) for own in varying]
        facts = [
            next(shared)[1:]
            if node.op == "const"
            else ((own := each[node.index - width]).standard_error, own.unit)
            for node in self.expression.nodes()
            if node.op == "const" or node.index >= width
        ]
        of_constants = iter(self.constant_names)
        constant_names = [
            next(of_constants, "") if node.op == "const" else str(varying[node.index - width].name)
            for node in self.expression.nodes()
            if node.op == "const" or node.index >= width
        ]
        numbers = (Expr.constant(own.values[group]) for own in varying)
        expression = self.expression.substitute(dict(enumerate(numbers, width)))
        return replace(
            self,
            expression=expression,
            text=to_text(expression, names),
            standard_errors=tuple(error or 0.0 for error, _ in facts),
            constant_units=tuple(unit for _, unit in facts if unit),
            parameters=tuple(own.of_group(group) for own in self.parameters),
            traces=(),
            constant_names=tuple(constant_names),
        )

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.expression.size

    @property
    def r2(self) -> float:
        """The coefficient of determination on the unseen rows."""
        return 1.0 - self.error * self.error

    @property
    def poor(self) -> bool:
        """Whether the formula should not be trusted as a description of the data."""
        error = self.error if self.inlier_error is None else self.inlier_error
        return not error <= {Quality.APPROXIMATE: POOR_ERROR, Quality.NOISE: 0.7}.get(self.quality, 1e300)

    @property
    def headline(self) -> str:
        """The quality, in a few words."""
        if self.quality is Quality.EXACT:
            return "exact to rounding"
        if self.quality is Quality.NOISE:
            return "a poor fit: mostly noise is left" if self.poor else "consistent with the noise"
        return "a poor approximation" if self.poor else "an approximation"

    @property
    def verdict(self) -> str:
        """The quality in words, with the remark."""
        return f"{self.headline} ({self.remark})" if self.remark else self.headline


@dataclass(frozen=True)
class Rival:
    """A formula that the rows allow. `weight` is its probability among the rivals.

    `covariance_root` has a row for each constant; times its transpose, it is their covariance. With groups,
    `text` names the constants that differ, and the numbers are one group's.
    """

    expression: Expr
    text: str
    weight: float
    covariance_root: Floats = field(compare=False, repr=False)

    def shown(self, names: Sequence[str], digits: int | None = None) -> str:
        """To so many digits; or its `text`, if that names constants which groups do not share."""
        return (
            to_text(self.expression, names, digits)
            if self.text == to_text(self.expression, names)
            else self.text
        )


@dataclass(frozen=True)
class Noise:
    """The scatter about the default pick: its deviation is `hypot(additive, proportional * prediction)`.

    If it follows an input, `profile` is a further factor. It was estimated with `freedom` degrees of freedom.
    `quantiles` pair shares of the rows with the multiples of the deviation that hold them. If it differs
    between groups, `group_factors` has a factor for each. Counts have a `dispersion` instead of all this:
    their variance over their mean.
    """

    additive: float = 0.0
    proportional: float = 0.0
    outliers: int = 0
    profile: Profile | None = None
    freedom: int = field(default=0, repr=False)
    quantiles: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    group_factors: tuple[float, ...] = field(default=(), repr=False)
    dispersion: float = field(default=0.0, repr=False)

    @property
    def is_plain(self) -> bool:
        """Whether `additive` and `proportional` say it all."""
        return not (self.profile or self.group_factors or self.dispersion)

    def of_group(self, group: int) -> Noise:
        """That of the group at this place among the labels."""
        factor = self.group_factors[group] if self.group_factors else 1.0
        additive, proportional = factor * self.additive, factor * self.proportional
        return replace(self, additive=additive, proportional=proportional, group_factors=())

    def deviation(self, predicted: Floats, X: Floats) -> Floats:
        """The standard deviation at rows `X`, where the formula has these values."""
        if self.dispersion:
            return np.sqrt(self.dispersion * np.maximum(predicted, 0.0))
        return np.hypot(self.additive, self.proportional * predicted) * (
            self.profile(X) if self.profile else 1
        )


@dataclass(frozen=True)
class Timings:
    """The paper's three times, in seconds: detecting the structure, solving the pieces, and recovery."""

    t1: float
    t2: float
    t3: float

    @property
    def total(self) -> float:
        return self.t1 + self.t2 + self.t3


@dataclass(frozen=True)
class Progress:
    """A report to the progress callback. `stage` is "compiling", "dividing", "solving" or "recovering"."""

    stage: str
    seconds: float
    evaluations: int
    formula: str | None = None
    error: float | None = None


@dataclass(frozen=True)
class Result:
    """Everything that a fit found.

    `front` rises in size, and `front[chosen]` predicts. `ranges` are the columns' fitted ranges. `held_out`
    counts the rows behind each formula's error; with 0, the table was too small to spare any and the error is
    a leave-one-out estimate. `X` and `y` are up to 500 rows, kept for plots, and `outlier_rows` are the
    places among them of rows that were set aside. `rivals` begin with the default pick; an exact fit has
    none. `loss` is the name of the loss, or "custom". `knowledge` is what the fit was told. With groups,
    `names` leave out their column, and `of_group` gives a plain result for each: `group_rivals` hold the
    first rival for every group, then the second, and so on.
    """

    names: tuple[str, ...]
    target: str
    front: tuple[Formula, ...]
    chosen: int
    structure: Structure
    ranges: tuple[tuple[float, float], ...]
    noise: Noise
    timings: Timings
    stop: Stop
    solver: str
    evaluations: int
    rows: int
    held_out: int
    notes: tuple[str, ...]
    X: Floats = field(compare=False, repr=False)
    y: Floats = field(compare=False, repr=False)
    outlier_rows: tuple[int, ...] = ()
    rivals: tuple[Rival, ...] = ()
    loss: str = "auto"
    knowledge: Knowledge = Knowledge()  # noqa: RUF009  (it is frozen)
    group_rivals: tuple[Rival, ...] = field(default=(), repr=False)

    @property
    def stopped_early(self) -> bool:
        """Whether a search ended within its budget because only noise was left. See `stop_early`."""
        noisy = any(formula.quality is Quality.NOISE for formula in self.front)
        exact = any(formula.quality is Quality.EXACT for formula in self.front)
        return self.stop is Stop.SOLVED and noisy and not exact and not self.knowledge.template

    @property
    def formula(self) -> Formula:
        """The chosen point of the front."""
        return self.front[self.chosen]

    @property
    def symbols(self) -> tuple[str, ...]:
        """The names of the chosen formula's variables: the columns, then what differs between groups."""
        return self.formula.symbols(self.names)

    def inputs(self, X: Floats | None = None, groups: Ints | None = None) -> Floats:
        """The values of `symbols` on rows of these groups; by default on the stored rows."""
        if X is None:
            X, groups = self.X, np.array(self.knowledge.row_groups, dtype=np.int64)
        varying = self.formula.varying
        return np.column_stack([X, *(np.array(own.values)[groups] for own in varying)]) if varying else X

    @property
    def digits(self) -> int | None:
        """To show: few, unless a reader who copied them would get a worse formula. None is all of them."""
        return self.fewest_digits(_DIGITS)

    def fewest_digits(self, choices: Sequence[int]) -> int | None:
        """The first of the `choices` that is enough to copy the formula."""
        expression, X, width = self.formula.expression, self.inputs(), len(self.names)
        exact = evaluate(expression, X)
        with np.errstate(all="ignore"):
            spread = np.sum((exact - np.sum(exact) / len(exact)) ** 2)
            allowed = max(_COPYING_SHARE * self.formula.error, _COPYING_ERROR) ** 2 * spread
            for digits in choices:
                rounded = np.vectorize(lambda value, n: float(f"{value:.{n}g}"), otypes=[float])
                copied = expression.with_constants(rounded(expression.constants, digits).tolist())
                rows = np.hstack([X[:, :width], rounded(X[:, width:], digits)])
                if np.sum((evaluate(copied, rows) - exact) ** 2) <= allowed:
                    return digits
        return None if expression.variables else _DIGITS[0]

    def of_group(self, group: int) -> Result:
        """As if only the group at this place among the labels had been fitted, to the same constants."""
        known = self.knowledge
        if not known.labels:
            return self
        own = np.array(known.row_groups) == group
        return replace(
            self,
            front=tuple(formula.of_group(group, self.names) for formula in self.front),
            noise=self.noise.of_group(group),
            X=self.X[own],
            y=self.y[own],
            outlier_rows=tuple(int(own[:place].sum()) for place in self.outlier_rows if own[place]),
            rivals=tuple(
                replace(rival, text=to_text(rival.expression, self.names))
                for rival in self.group_rivals[group :: len(known.labels)]
            ),
            knowledge=replace(known, groups=None, labels=(), row_groups=()),
            group_rivals=(),
        )

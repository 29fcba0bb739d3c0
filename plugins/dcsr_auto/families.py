"""The common families of curves, which always compete on a small table.

On a few noisy rows hundreds of forms fit alike, and a search reports whichever it met first. So each family
is fitted here from a grid of starts, with a free scale, and both with and without an offset. Further columns
enter as lines or power laws. The core then ranks the fits like any other candidates.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, reduce
from itertools import product
from operator import add, mul

import numpy as np

from dcsr_auto.sample import Sample
from dcsr_auto.terms.enumeration import is_allowed
from dcsr_core import Expr, Programs, Task, evaluate, parse

_MOST_CELLS = 300  # with more, the rows single out a form well enough for the search to find it
_MOST_COLUMNS = 3
_STEPS, _TOLERANCE = 60, 1e-4
_BEHIND = 10.0  # nats of likelihood behind a family with no more constants, from which one has no chance
_NUDGE = 1.0001  # off a simple number, so that a start counts as fitted
_FAINT = 1e-3  # the start of another column's coefficient

_RATES, _PLACES, _OUTSIDE = (-4, -1, 1, 4), (-0.6, 0.1, 0.6), (-3, -1.2, 1.2, 3)
# Each family has the starts of a, b and c. `u` is the column brought to -1..1, for curves that have no origin
# of their own, and `v` is the column over its typical size.
FAMILIES: dict[str, tuple[tuple[float, ...], ...]] = {
    "u": (),
    "square(u - a)": (_OUTSIDE,),
    "(u - a)**3 + b*u": ((-1.2, 0.1, 1.2), (-1, 1)),
    "v**a": ((-2, -0.5, 0.5, 2),),
    "(1 + a*u)**b": ((-0.8, -0.3, 0.3, 0.8), (-1.5, 0.5)),
    "log(v)": (),
    "log(1 + a*v)": ((0.3, 3),),
    "1/v": (),
    "1/(u - a)": (_OUTSIDE,),
    "sqrt(a + square(v))": ((1,),),
    "exp(a*u)": (_RATES,),
    "1 - exp(a*v)": ((-2, -0.5, 0.5),),
    "exp(a/v)": ((-10, -1, 1),),
    "exp(a/(u - b))": ((-100, -10, 10, 100), (-3, -10)),
    # From the first row, where the two decays are of a size: else b spans decades, and the fit crawls.
    "exp(a*(u + 1)) + b*exp(c*(u + 1))": ((-10, -4), (-1, 1), (-2, -0.5)),
    "v/(a + v)": ((0.3, 3),),
    "1/(a + v**b)": ((1,), (-3, 3)),
    "1/(1 + exp(a*(u - b)))": ((-5, 5), _PLACES),
    "exp(-exp(a*(u - b)))": ((-3, 3), (0.1,)),
    "exp(a*square(u - b))": ((-3, -30), _PLACES),
    "1/(a + square(u - b))": ((0.1,), _PLACES),
    "v*exp(a*v)": ((-3, -0.7),),
    "sin(a*u + b)": ((2, 4, 6, 8, 10, 12, 14, 16), (0.3, 1.9)),
    "exp(c*u)*sin(a*u + b)": ((4, 7, 10, 13, 16), (0.3, 1.9), (-1,)),
}


def fitted_curves(task: Task) -> list[Expr]:
    """The families that fit a small table, along any one of its columns, each at its best constants."""
    width = task.X.shape[1]
    if width > _MOST_COLUMNS or task.X.size > _MOST_CELLS or task.island or (width > 1 and not task.attempt):
        return []
    varying = np.flatnonzero(np.ptp(task.X, axis=0)).tolist()
    fits = [fit for place in varying if task.seconds_left for fit in _along(task, place, varying)]
    least = min((length for length, _ in fits), default=0.0)
    return [own for length, own in fits if length < least + _BEHIND and np.isfinite(own.constants).all()]


def _along(task: Task, place: int, columns: list[int]) -> Iterator[tuple[float, Expr]]:
    """Each family with its length. The other columns are terms if it has an offset, and else factors."""
    count, x = len(task.y), task.X[:, place]
    scaled = {
        j: Expr.variable(j) / (np.median(np.abs(task.X[:, j])) or np.ptp(task.X[:, j])) for j in columns
    }
    centred = (Expr.variable(place) - (x.max() + x.min()) / 2) / (np.ptp(x) / 2)
    coordinates = [centred, scaled.pop(place), *scaled.values()]
    sample = Sample(np.column_stack([evaluate(own, task.X) for own in coordinates]), task.y, task.weights)
    terms = [_FAINT * Expr.variable(j) for j in range(2, sample.width)]
    factors = _power_laws(sample)
    for text, offset in product(FAMILIES, (True, False)):
        starts = [
            reduce(add, terms, own) if offset else reduce(mul, factors, own) for own in _starts(text, offset)
        ]
        free = [i for i, value in enumerate(starts[0].constants) if value % 1]
        if len(free) + 2 * offset + 2 <= count and is_allowed(starts[0], task.operators):
            programs = Programs.of(starts, [free] * len(starts))
            if not offset:
                _fit_scales(programs, sample)
            losses = programs.fit(sample.rows, _STEPS, _TOLERANCE, scaled=offset)
            task.spend(int(sample.work(programs)))
            best = int(np.argmin(losses))
            if losses[best] < 1:
                length = count * math.log(losses[best] + 1e-300) / 2 + _BEHIND / 2 * (len(free) + 2 * offset)
                yield length, programs.formula(best).substitute(coordinates)


def _power_laws(sample: Sample) -> list[Expr]:
    """A factor for each column after `u` and `v`. A positive one starts at its slope on logarithmic axes."""
    positive = [j for j in range(2, sample.width) if sample.columns[j].min() > 0]
    lines = np.column_stack([*np.log(sample.columns[positive]), np.vander(sample.columns[0], 4)])
    slopes = np.linalg.lstsq(lines[sample.y != 0], np.log(np.abs(sample.y[sample.y != 0])))[0]
    powers = dict(zip(positive, (_NUDGE * slopes).tolist(), strict=False))
    return [
        Expr.variable(j) ** powers[j] if j in powers else Expr.variable(j) for j in range(2, sample.width)
    ]


@cache
def _starts(text: str, offset: bool) -> list[Expr]:
    """A formula for each start. Without an `offset`, its first constant is its scale."""
    family = parse(text, ("u", "v", "a", "b", "c"))
    starts = [
        family.substitute({place: Expr.constant(_NUDGE * value) for place, value in enumerate(values, 2)})
        for values in product(*FAMILIES[text])
    ]
    return starts if offset else [_NUDGE * start for start in starts]


def _fit_scales(programs: Programs, sample: Sample) -> None:
    for p in range(len(programs.lengths)):
        values = sample.values(programs.formula(p))
        programs.constants[p, 0] *= (sample.weights * values) @ sample.y / (sample.weights @ values**2)

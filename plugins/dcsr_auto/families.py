"""The common families of curves, which always compete on a small table.

On a few noisy rows hundreds of forms fit alike, and a search reports whichever it met first. So each family
is fitted here from a grid of starts, with a free scale, and both with and without an offset. The core then
ranks them like any other candidates.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import product

import numpy as np

from dcsr_auto.sample import Sample
from dcsr_auto.terms.enumeration import is_allowed
from dcsr_core import Expr, Programs, Task, parse

_MOST_ROWS = 300  # with more, the rows single out a form well enough for the search to find it
_STEPS, _TOLERANCE = 60, 1e-4
_BEHIND = 10.0  # nats of likelihood behind a family with no more constants, from which one has no chance
_NUDGE = 1.0001  # off a simple number, so that a start counts as fitted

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
    "exp(a*u) + b*exp(c*u)": ((-10, -4), (-10, 10), (-2, -0.5)),
    "v/(a + v)": ((0.3, 3),),
    "1/(a + v**b)": ((1,), (-3, 3)),
    "1/(1 + exp(a*(u - b)))": ((-5, 5), _PLACES),
    "exp(-exp(a*(u - b)))": ((-3, 3), (0.1,)),
    "exp(a*square(u - b))": ((-3, -30), _PLACES),
    "1/(a + square(u - b))": ((0.1,), _PLACES),
    "v*exp(a*v)": ((-1,),),
    "sin(a*u + b)": ((2, 4, 6, 8, 10, 12, 14, 16), (0.3, 1.9)),
    "exp(c*u)*sin(a*u + b)": ((4, 7, 10, 13, 16), (0.3, 1.9), (-1,)),
}


def fitted_curves(task: Task) -> list[Expr]:
    """The families that fit a small table of one column, each at its best constants."""
    (count, width), x = task.X.shape, task.X[:, 0]
    if width > 1 or count > _MOST_ROWS or task.island or not (np.ptp(x) and task.seconds_left):
        return []
    middle, reach, size = (x.max() + x.min()) / 2, np.ptp(x) / 2, np.median(np.abs(x)) or np.ptp(x)
    sample = Sample(np.column_stack([(x - middle) / reach, x / size]), task.y, task.weights)
    column = Expr.variable(0)
    coordinates = [(column - middle) / reach, column / size]
    fits: list[tuple[int, float, Expr]] = []
    for text, offset in product(FAMILIES, (True, False)):
        starts, free = _starts(text, offset)
        if len(free) + 2 * offset + 2 <= count and is_allowed(starts[0], task.operators):
            programs = Programs.of(starts, [free] * len(starts))
            if not offset:
                _fit_scales(programs, sample)
            losses = programs.fit(sample.rows, _STEPS, _TOLERANCE, scaled=offset)
            task.spend(int(sample.work(programs)))
            best = int(np.argmin(losses))
            if losses[best] < 1:
                length = count * math.log(losses[best] + 1e-300) / 2
                fits.append((len(free) + 2 * offset, length, programs.formula(best)))
    least = min((length + _BEHIND / 2 * constants for constants, length, _ in fits), default=0.0)
    likely = (own for constants, length, own in fits if length + _BEHIND / 2 * constants < least + _BEHIND)
    return [own.substitute(coordinates) for own in likely if np.isfinite(own.constants).all()]


@cache
def _starts(text: str, offset: bool) -> tuple[list[Expr], list[int]]:
    """A formula for each start, and its constants to fit. Without an `offset`, the first is its scale."""
    family = parse(text, ("u", "v", "a", "b", "c"))
    starts = [
        family.substitute({place: Expr.constant(_NUDGE * value) for place, value in enumerate(values, 2)})
        for values in product(*FAMILIES[text])
    ]
    starts = starts if offset else [_NUDGE * start for start in starts]
    return starts, [i for i, value in enumerate(starts[0].constants) if value % 1]


def _fit_scales(programs: Programs, sample: Sample) -> None:
    for p in range(len(programs.lengths)):
        values = sample.values(programs.formula(p))
        programs.constants[p, 0] *= (sample.weights * values) @ sample.y / (sample.weights @ values**2)

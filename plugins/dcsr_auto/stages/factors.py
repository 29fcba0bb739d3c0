"""A power law times a few factors. In logarithms that is a sparse sum, with the power law projected out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import mul

import numpy as np

from dcsr_auto.archive import NOISE_SHARE, free_constants, recurring_parts
from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats, Ints
from dcsr_auto.stages.power_laws import LogRows, monomial, odd_columns, with_power_law
from dcsr_auto.stages.regression import View, least_squares, lowest, orthonormal
from dcsr_auto.stages.selection import Selection
from dcsr_auto.terms.library import Pool
from dcsr_core import Expr

_MOST_FACTORS = 4
_SEARCHED_FOR_PARTS, _REPAIRED = 6, 3  # of the best formulas
_MULTIPLIED = 300  # of the functions of their parts
_FITTED = 8  # of a pool, and twice as many under noise
_LIKELIEST = 2  # of those, so many are tried first: an easy law needs no more
_POWERS, _POWER_COSTS = (1.0, -1.0, 2.0), (0.0, 1.0, 3.0)
_WORK_A_FAMILY = 4000  # evaluations of the budget for each family that is fitted with a free exponent
_EVIDENCE = 8.0  # nats for each unit of log loss; low, since the loss at a start says little


def products(search: SearchContext) -> Iterator[Expr]:
    """Powers of the library's terms, and exponentials of the cheaper ones."""
    return _products(search, search.terms.fixed)


def _products(search: SearchContext, pool: Pool) -> Iterator[Expr]:
    view = View.plain(search)
    logs, values = LogRows.of(search, view.target, view.sqrt_weights), pool.values
    cheap = len(pool) // 5 * ("exp" in search.operators)
    costs = np.concatenate([pool.costs, pool.costs[:cheap] + 3])
    order = np.argsort(costs, kind="stable")
    lines = np.concatenate([np.log(np.abs(values) + 1e-30), values[:cheap]])[order] * logs.scale
    search.charge(lines.size / 150)
    selection = Selection(search, lines.copy(), costs[order], logs.design, logs.target)
    for chosen in [[single] for single in selection.singles(4)] + list(selection.subsets()):
        if len(chosen) <= _MOST_FACTORS:
            powers = least_squares(np.vstack([lines[chosen], logs.design]), logs.target)[0].tolist()
            factors = [
                Expr.call("exp", power * term) if index >= len(pool) else _raised(term, values[index], power)
                for index, term, power in zip(
                    order[chosen], pool.formulas(order[chosen] % len(pool)), powers, strict=False
                )
            ]
            yield from with_power_law(search, view, reduce(mul, factors))


def _raised(term: Expr, values: Floats, power: float) -> Expr:
    """The term to the nearest whole or half power that its sign allows."""
    parts = 1 if values.min() < 0 < values.max() else 2
    power = float(np.clip(np.round(parts * power) or np.sign(power), -4 * parts, 4 * parts)) / parts
    return term if power == 1 else (-term if values.max() <= 0 else term) ** power


def shaped_power_laws(search: SearchContext) -> Iterator[Expr]:
    """A shape of one product of columns u, alone or times a power law.

    In logarithms such a target bends only along the exponents of u, so those are the leading eigenvector of
    the Hessian of a quadratic fit.
    """
    sample, library = search.sample, search.terms.library
    exponents = (
        {0: 1.0} if sample.width == 1 else _bending(search, LogRows.of(search, sample.y, sample.sqrt_weights))
    )
    if exponents:
        arguments = [
            monomial(sample, {i: k * power for i, power in exponents.items()}) for k in (1, -1, 2, -2)
        ]
        shapes = search.terms.shapes_of(Pool(library, library.add_formulas(arguments), np.arange(4.0)))
        search.offer(_alone_or_with_law(search, shapes))
        search.check()
        if sample.width > 1:
            yield from _alone_or_with_law(search, search.terms.functions_of(arguments[:1]))


def functions_of_parts(search: SearchContext) -> Iterator[Expr]:
    """An approximation shows which combination of columns matters long before it shows its function."""
    if parts := recurring_parts(search.best(_SEARCHED_FOR_PARTS)):
        functions = search.terms.functions_of(parts)
        yield from _alone_or_with_law(search, functions)
        yield from _products(search, functions.first(_MULTIPLIED))
        yield from _in_place_of_factors(search, functions)
        yield from _alone_or_with_law(search, search.terms.shapes_of(search.terms.add(parts[:2])))


def _in_place_of_factors(search: SearchContext, pool: Pool) -> Iterator[Expr]:
    """A factor with fitted constants often imitates one without, as a Pade approximant does a root."""
    sample, values = search.sample, pool.values
    for factors in map(_factors, search.best(_REPAIRED)[:_REPAIRED]):
        for place, factor in enumerate(factors if len(factors) > 1 else ()):
            if factor.variables and free_constants(factor):
                rest = reduce(mul, factors[:place] + factors[place + 1 :])
                scale = sample.sqrt_weights
                lines = values * sample.values(rest) * scale
                selection = Selection(search, lines, pool.costs, scale[None], sample.y * scale)
                yield from (rest * term for term in pool.formulas(selection.singles(_LIKELIEST * 2)))


def _factors(formula: Expr) -> list[Expr]:
    if formula.op not in ("mul", "div"):
        return [formula]
    first, second = map(_factors, formula.args)
    return first + (second if formula.op == "mul" else [1.0 / own for own in second])


def _alone_or_with_law(search: SearchContext, pool: Pool) -> Iterator[Expr]:
    """The pool's best terms; and its best factors, judged with the law's exponents rounded to halves."""
    sample, values = search.sample, pool.values
    scale, count = sample.sqrt_weights, _FITTED * (1 + search.rough)
    alone = Selection(search, values * scale, pool.costs, scale[None], sample.y * scale)
    singles = pool.formulas(alone.singles(count, pool.families))
    logs = LogRows.of(search, sample.y, scale)
    lines = np.log(np.abs(values) + 1e-30) * logs.scale
    targets = np.concatenate([logs.target - power * lines for power in _POWERS])
    targets = _between_starts(
        targets, np.concatenate([_next_starts(pool) + k * len(pool) for k in range(len(_POWERS))]), logs
    )
    fitted = targets @ np.linalg.pinv(logs.design)
    exponents = np.round(2 * fitted) / 2
    left, level = targets - exponents[:, 1:] @ logs.design[1:], orthonormal(logs.design[:1])
    losses = np.nan_to_num(np.sum((left - left @ level @ level.T) ** 2, axis=1), nan=np.inf) + 1e-30
    search.charge(200 + targets.size / 100)
    excess = losses - NOISE_SHARE * losses.min(initial=np.inf) * search.rough
    costs = np.add.outer(_POWER_COSTS, pool.costs).ravel() + np.abs(exponents[:, 1:]).sum(axis=1)

    def factor(place: int) -> Expr:
        power, (shape,) = _POWERS[place // len(pool)], pool.formulas([place % len(pool)])
        return shape if power == 1 else shape**power

    def with_law(place: int) -> Expr:
        signs = np.sign(sample.y * values[place % len(pool)] ** _POWERS[place // len(pool)])
        odd = odd_columns(sample, np.nan_to_num(signs) * logs.scale)
        law = monomial(sample, dict(zip(sample.logs, exponents[place, 1:].tolist(), strict=True)), odd)
        return law * factor(place) if law.variables else factor(place)

    places = lowest(np.log(excess) + costs / _EVIDENCE, count)
    search.offer([*singles[:_LIKELIEST], *map(with_law, places[:_LIKELIEST])])
    search.check()
    yield from (*singles[_LIKELIEST:], *map(with_law, places[_LIKELIEST:]))
    if sample.width == 1 and sample.logs and not search.rough:
        # On a curve, a start that is off its constant pulls the exponent with it: so fit both.
        order = np.argsort(np.sum((targets - fitted @ logs.design)[: len(pool)] ** 2, axis=1))
        starts = order[np.unique(pool.families[order], return_index=True)[1]]  # the best of each family
        for place in starts[lowest(pool.costs[starts], int(search.budget / _WORK_A_FAMILY))]:
            yield monomial(sample, {0: float(fitted[place, 1])}) * factor(place)


def _next_starts(pool: Pool) -> Ints:
    """For each term the next of its family, which differs by one step of the grid; the last has itself."""
    families = pool.families
    order, following = np.argsort(families, kind="stable"), np.arange(len(pool))
    alike = families[order[1:]] == families[order[:-1]]
    following[order[:-1][alike]] = order[1:][alike]
    return following


def _between_starts(targets: Floats, following: Ints, logs: LogRows) -> Floats:
    """Each target, moved towards the following one as far as leaves it nearest to a power law.

    The true constant lies between two points of the grid. Judged at either, a shape gets the wrong exponents.
    """
    basis, steps = orthonormal(logs.design), targets[following] - targets
    bends = steps - steps @ basis @ basis.T
    shares = np.nan_to_num(-np.sum(targets * bends, axis=1) / np.sum(bends**2, axis=1))
    return targets + np.clip(shares, 0, 1)[:, None] * np.nan_to_num(steps)


def _bending(search: SearchContext, logs: LogRows) -> dict[int, float]:
    """Small whole exponents along which log|y| bends most."""
    columns = np.array(list(search.sample.logs.values()))
    first, second = np.triu_indices(len(columns))
    if not len(columns) or len(first) + len(columns) > 0.7 * search.sample.count:
        return {}
    lines, hessian = (
        np.vstack([columns[first] * columns[second] * logs.scale, logs.design]),
        np.zeros((len(columns),) * 2),
    )
    hessian[first, second] = least_squares(lines, logs.target)[0][: len(first)]
    search.charge(100 + lines.size * len(lines) / 1000)
    sizes, directions = np.linalg.eigh(hessian + hessian.T)
    steepest = directions[:, np.abs(sizes).argmax()]
    for largest in (1, 2, 3, 4):
        scaled = largest * steepest / steepest[np.abs(steepest).argmax()]
        if np.abs(scaled - np.round(scaled)).max() < 0.25:
            return {
                i: power
                for i, power in zip(search.sample.logs, np.round(scaled).tolist(), strict=True)
                if power
            }
    return {}

"""A power law times a few factors. In logarithms that is a sparse sum, with the power law projected out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from itertools import islice
from operator import mul

import numpy as np

from dcsr_auto.archive import NOISE_SHARE, free_constants, recurring_parts
from dcsr_auto.context import SearchContext
from dcsr_auto.sample import Floats, Ints
from dcsr_auto.stages.power_laws import LogRows, law_of, monomial, with_power_law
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
_CANCELLED = 1e-13  # of a sum of squares: what rounding leaves when it is taken from an equal one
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
    """A function of one product of columns u, alone or times a power law.

    In logarithms such a target bends only along the exponents of u, so those are the leading eigenvector of
    the Hessian of a quadratic fit. Functions without a constant are few, and so go before the shapes. They
    are also tried of each column, since a factor with a zero has a logarithm that no quadratic follows.
    """
    sample, library = search.sample, search.terms.library
    exponents = {0: 1.0} if sample.width == 1 else _bending(search)
    arguments = [
        monomial(sample, {i: k * power for i, power in exponents.items()})
        for k in (1, -1, 2, -2)
        if exponents
    ]
    powers = Pool(library, library.add_formulas(arguments), np.arange(float(len(arguments))))
    if sample.width > 1:
        search.offer(_with_laws(search, search.terms.calls_of(powers), _LIKELIEST))
        search.check()
    if exponents:
        search.offer(_alone_or_with_law(search, search.terms.shapes_of(powers)))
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
    for factors in map(_factors, search.best(_REPAIRED)[:_REPAIRED]):
        for place, factor in enumerate(factors if len(factors) > 1 else ()):
            if factor.variables and free_constants(factor):
                rest = reduce(mul, factors[:place] + factors[place + 1 :])
                selection = Selection.among(search, pool, factor=search.sample.values(rest))
                yield from (rest * term for term in pool.formulas(selection.singles(_LIKELIEST * 2)))


def _factors(formula: Expr) -> list[Expr]:
    if formula.op not in ("mul", "div"):
        return [formula]
    first, second = map(_factors, formula.args)
    return first + (second if formula.op == "mul" else [1.0 / own for own in second])


def _alone_or_with_law(search: SearchContext, pool: Pool) -> Iterator[Expr]:
    """The pool's best terms, and its best factors of a power law."""
    count, alone = _FITTED * (1 + search.rough), Selection.among(search, pool)
    singles, laws = alone.singles(count, pool.families), _with_laws(search, pool, count)
    search.offer([*pool.formulas(singles[:_LIKELIEST]), *islice(laws, _LIKELIEST)])
    search.check()
    yield from (*pool.formulas(singles[_LIKELIEST:]), *laws)


def _with_laws(search: SearchContext, pool: Pool, count: int) -> Iterator[Expr]:
    """The best powers of the pool's terms, each times its power law with exponents rounded to halves.

    The regression on logarithms is linear, so that of each term serves all its powers. The true constant lies
    between two points of a shape's grid, and judged at either the shape gets the wrong exponents. So a term
    first moves towards the next of its family, as far as leaves the target nearest to a power law.
    """
    sample, values, powers = search.sample, pool.values, np.array(_POWERS)[:, None]
    logs, following = LogRows.of(search, sample.y, sample.sqrt_weights), _next_starts(pool)
    lines, inverse = np.log(np.abs(values) + 1e-30) * logs.scale, np.linalg.pinv(logs.design)
    slopes, law = lines @ inverse, logs.target @ inverse
    lines -= slopes @ logs.design
    bend, steps = logs.target - law @ logs.design, lines[following] - lines
    search.charge(200 + lines.size / 150)

    # With p a power and s a share of the step, the loss is |bend - p*(line + s*step)|**2.
    reach, pull = (
        np.einsum("ij,ij->i", steps, steps),
        steps @ bend / powers - np.einsum("ij,ij->i", steps, lines),
    )
    shares = np.clip(pull / (reach + 1e-300), 0, 1)
    squares = np.einsum("ij,ij->i", lines, lines) + shares * (shares * reach - 2 * pull)
    unrounded = np.abs(bend @ bend - 2 * powers * (lines @ bend) + powers**2 * squares).ravel()
    moved = slopes + shares[..., None] * (slopes[following] - slopes)
    fitted = (law - powers[..., None] * moved).reshape(-1, len(law))[:, 1:]
    exponents, level = np.round(2 * fitted) / 2, orthonormal(logs.design[:1])
    centred = logs.design[1:] - logs.design[1:] @ level @ level.T
    rounding = np.einsum("ij,ij->i", (fitted - exponents) @ (centred @ centred.T), fitted - exponents)
    losses = np.fmin(unrounded + np.abs(rounding), np.inf) + _CANCELLED * (bend @ bend) + 1e-30
    excess = losses - NOISE_SHARE * losses.min(initial=np.inf) * search.rough
    costs = np.add.outer(_POWER_COSTS, pool.costs).ravel() + np.abs(exponents).sum(axis=1)

    for place in lowest(np.log(excess) + costs / _EVIDENCE, count):
        power, term = _POWERS[place // len(pool)], place % len(pool)
        product = law_of(sample, exponents[place], logs.odd_columns(sample, sample.y * values[term] ** power))
        (shape,) = pool.formulas([term])
        factor = shape if power == 1 else shape**power
        yield product * factor if product.variables else factor
    if sample.width == 1 and sample.logs and not search.rough:
        # On a curve, a start that is off its constant pulls the exponent with it: so fit both.
        order = np.argsort(unrounded[: len(pool)])
        starts = order[np.unique(pool.families[order], return_index=True)[1]]  # the best of each family
        chosen = starts[lowest(pool.costs[starts], int(search.budget / _WORK_A_FAMILY))]
        for place, shape in zip(chosen, pool.formulas(chosen), strict=True):
            yield monomial(sample, {0: float(fitted[place, 0])}) * shape


def _next_starts(pool: Pool) -> Ints:
    """For each term the next of its family, which differs by one step of the grid; the last has itself."""
    families = pool.families
    order, following = np.argsort(families, kind="stable"), np.arange(len(pool))
    alike = families[order[1:]] == families[order[:-1]]
    following[order[:-1][alike]] = order[1:][alike]
    return following


def _bending(search: SearchContext) -> dict[int, float]:
    """Small whole exponents along which log|y| bends most."""
    logs = LogRows.of(search, search.sample.y, search.sample.sqrt_weights)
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

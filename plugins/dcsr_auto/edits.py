"""Small changes to a form that need no pool: delete a part, or change an exponent or a function."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np

from dcsr_auto import forms
from dcsr_auto.fitting import Site
from dcsr_auto.forms import GROUP, VAR, Atom, Form, constant, product, scaled, total
from dcsr_auto.pool import least_squares
from dcsr_auto.rows import Rows
from dcsr_auto.shapes import SHAPES
from dcsr_core import Task

_FUNCTIONS = 2 * ("sin", "cos", "exp", "log") + ("tanh", "atan", "asin", "abs", "tan", GROUP, GROUP)
_SMALL = 0.5
_SQUARE = 0.1  # how far a third coefficient may be from that of a perfect square
_STEPS = (-1.0, 1.0, -0.5, 0.5, 0.01, 0.0)  # from the nearest whole exponent; 0.01 sets the exponent free


def deletions(form: Form, rows: Rows) -> Iterator[Form]:
    """Shorter forms: with squares completed, or without a function, a term, or a bracket."""
    if (squared := _completed_squares(form)) != form:
        yield squared
    if any(atom[0] == "abs" for factors, _ in forms.terms(form) for atom, _ in factors):
        yield forms.rewrite(form, _without_abs)
    for at, (factors, coefficient) in enumerate(forms.terms(form)):
        yield forms.replace(form, at, ())
        for i, (atom, exponent) in enumerate(factors):
            if series := _near_zero(atom, rows):
                plain = [*factors[:i], ((GROUP, series), exponent), *factors[i + 1 :]]
                yield forms.replace(form, at, product(plain, coefficient))
            if atom[0] != VAR and len(factors) > 1:
                typical = float(np.mean(forms.atom_values(atom, rows.columns[:, :8]) ** exponent))
                yield forms.replace(form, at, product(factors[:i] + factors[i + 1 :], coefficient * typical))


def _near_zero(atom: Atom, rows: Rows) -> Form:
    """The start of a function's series, which is all that a small argument uses of it."""
    op, inner = atom
    if op in forms.ODD:
        return inner
    if op not in ("cos", "exp") or not np.abs(forms.values(inner, rows.columns)).max() < _SMALL:
        return ()
    return total(forms.ONE, inner if op == "exp" else scaled(forms.power(inner, 2), -0.5))


def outer_powers(form: Form, rows: Rows) -> Iterator[Form]:
    """A sum as its largest term times a root or reciprocal of a sum of the terms' ratios to that one."""
    if len(form) < 2:
        return
    whole = forms.values(form, rows.columns)
    for exponent in (0.5, -1.0, -0.5) if whole.min() > 0 else (-1.0,):
        lead = (max(form, key=lambda term: float(forms.values((term,), rows.columns).sum())),)
        ratio = forms.power(lead, -1)
        parts = [forms.times(ratio, (term,)) for term in form]
        target = (whole / forms.values(lead, rows.columns)) ** (1 / exponent)
        scale = rows.root * np.abs(whole / target)
        lines = np.array([forms.values(part, rows.columns) for part in parts])
        coefficients, loss = least_squares(lines * scale, target * scale)
        if np.isfinite(loss):
            yield forms.times(lead, forms.power(total(*map(scaled, parts, coefficients.tolist())), exponent))


def _completed_squares(form: Form) -> Form:
    """The form with a*a + 2*a*b + b*b as (a + b)**2, in every sum where three terms are about that."""

    def change(_: int, term: forms.Term) -> Form:
        return product(
            [(atom if atom[0] == VAR else (atom[0], _squared(atom[1])), e) for atom, e in term[0]], term[1]
        )

    return _squared(forms.rewrite(form, change))


def _squared(form: Form) -> Form:
    squares = [term for term in form if all(exponent % 2 == 0 for _, exponent in term[0])]
    coefficients = dict(form)
    for first, second in combinations(squares, 2):
        a, b = (product([(atom, exponent / 2) for atom, exponent in term[0]]) for term in (first, second))
        cross = forms.times(a, b)[0][0]
        ratio = coefficients.get(cross, 0.0) / (2 * first[1])
        if abs(ratio * ratio * first[1] / second[1] - 1) < _SQUARE:
            rest = [term for term in form if term[0] not in (first[0], second[0], cross)]
            return _squared(total(rest, scaled(forms.power(total(a, scaled(b, ratio)), 2), first[1])))
    return form


def _without_abs(_: int, term: forms.Term) -> Form:
    return product([((GROUP if op == "abs" else op, inner), e) for (op, inner), e in term[0]], term[1])


def alterations(form: Form, sites: Sequence[Site], rows: Rows, task: Task, count: int) -> Iterator[Form]:
    """Up to `count` forms that differ by one random change."""
    places = [at for at, site in enumerate(sites) if site.term[0]]
    for draws in task.rng.random((count if places else 0, 4)).tolist():
        at = places[int(draws[0] * len(places))]
        change = _CHANGES[int(draws[1] * len(_CHANGES))]
        task.spend(60 + 5 * len(sites) + rows.count // 10)
        if new := change(sites[at], rows, draws[2], draws[3]):
            yield forms.replace(form, at, new)


def _with_factor(
    change: Callable[[Atom, float, Rows, float], Form],
) -> Callable[[Site, Rows, float, float], Form]:
    """Apply a change to one factor of a term, and rescale the term to stay as near as it can."""

    def apply(site: Site, rows: Rows, which: float, draw: float) -> Form:
        factors, coefficient = site.term
        i = int(which * len(factors))
        atom, exponent = factors[i]
        new = change(atom, exponent, rows, draw)
        line = (
            site.stretch / forms.atom_values(atom, rows.columns) ** exponent * forms.values(new, rows.columns)
        )
        gain = float(line @ site.stretch / (line @ line))
        rest = [*factors[:i], *factors[i + 1 :], ((GROUP, new), 1.0)]
        return product(rest, coefficient * gain) if np.isfinite(gain) else ()

    return apply


def _other_exponent(atom: Atom, exponent: float, rows: Rows, draw: float) -> Form:
    return product([(atom, round(exponent) + _STEPS[int(draw * len(_STEPS))])])


def _other_function(atom: Atom, exponent: float, rows: Rows, draw: float) -> Form:
    inner = forms.column(atom[1]) if atom[0] == VAR else atom[1]
    exponent = 1.0 if atom[0] == GROUP else float(round(exponent)) or 1.0
    return product([((_FUNCTIONS[int(draw * len(_FUNCTIONS))], inner), exponent)])


def _shifted(atom: Atom, exponent: float, rows: Rows, draw: float) -> Form:
    """f**e as (f + c)**e. Since exp(u) is also 1/exp(-u), that may be shifted instead."""
    base = product([(atom, 1.0)])
    if atom[0] == "exp" and draw < 0.6:
        base, exponent = forms.power(base, -1), -1.0
    sizes = np.abs(forms.values(base, rows.columns))
    shift = -0.5 * sizes.min() if draw < 0.3 else (draw - 0.3) * sizes.mean()
    return forms.power(total(base, constant(float(shift))), float(round(2 * exponent)) / 2 or 1.0)


def _dropped(atom: Atom, exponent: float, rows: Rows, draw: float) -> Form:
    return forms.ONE


def _offset(site: Site, rows: Rows, which: float, draw: float) -> Form:
    size = np.abs(forms.values((site.term,), rows.columns)).mean()
    return total((site.term,), constant(float(1e-3 * size)))


def _wrapped(site: Site, rows: Rows, which: float, draw: float) -> Form:
    """A shape of the term in place of the term."""
    shape, values = SHAPES[int(which * len(SHAPES))], forms.values((site.term,), rows.columns)
    scale = float(shape.grid[int(draw * min(len(shape.grid), 6))] / np.abs(values).max())
    lines = np.array([forms.values(shape.form, scale * values[None]) * site.shift, site.shift])
    (gain, level), loss = least_squares(lines, site.stretch)
    new = forms.substitute(shape.form, {0: scaled((site.term,), scale)})
    return total(scaled(new, float(gain)), constant(float(level))) if np.isfinite(loss) else ()


_CHANGES = (
    *map(_with_factor, (_other_exponent, _other_function, _other_function, _shifted, _shifted, _dropped)),
    _offset,
    _wrapped,
)

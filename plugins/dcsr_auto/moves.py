"""The neighbours of a form: one term or factor more, less, or different."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms
from dcsr_auto.forms import GROUP, ONE, VAR, Floats, Form, product, scaled, times, total
from dcsr_auto.pool import Pool, least, least_squares, orthonormal
from dcsr_auto.search import Search
from dcsr_auto.shapes import SHAPES
from dcsr_auto.sites import Site, finite, sites

_EVIDENCE = 15.0  # nats for each unit of log loss when choosing terms; a misfit is not independent noise
_FUNCTIONS = ("sin", "cos", "exp", "log", "tanh", "atan", "asin", "abs", "tan")


class _Growth(NamedTuple):
    score: float
    at: int
    kind: str
    index: int
    coefficient: float
    factor: int = -1


class Neighbourhood:
    """A fitted form, made linear about its optimum."""

    def __init__(self, search: Search, form: Form) -> None:
        self.search, self.form, self.rng = search, form, search.task.rng
        self.sites, self.residuals = sites(form, search.rows)
        search.charge(len(self.sites) * (30 + search.rows.count / 20))

    def _directions(self, loose: bool) -> Floats:
        """How the values can move by refitting alone; first by each term's coefficient."""
        rows = self.search.rows
        lines = [site.stretch for site in self.sites] + [rows.root]
        for site in self.sites:
            if loose and site.term[0]:
                lines += list(site.stretch * rows.logs[rows.scalable])
            for (_, exponent), base in zip(site.term[0], site.bases, strict=True):
                if not forms.is_round(exponent):
                    lines.append(site.stretch * np.log(np.abs(base)))
        return finite(np.array(lines))

    def grown(self, pool: Pool, size: int, count: int, loose: bool) -> Iterator[Form]:
        """Forms with one of the first `size` terms of the pool put where it explains the residuals best."""
        lines = self._directions(
            loose and len(self.sites) * self.search.rows.width < self.search.rows.count / 3
        )
        if not np.isfinite(self.residuals).all():
            return
        basis = orthonormal(lines)
        growths: list[_Growth] = []
        for at, site in enumerate(self.sites):
            if site.first:
                growths += self._best(pool, size, site.shift, basis, self.residuals, at, "add")
            if site.term[0]:
                growths += self._best(pool, size, site.stretch, basis, self.residuals, at, "bend")
        swaps = [(at, i) for at, site in enumerate(self.sites) for i in range(-1, len(site.term[0]))]
        for choice in self.rng.permutation(len(swaps))[:4]:
            at, i = swaps[choice]
            growths += self._swaps(pool, size, at, i)
        seen = set()
        for growth in sorted(growths):
            if (key := round(growth.score, 6)) not in seen and len(seen) < count:
                seen.add(key)
                for new in self._applied(growth, pool, lines):
                    yield self._with(growth.at, new)

    def _with(self, at: int, new: Form) -> Form:
        self.search.charge(10 * len(self.sites))
        return forms.replace(self.form, at, new)

    def _best(
        self, pool: Pool, size: int, direction: Floats, basis: Floats, residuals: Floats, at: int, kind: str
    ) -> list[_Growth]:
        residuals = residuals - basis @ (residuals @ basis)
        left, coefficients = pool.scan(direction, basis, residuals, size)
        self.search.charge(50 + len(left) * (0.04 + len(residuals) * (basis.shape[1] + 14) / 25000))
        left *= (residuals @ residuals) / (self.residuals @ self.residuals)
        scores = _EVIDENCE * np.log(left) + 0.5 * pool.costs[:size]
        return [
            _Growth(scores[i], at, kind, i, float(coefficients[i])) for i in least(scores, 3) if left[i] < 1.2
        ]

    def _swaps(self, pool: Pool, size: int, at: int, i: int) -> list[_Growth]:
        """The best terms to stand for factor `i` of a term, or as a further factor if `i` is -1."""
        site = self.sites[at]
        direction = site.stretch if i < 0 else finite(site.stretch / site.bases[i] ** site.term[0][i][1])
        inner = sum(1 for _ in forms.terms((site.term,)))
        others = [other.stretch for k, other in enumerate(self.sites) if not at - inner < k <= at]
        basis = orthonormal(np.array([*others, self.search.rows.root]))
        found = self._best(pool, size, direction, basis, self.residuals + site.stretch, at, "swap")
        return [growth._replace(factor=i, score=growth.score - 2) for growth in found]

    def _applied(self, growth: _Growth, pool: Pool, lines: Floats) -> Iterator[Form]:
        site, new, c = self.sites[growth.at], pool.form(growth.index), growth.coefficient
        own: Form = (site.term,)
        if growth.kind == "add":
            yield total(own, scaled(new, c))
        elif growth.kind == "swap":
            rest = [factor for i, factor in enumerate(site.term[0]) if i != growth.factor]
            yield product([*rest, ((GROUP, new), 1.0)], site.term[1] * c)
        else:
            yield from self._bent(site, new, c, pool.values[growth.index])

    def _bent(self, site: Site, new: Form, c: float, values: Floats) -> Iterator[Form]:
        """The term times each function of `new` that begins 1 + c*(new - its mean)."""
        own: Form = (site.term,)
        mean = float(site.stretch**2 @ values / (site.stretch @ site.stretch))
        step, change = total(scaled(new, c), forms.constant(-c * mean)), c * (values - mean)
        yield times(own, total(ONE, step))
        exponents = [-1.0, float(self.rng.choice([-0.5, 0.5, -2.0, 2.0]))]
        for exponent in exponents:
            # Keep the bracket positive: beyond its zero a root is undefined and a reciprocal has a pole.
            shrink = 1 / max(1.0, float((-change / exponent).max()) / 0.9)
            yield times(own, forms.power(total(ONE, scaled(step, shrink / exponent)), exponent))
        if "exp" in self.search.operators and self.rng.random() < 0.5:
            yield times(own, forms.call("exp", step))

    def altered(self, count: int) -> Iterator[Form]:
        """A random `count` of the forms that differ by one small edit."""
        edits = [(at, edit) for at, site in enumerate(self.sites) for edit in self._edits(site)]
        for choice in self.rng.permutation(len(edits))[:count]:
            at, (factors, coefficient, beside) = edits[choice]
            yield self._with(at, total(product(factors, coefficient), beside))

    def _edits(self, site: Site) -> Iterator[tuple[list[forms.Factor], float, Form]]:
        """New factors and a coefficient for a term, and what to add beside it."""
        factors, coefficient = site.term
        yield [], 0.0, ()
        if site.first and factors:
            yield list(factors), coefficient, forms.constant(1e-3 * float(np.abs(site.values).mean()))
        for i, (atom, exponent) in enumerate(factors):
            rest, base = [*factors[:i], *factors[i + 1 :]], site.bases[i]
            for new, values in self._alternatives(atom, exponent, base):
                line = site.stretch / base**exponent * values
                gain = float(line @ site.stretch / (line @ line))
                if np.isfinite(gain):
                    yield rest + new, coefficient * gain, ()
        for _ in range(2 * bool(factors)):
            yield from self._wrapped(site)

    def _alternatives(
        self, atom: forms.Atom, exponent: float, base: Floats
    ) -> Iterator[tuple[list[forms.Factor], Floats]]:
        op, inner = atom
        yield [], np.ones(len(base))
        if op == VAR:
            shift = 1e-2 * float(np.abs(base).mean())
            moved = (GROUP, total(forms.column(inner), forms.constant(shift)))
            yield [(moved, exponent)], (base + shift) ** exponent
        if op != "exp":
            other = float(round(exponent) + self.rng.choice([-1, 1, -0.5, 0.5, 0.01, 0.0]))
            yield [(atom, other)], base**other
        name = str(self.rng.choice(_FUNCTIONS[: self.rng.choice([4, 9])]))
        if name != op and name in self.search.operators:
            new = (name, forms.column(inner) if op == VAR else inner)
            other = 1.0 if op == GROUP else exponent
            yield [(new, other)], forms.atom_values(new, self.search.rows.columns) ** other
        if op == "exp":
            shift = float(self.rng.choice([-0.3, 0.3]) / base.max())
            moved = (GROUP, total(forms.call("exp", scaled(inner, -1.0)), forms.constant(shift)))
            yield [(moved, -1.0)], 1 / (1 / base + shift)

    def _wrapped(self, site: Site) -> Iterator[tuple[list[forms.Factor], float, Form]]:
        """A random shape of the term in place of the term."""
        shape = SHAPES[self.rng.integers(len(SHAPES))]
        if shape.needs in self.search.operators and shape.measure != "least":
            scale = float(self.rng.choice(shape.grid[:6]) / np.abs(site.values).max())
            values = forms.values(shape.form, scale * site.values[None])
            (gain, level), loss = least_squares(np.array([values * site.shift, site.shift]), site.stretch)
            if np.isfinite(loss):
                new = forms.substitute(shape.form, {0: scaled((site.term,), scale)})
                yield [((GROUP, new), 1.0)], float(gain), forms.constant(float(level))

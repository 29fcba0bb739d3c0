"""Grow a form: put a term of the pool wherever it best explains the residuals."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms
from dcsr_auto.fitting import Fit, Freedom, Site, finite
from dcsr_auto.forms import GROUP, ONE, Floats, Form, product, scaled, times, total
from dcsr_auto.pool import Pool, least, orthonormal
from dcsr_auto.search import Search
from dcsr_auto.waves import waves

_EVIDENCE = 15.0  # nats for each unit of log loss when choosing terms; a misfit is not independent noise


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
        self.sites, self.residuals = Fit(form, search.rows, Freedom.NOTHING).sites()
        search.charge(len(self.sites) * (30 + search.rows.count / 20))

    def _directions(self, loose: bool) -> Floats:
        """How the values can move by refitting alone; first by each term's coefficient."""
        rows = self.search.rows
        lines = [site.stretch for site in self.sites] + [rows.root]
        for site in self.sites:
            if loose and site.term[0]:
                lines += list(site.stretch * rows.logs[rows.scalable])
            for atom, exponent in site.term[0]:
                if not forms.is_round(exponent):
                    lines.append(site.stretch * np.log(np.abs(forms.atom_values(atom, rows.columns))))
        return finite(np.array(lines))

    def grown(self, pool: Pool, size: int, count: int, loose: bool) -> Iterator[Form]:
        """Forms with one of the first `size` terms of the pool put where it explains the residuals best."""
        lines = self._directions(
            loose and len(self.sites) * self.search.rows.width < self.search.rows.count / 3
        )
        if not self.sites:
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

    def waved(self, pool: Pool) -> Iterator[Form]:
        """Forms with a sine of a short term, at its best frequency, beside or times some term."""
        for _ in range(6 if self.sites else 0):
            at = int(self.rng.integers(len(self.sites)))
            index = int(min(len(pool), 40 * self.search.rows.width) ** self.rng.random()) - 1
            site, argument = self.sites[at], pool.form(index)
            beside = self.rng.random() < 0.5
            direction, target = (
                (site.shift, self.residuals) if beside else (site.stretch, self.residuals + site.stretch)
            )
            self.search.charge(100 + len(target) * 1.5)
            for wave in waves(argument, pool.values[index], direction, target, 256):
                yield self._with(at, total((site.term,), wave) if beside else times((site.term,), wave))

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
        direction = site.stretch if i < 0 else self._without(site, i)
        inner = sum(1 for _ in forms.terms((site.term,)))
        others = [other.stretch for k, other in enumerate(self.sites) if not at - inner < k <= at]
        basis = orthonormal(np.array([*others, self.search.rows.root]))
        found = self._best(pool, size, direction, basis, self.residuals + site.stretch, at, "swap")
        return [growth._replace(factor=i, score=growth.score - 2) for growth in found]

    def _without(self, site: Site, i: int) -> Floats:
        atom, exponent = site.term[0][i]
        return finite(site.stretch / forms.atom_values(atom, self.search.rows.columns) ** exponent)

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
        for exponent in (-1.0, 0.5, -0.5 if self.rng.random() < 0.6 else -2.0):
            # Keep the bracket positive: beyond its zero a root is undefined and a reciprocal has a pole.
            shrink = 1 / max(1.0, float((-change / exponent).max()) / 0.9)
            yield times(own, forms.power(total(ONE, scaled(step, shrink / exponent)), exponent))
        if "exp" in self.search.operators and self.rng.random() < 0.5:
            yield times(own, forms.call("exp", step))

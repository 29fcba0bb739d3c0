"""Grow a form: put a term of the pool wherever it best explains the residuals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcsr_auto import forms
from dcsr_auto.fitting import Fit, Freedom, Site, finite
from dcsr_auto.forms import GROUP, ONE, Floats, Form, product, scaled, times, total
from dcsr_auto.pool import Pool, orthonormal
from dcsr_auto.search import Search
from dcsr_auto.waves import waves

_EVIDENCE = 15.0  # nats for each unit of log loss when choosing terms; a misfit is not independent noise


_SHORTER = 6.0  # nats that a swap is taken to save, since it removes as well as adds
_BENDS = {-1.0: 2.0, 0.5: 1.3, -0.5: 1.3, -2.0: 0.6, 2.0: 0.4}  # exponents, and how often each is tried
_MOST_OPENINGS = 6
_WHOLE_TERM = -2


class _Opening(NamedTuple):
    """A place for a new term g: `direction` times g is to explain what `basis` leaves of `target`."""

    at: int
    kind: str
    direction: Floats
    basis: Floats
    target: Floats
    factor: int = -1


class _Growth(NamedTuple):
    score: float
    key: object
    opening: _Opening
    pool: Pool
    term: int
    coefficient: float


class Neighbourhood:
    """A fitted form, made linear about its optimum."""

    def __init__(self, search: Search, form: Form, tried: set[object]) -> None:
        self._tried = tried
        self.search, self.form, self.rng = search, form, search.task.rng
        self.sites, self.residuals = Fit(form, search.rows, Freedom.NOTHING).sites()
        search.charge(len(self.sites) * (30 + search.rows.count / 20))

    @cached_property
    def _whole(self) -> Site:
        """All of the form as one term, numbered after the others."""
        rows = self.search.rows
        return Site(
            ((((GROUP, self.form), 1.0),), 1.0), "", True, rows.root, rows.y * rows.root - self.residuals
        )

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

    def grown(self, pools: Sequence[Pool], share: float, count: int, loose: bool) -> Iterator[Form]:
        """Forms with a term, from the cheapest `share` of a pool, put where it best explains the residuals.

        If `loose`, terms are judged as if every exponent were refitted too.
        """
        if not self.sites:
            return
        rows = self.search.rows
        basis = orthonormal(self._directions(loose and len(self.sites) * rows.width < rows.count / 3))
        openings = []
        for at, site in enumerate(self.sites):
            if site.first:
                openings.append(_Opening(at, "add", site.shift, basis, self.residuals))
            if site.term[0]:
                openings.append(_Opening(at, "bend", site.stretch, basis, self.residuals))
        openings = [openings[i] for i in self.rng.permutation(len(openings))[:_MOST_OPENINGS]]
        if sum(1 for factors, _ in self.form if factors) > 1:
            openings.append(_Opening(len(self.sites), "bend", self._whole.stretch, basis, self.residuals))
        swaps = [
            (at, i)
            for at, site in enumerate(self.sites)
            for i in range(-2, len(site.term[0]))
            if site.term[0]
        ]
        openings += [
            self._swap(*swaps[i]) for i in self.rng.permutation(len(swaps))[: 6 if len(swaps) <= 12 else 3]
        ]
        growths = []
        for opening in openings:
            which = int(self.rng.random() < (0.6 if opening.kind == "swap" else 0.4)) % len(pools)
            growths += self._best(opening, pools[which], which, int(share * len(pools[which])) + 300)
        for growth in sorted(growths, key=lambda growth: growth.score):
            if count > 0 and (key := (growth.key, loose)) not in self._tried:
                self._tried.add(key)
                count -= 1
                for new in self._applied(growth):
                    yield self._with(growth.opening.at, new)

    def bent(self, pool: Pool, count: int, loose: bool) -> Iterator[Form]:
        """The whole form times corrections in the best `count` terms: of each kind, or if `loose` linear."""
        if self.sites:
            basis = orthonormal(self._directions(loose))
            opening = _Opening(len(self.sites), "bend", self._whole.stretch, basis, self.residuals)
            for growth in self._best(opening, pool, 0, len(pool), count):
                yield from self._bent(growth, 0.0 if loose else 1.0)

    def waved(self, pool: Pool) -> Iterator[Form]:
        """Forms with a sine of a short term, at its best frequency, beside or times some term."""
        for turn in range(6 if self.sites else 0):
            at = int(self.rng.integers(len(self.sites))) if turn > 1 else len(self.sites) - 1
            index = int(self.rng.integers(min(len(pool), self.search.rows.width * 2**turn)))
            site, argument = self.sites[at], pool.form(index)
            beside = turn % 2 == 0
            direction, target = (
                (site.shift, self.residuals) if beside else (site.stretch, self.residuals + site.stretch)
            )
            self.search.charge(150 + len(target) * 1.5)
            for wave in waves(argument, pool.values[index], direction, target, 256):
                yield self._with(at, total((site.term,), wave) if beside else times((site.term,), wave))

    def _with(self, at: int, new: Form) -> Form:
        self.search.charge(10 * len(self.sites))
        return forms.replace(self.form, at, new) if at < len(self.sites) else new

    def _best(self, opening: _Opening, pool: Pool, which: int, size: int, count: int = 3) -> list[_Growth]:
        basis = opening.basis
        target = opening.target - basis @ (opening.target @ basis)
        left, coefficients = pool.scan(opening.direction, basis, target, size)
        self.search.charge(40 + pool.work(size, basis.shape[1]))
        left *= target @ target
        scores = (
            _EVIDENCE * np.log(self.search.front.excess(left))
            + 0.5 * pool.costs[:size]
            - _SHORTER * (opening.kind == "swap")
        )
        found: list[_Growth] = []
        for index in pool.best(scores, count + len(self._tried) // 2):
            key = (*opening[:2], opening.factor, which, pool.families[index])
            # A rank's own penalty spreads the trials over the openings.
            score = scores[index] + 2 * len(found)
            if left[index] < 3 * (self.residuals @ self.residuals) and (key, False) not in self._tried:
                found.append(_Growth(score, key, opening, pool, index, float(coefficients[index])))
        return found[:count]

    def _swap(self, at: int, i: int) -> _Opening:
        """The opening in place of a term's factor `i`; -1 adds a factor, and -2 replaces the whole term."""
        site = self.sites[at]
        direction = site.shift if i == _WHOLE_TERM else site.stretch if i < 0 else self._without(site, i)
        inner = sum(1 for _ in forms.terms((site.term,)))
        others = [other.stretch for k, other in enumerate(self.sites) if not at - inner < k <= at]
        basis = orthonormal(np.array([*others, self.search.rows.root]))
        self.search.charge(80 + basis.size / 30)
        return _Opening(at, "swap", direction, basis, self.residuals + site.stretch, i)

    def _without(self, site: Site, i: int) -> Floats:
        atom, exponent = site.term[0][i]
        return finite(site.stretch / forms.atom_values(atom, self.search.rows.columns) ** exponent)

    def _applied(self, growth: _Growth) -> Iterator[Form]:
        opening, c = growth.opening, growth.coefficient
        site, new = [*self.sites, self._whole][opening.at], growth.pool.form(growth.term)
        if opening.kind == "add":
            yield total((site.term,), scaled(new, c))
        elif opening.kind == "bend":
            yield from self._bent(growth, 0.5 if len(list(forms.terms(new))) == 1 else 0.25)
        elif opening.factor == _WHOLE_TERM:
            yield scaled(new, c)
        else:
            rest = [factor for i, factor in enumerate(site.term[0]) if i != opening.factor]
            yield product([*rest, ((GROUP, new), 1.0)], site.term[1] * c)

    def _bent(self, growth: _Growth, chance: float) -> Iterator[Form]:
        """A term times 1 + c*(g - its mean) and, each by `chance`, times other functions that begin so."""
        site, c = [*self.sites, self._whole][growth.opening.at], growth.coefficient
        own, new, values = (site.term,), growth.pool.form(growth.term), growth.pool.values[growth.term]
        mean = float(site.stretch**2 @ values / (site.stretch @ site.stretch))
        step, change = total(scaled(new, c), forms.constant(-c * mean)), c * (values - mean)
        yield times(own, total(ONE, step))
        for exponent, weight in _BENDS.items():
            if self.rng.random() < weight * chance or chance == 1.0:
                # Keep the bracket positive: beyond its zero a root is undefined and a reciprocal has a pole.
                shrink = 1 / max(1.0, float((-change / exponent).max()) / 0.9)
                yield times(own, forms.power(total(ONE, scaled(step, shrink / exponent)), exponent))
        if "exp" in self.search.operators and self.rng.random() < chance:
            yield times(own, forms.call("exp", step))

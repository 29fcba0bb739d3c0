"""Regressions that each find one kind of formula directly, in order from cheap to dear."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from dcsr_auto.context import SearchContext
from dcsr_auto.stages import (
    differential,
    factors,
    hints,
    jumps,
    monomials,
    phases,
    polynomials,
    power_laws,
    pursuit,
    residuals,
    signomials,
    sparse,
    waves,
)
from dcsr_core import Expr

Stage = Callable[[SearchContext], Iterable[Expr]]
"""Proposes formulas, right up to a scale and an offset. The search fits them, and builds on the best."""

BEFORE_EVOLUTION: tuple[Stage, ...] = (jumps.steps,)
"""The evolution would imitate a jump to rounding, with a steep curve."""

STAGES: tuple[Stage, ...] = (
    hints.with_inner_constants,
    power_laws.power_law,
    power_laws.planes,
    polynomials.polynomials,
    sparse.single_terms,
    polynomials.ratios,
    factors.shaped_power_laws,
    differential.solutions,
    power_laws.inner_power_laws,
    monomials.sums_of_monomials,
    pursuit.repeated_shapes,
    residuals.weak_terms,
    sparse.sums,
    factors.products,
    signomials.signomials,
    factors.functions_of_parts,
    polynomials.inner_polynomials,
    waves.fast_waves,
    phases.compound_waves,
    pursuit.sums_of_shapes,
    sparse.inner_sums,
)

"""An exponential that SymPy keeps whole.

SymPy's own takes exp(-k*t0) out of exp(k*(t - t0)) whenever the formula is rebuilt, as by renaming a symbol.
With years or Unix times that factor is far beyond float64, and the formula then evaluates to NaN.
"""

from __future__ import annotations

from typing import Any

import sympy


class exp(sympy.exp):
    @classmethod
    def eval(cls, arg: Any) -> Any:
        return sympy.exp(arg) if arg.is_number else None

    def as_base_exp(self) -> tuple[Any, Any]:
        return self, sympy.S.One

    def _eval_power(self, other: Any) -> None:
        return None

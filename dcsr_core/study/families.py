"""The built-in suite `wide`: three families of formulas that grow in width and in nothing else."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from dcsr_core.errors import InputError

_WIDEST = 1000
_TERMS = ("{0}**2", "sin({0})", "log({0})", "1/{0}", "sqrt({0})")
_FACTORS = ("{0}", "1/sqrt({0})", "(2 + cos({0}))", "1/(1 + {0})")
_PAIRS = ("{0}*cos({1})", "{0}/{1}", "sin({0} + {1})")


@dataclass(frozen=True)
class WideFormulas:
    """The knob of the suite: the numbers of variables."""

    variables: tuple[int, ...] = (2, 4, 8, 16, 32)

    def problems(self) -> list[dict[str, Any]]:
        """As a suite file would give them. Each formula begins with the narrower ones of its family."""
        if not all(1 <= width <= _WIDEST for width in self.variables):
            raise InputError(f"variables must be from 1 to {_WIDEST:,}.")
        return [problem for width in self.variables for problem in _of_width(width)]


def _of_width(width: int) -> list[dict[str, Any]]:
    names = [f"x{i}" for i in range(1, width + 1)]
    formulas = {
        "sum": _weighted_sum([_TERMS[i % len(_TERMS)].format(name) for i, name in enumerate(names)]),
        "product": "2.6*"
        + "*".join(_FACTORS[i % len(_FACTORS)].format(name) for i, name in enumerate(names)),
    }
    if width % 2 == 0:
        pairs = zip(names[::2], names[1::2], strict=True)
        formulas["pairs"] = _weighted_sum(
            [_PAIRS[i % len(_PAIRS)].format(*pair) for i, pair in enumerate(pairs)]
        )
    variables = {name: {"low": 0.5, "high": 3.0} for name in names}
    return [
        {"name": f"{family}-{width}", "formula": formula, "variables": variables}
        for family, formula in formulas.items()
    ]


def _weighted_sum(terms: list[str]) -> str:
    return " + ".join(f"{0.7 + 0.37 * (i % 7):.2f}*{term}" for i, term in enumerate(terms))

"""A Python function that needs only NumPy, and SciPy for a special function."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from scipy import special

from dcsr_core.expression.export.identifiers import identifiers
from dcsr_core.expression.notation import Notation
from dcsr_core.expression.operators import OPERATORS, OwnName
from dcsr_core.expression.own import Guarded, own_in
from dcsr_core.expression.tree import Expr

_NUMBERS = "np.asarray({0}, dtype=np.float64)"


class _NumPy(Notation):
    format = "numpy"
    pi = "np.pi"

    def function_name(self, name: str) -> str:
        if isinstance(name, OwnName):
            return f"special.{name}" if _is_scipys(name) else name
        return f"np.{OPERATORS[name].function.__name__}"


def _is_scipys(name: OwnName) -> bool:
    return Guarded(getattr(special, name, bool)) == name.record.function


def asked_functions(expr: Expr) -> list[str]:
    """The user's Python functions, which the exported one takes as keywords."""
    return [str(own) for own in own_in(expr) if not (own.record.definition or _is_scipys(own))]


def to_numpy_code(
    expr: Expr, names: Sequence[str], target: str, readers: Mapping[int, str] | None = None
) -> str:
    """`readers` turn some columns into numbers: code with {0} for the argument."""
    asked = asked_functions(expr)
    words = identifiers(names, ["np", "special", *asked])
    formula = _NumPy(words).write(expr)
    if not expr.variables:
        formula = f"np.full(np.shape({words[0] if words else 0}), {formula}, dtype=np.float64)"
    lines = [
        "import numpy as np",
        *["from scipy import special"] * ("special." in formula),
        "",
        "",
        f"def predict({', '.join([*words, *['*'] * bool(asked), *asked])}):",
        f"    # Returns {target!r}, for numbers or arrays.",
        *[f"    # {word}: column {name!r}" for word, name in zip(words, names, strict=True) if word != name],
        *[f"    {words[i]} = {(readers or {}).get(i, _NUMBERS).format(words[i])}" for i in expr.variables],
        f"    return {formula}",
    ]
    return "\n".join(lines) + "\n"

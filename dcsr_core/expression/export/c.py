"""A C99 function. Columns are array elements, so no name can clash with a keyword or a macro."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence

from dcsr_core.expression.notation import Notation, Part
from dcsr_core.expression.operators import OwnName
from dcsr_core.expression.own import own_in
from dcsr_core.expression.tree import Expr

_SIGN = """#ifndef DCSR_SIGN_OF
#define DCSR_SIGN_OF
static double sign_of(double u) { return (u > 0) - (u < 0); }
#endif
"""


class _C(Notation):
    format = "c"
    pi = repr(math.pi)  # M_PI is not standard C

    def variable(self, index: int) -> Part:
        return Part(f"x[{index}]")

    def number(self, text: str) -> Part:
        return Part(f"{text}.0" if text.isdigit() else text)  # 3/2 would be 1

    def function_name(self, name: str) -> str:
        return f"own_{name}" if isinstance(name, OwnName) else name

    def power(self, base: Part, exponent: Part) -> Part:
        return Part(f"pow({base.text}, {exponent.text})")


def _quoted(name: str) -> str:
    """A name that cannot end its comment: one line, closed by a quote, and with no trigraph."""
    return json.dumps(name).replace("??", "?\\?")


def to_c(expr: Expr, names: Sequence[str], target: str) -> str:
    formula = _C().write(expr)
    lines = [
        "#include <math.h>",
        "",
        *[_SIGN] * ("sign_of(" in formula.replace("own_sign_of(", "")),
        *[
            f"double own_{own}({', '.join(['double'] * own.record.arity)});  // link your own {own}\n"
            for own in own_in(expr)
            if not own.record.definition
        ],
        f"// Returns {_quoted(target)} for one row.",
        *[f"//   x[{index}]: {_quoted(name)}" for index, name in enumerate(names)],
        "double predict(const double x[])",
        "{",
        *([] if expr.variables else ["    (void)x;"]),
        f"    return {formula};",
        "}",
    ]
    return "\n".join(lines) + "\n"

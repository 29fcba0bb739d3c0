"""Reading a template or a guess: a name that is no column is a parameter, and an unknown call a part."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.model import literal
from dcsr_core.expression.notation import written_out
from dcsr_core.expression.operators import SHORTHANDS
from dcsr_core.expression.parameter import Parameter
from dcsr_core.expression.parser import FUNCTIONS, Parser, parse
from dcsr_core.expression.template import Call, Template
from dcsr_core.expression.tree import Expr, ParameterLeaf

_MOST_NODES, _MOST_PARAMETERS, _MOST_CALLS = 2000, 60, 12
_ALIKE = 0.75  # difflib's ratio for one wrong letter in four


def read_template(
    text: str,
    names: Sequence[str],
    target: str,
    parameters: Mapping[str, Parameter],
    operators: Iterable[str] = (),
    kind: str = "template",
    groups: str | None = None,
    constant: bool = False,
) -> Template:
    """The template that `text` spells over the columns `names`. `kind` is what messages call it.

    It must use one of them, unless it may be `constant`.
    """
    found: dict[str, Parameter] = {}
    parts: dict[str, int] = {}
    calls: list[Call] = []
    used, operators = set[str](), tuple(operators)

    def look_up(name: str, quoted: bool) -> Expr:
        if name in names:
            used.add(name)
            return Expr.variable(names.index(name))
        if name == "pi" and not quoted:
            return Expr.constant(math.pi)
        if name == target:
            raise InputError(f"{name!r} is the target. Write only what it equals, in the other columns.")
        if name == groups:
            raise InputError(f"{name!r} holds the groups' labels. Write a parameter where the groups differ.")
        if quoted:
            raise unknown("column", name, names)
        return ParameterLeaf(
            found.setdefault(name, replace(parameters.get(name, Parameter()), name=name)), name
        )

    def call(name: str, arguments: list[Expr]) -> Expr:
        functions = [*FUNCTIONS, *operators]
        if name in SHORTHANDS and len(arguments) == 1:
            return parse(SHORTHANDS[name], ["u"]).substitute(arguments)
        if kind != "template" or (len(name) > 2 and _resembled(name, functions, 0.66)):
            raise unknown("function", name, functions)
        if name in names:
            raise InputError(f"{name!r} is a column, not a function; write products with '*'.")
        used_here = [index for argument in arguments for index in argument.variables]
        if max(used_here, default=0) >= len(names):
            raise InputError(f"{name}(...) holds another unknown part; write the two as one.")
        if not all(argument.variables for argument in arguments):
            raise _no_column(
                f"Each argument of {name}(...)", [n for n in found if n not in parameters], names
            )
        part = parts.setdefault(name, len(parts))
        if any(own.part == part and len(own.arguments) != len(arguments) for own in calls):
            raise InputError(f"{name}(...) has different numbers of arguments; give each its own name.")
        calls.append(Call(part, tuple(map(_with_literals, arguments))))
        return Expr.variable(len(names) + len(calls) - 1)

    try:
        skeleton = Parser(text, look_up, operators, call).whole()
        size = sum(written_out(own, "numpy").size for own in (skeleton, *(a for c in calls for a in c[1])))
        if size > _MOST_NODES or len(found) > _MOST_PARAMETERS or len(calls) > _MOST_CALLS:
            raise InputError(
                f"It may have {_MOST_NODES} nodes, {_MOST_PARAMETERS} parameters and {_MOST_CALLS} unknown "
                "parts; shorten it."
            )
        for name in found:
            if name in parts:
                raise InputError(f"{name!r} is both a parameter and an unknown part; rename one.")
            meant = _resembled(name, [column for column in names if column not in used], _ALIKE)
            if meant and name not in parameters:
                raise InputError(
                    f"{name!r} is no column, so it would be a parameter; did you mean {meant!r}? "
                    "If it is a parameter, list it in `parameters`."
                )
        if not (used or constant):
            raise _no_column("It", list(found), names)
    except InputError as error:
        raise InputError(f"In the {kind} {text!r:.80}: {error}") from None
    return Template(_with_literals(skeleton), len(names), tuple(found.values()), tuple(calls), tuple(parts))


def _with_literals(formula: Expr) -> Expr:
    """The user's own numbers are never fitted."""
    return formula.fold(
        lambda node, operands: (
            literal(node.value) if node.op == "const" and not node.parameter else node.with_operands(operands)
        )
    )


def _no_column(subject: str, others: Sequence[str], names: Sequence[str]) -> InputError:
    hint = next((f" Did you mean {meant!r}?" for n in others if (meant := _resembled(n, names, 0.6))), "")
    return InputError(f"{subject} must use one of the columns, {', '.join(names[:30])}.{hint}")


def _resembled(name: str, known: Sequence[str], cutoff: float) -> str | None:
    """The one of `known` that `name` may be a slip for. A header's unit, as in "T (K)", does not count."""
    plain = {own.split("(")[0].split("[")[0].strip().casefold(): own for own in known}
    close = difflib.get_close_matches(name.casefold()[:80], plain, 1, cutoff)
    return plain[close[0]] if close else None

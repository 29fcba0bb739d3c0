"""Text to tree. The text is only ever matched against this grammar: nothing in it is run."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.tree import Expr

MAX_LENGTH = 100_000  # characters; a 100-variable formula at full precision has about 6,000
MAX_DEPTH = 150  # nested brackets, signs and powers; each costs two of Python's 1,000 stack frames

PLAIN_NAME = re.compile(r"[^\W\d]\w*")

_WORD = re.compile(r"`((?:[^`]|``)*)`|\b([^\W\d]\w*)\b(?!\s*\()")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{PLAIN_NAME.pattern})"
    r"|(?P<quoted>`(?:[^`]|``)*+`)"
    r"|(?P<sign>\*\*|[-+*/^(),])"
    r"|(?P<stray>\S)"
)
_DEFAULT_NAME = re.compile(r"x(0|[1-9][0-9]{0,5})")

# Each sign's operator and how tightly it binds. A leading sign sits between products and powers.
_INFIX = {
    "+": ("add", 1),
    "-": ("sub", 1),
    "*": ("mul", 2),
    "/": ("div", 2),
    "**": ("pow", 3),
    "^": ("pow", 3),
}
_POWER = 3
FUNCTIONS = {name: name for name in OPERATORS} | {
    "ln": "log",
    "log2": "log",
    "log10": "log",
    "Abs": "abs",
    "fabs": "abs",
    "power": "pow",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
}
_LOG_BASES = {"log2": 2.0, "log10": 10.0}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str, names: Sequence[str] | None = None, operators: Iterable[str] = ()) -> Expr:
    """The formula that `text` spells, over the columns `names` (by default x0, x1, ...).

    A name before a bracket is a function, and any other is a column; `pi` is the number unless a column
    has that name. Any name may be written in backticks, with a backtick inside it doubled.
    `operators`, such as a task's, may hold the user's own.
    """
    columns = {name: index for index, name in enumerate(() if names is None else names)}

    def look_up(name: str, quoted: bool) -> Expr:
        if name in columns:
            return Expr.variable(columns[name])
        if name == "pi" and not quoted:
            return Expr.constant(math.pi)
        if names is not None:
            raise unknown("variable", name, columns)
        if not _DEFAULT_NAME.fullmatch(name):
            raise InputError(f"Unknown variable {name[:80]!r}; the columns are called x0, x1, and so on.")
        return Expr.variable(int(name[1:]))

    return Parser(text, look_up, operators).whole()


def free_names(text: str) -> list[str]:
    """The variables that `text` mentions, in order of first appearance."""
    found: dict[str, None] = {}

    def look_up(name: str, quoted: bool) -> Expr:
        if quoted or name != "pi":
            found[name] = None
        return Expr.variable(0)

    Parser(text, look_up).whole()
    return list(found)


class Parser:
    """`look_up` turns a name, quoted or not, into a leaf; `other_call`, a call of an unknown function."""

    def __init__(
        self,
        text: str,
        look_up: Callable[[str, bool], Expr],
        operators: Iterable[str] = (),
        other_call: Callable[[str, list[Expr]], Expr] | None = None,
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"A formula must be text, not {type(text).__name__}.")
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"The formula has {len(text):,} characters and the limit is {MAX_LENGTH:,}; "
                "shorten it, or give it as a Python function."
            )
        if not text.strip():
            raise InputError("The formula is empty; write one such as '2*x + sin(y)'.")
        self.text, self.look_up, self.other_call = text, look_up, other_call
        self.functions = FUNCTIONS | {name: name for name in operators} if operators else FUNCTIONS
        tokens = [_Token(str(m.lastgroup), m.group(), m.start()) for m in _TOKEN.finditer(text)]
        self.ahead = [_Token("end", "", len(text)), *reversed(tokens)]

    def whole(self) -> Expr:
        formula = self.expression(1, 0)
        self.expect("")
        return formula

    def expression(self, binding: int, depth: int) -> Expr:
        if depth > MAX_DEPTH:
            raise self.error(self.ahead[-1], f"it nests more than {MAX_DEPTH} deep; flatten it")
        left = self.operand(depth)
        while (infix := _INFIX.get(self.ahead[-1].text)) and infix[1] >= binding:
            self.ahead.pop()
            left = Expr(infix[0], (left, self.expression(min(infix[1] + 1, _POWER), depth + 1)))
        return left

    def operand(self, depth: int) -> Expr:
        token = self.ahead.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self.error(token, "the number is too large; the largest is about 1.8e308")
            return Expr.constant(float(token.text))
        if token.kind == "quoted":
            return self.look_up(token.text[1:-1].replace("``", "`"), True)
        if token.kind == "name" and self.ahead[-1].text != "(":
            return self.look_up(token.text, False)
        if token.kind == "name":
            if token.text not in self.functions:
                return self.unknown_call(token.text, depth)
            name, operands = self.functions[token.text], []
            for separator in "(,"[: OPERATORS[name].arity]:
                self.expect(separator)
                operands.append(self.expression(1, depth + 1))
            self.expect(")")
            call = Expr(name, tuple(operands))
            return call / math.log(_LOG_BASES[token.text]) if token.text in _LOG_BASES else call
        if token.text == "(":
            inner = self.expression(1, depth + 1)
            self.expect(")")
            return inner
        if token.text in ("+", "-"):
            inner = self.expression(_POWER, depth + 1)
            if token.text == "+":
                return inner
            return Expr.constant(-inner.value) if inner.op == "const" and not inner.parameter else -inner
        raise self.unexpected(token, "a number, a name or '('")

    def unknown_call(self, name: str, depth: int) -> Expr:
        if self.other_call is None:
            raise unknown("function", name, self.functions)
        operands: list[Expr] = []
        while not operands or self.ahead[-1].text == ",":
            self.ahead.pop()
            operands.append(self.expression(1, depth + 2))  # this method takes a stack frame too
        self.expect(")")
        return self.other_call(name, operands)

    def expect(self, text: str) -> None:
        token = self.ahead.pop()
        if token.text == text:
            return
        if token.kind in ("number", "name", "quoted") or token.text == "(":
            raise self.error(
                token, "an operator is missing; write products with '*', and odd names in backticks"
            )
        raise self.unexpected(token, repr(text) if text else "an operator")

    def unexpected(self, token: _Token, wanted: str) -> InputError:
        if token.text == "`":
            return self.error(token, "this backtick is never closed")
        found = "the formula ends" if token.kind == "end" else f"found {token.text!r}"
        return self.error(token, f"expected {wanted}, but {found}")

    def error(self, token: _Token, cause: str) -> InputError:
        near = self.text[max(token.start - 20, 0) : token.start + 20]
        return InputError(f"Cannot read the formula at character {token.start + 1}, near {near!r}: {cause}.")


def words_in(text: str) -> list[str]:
    """The names in a text that could be columns or parameters, found without reading it as a formula."""
    return [quoted.replace("``", "`") or word for quoted, word in _WORD.findall(text)]

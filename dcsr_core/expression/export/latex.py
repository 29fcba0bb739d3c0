"""An equation for LaTeX's math mode. It needs no package."""

from __future__ import annotations

from collections.abc import Sequence

from dcsr_core.expression.export.symbols import GREEK, stem_and_subscript
from dcsr_core.expression.notation import ATOM, POWER, PRODUCT, Notation, Part, column_name
from dcsr_core.expression.tree import Expr

_DIGITS = 6  # this format is for reading; the others keep every digit
_COMMANDS = {letter: f"\\{word}" for word, letter in GREEK.items()}
TEXT_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _word(word: str) -> str:
    if word in _COMMANDS:
        return _COMMANDS[word]
    if word.isascii() and len(word) == 1 and word.isalpha():
        return word
    escaped = [
        f"${_COMMANDS[c]}$" if c in _COMMANDS else TEXT_ESCAPES.get(c, c) if c.isprintable() else " "
        for c in word
    ]
    return rf"\textrm{{{''.join(escaped)}}}"


def _symbol(name: str) -> str:
    stem, subscript = stem_and_subscript(name)
    if not subscript:
        return _word(stem)
    return f"{_word(stem)}_{{{subscript if subscript.isdigit() else _word(GREEK.get(subscript, subscript))}}}"


class _Latex(Notation):
    format = "latex"
    pi = r"\pi"

    def variable(self, index: int) -> Part:
        name = column_name(self.names, index)
        return Part(_symbol(name)) if name.isidentifier() else Part(_symbol(name), POWER, True)

    def number(self, text: str) -> Part:
        mantissa, _, exponent = text.partition("e")
        return (
            Part(rf"{mantissa} \times 10^{{{exponent}}}", PRODUCT, True) if exponent else super().number(text)
        )

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)"

    def function_name(self, name: str) -> str:
        return rf"\mathrm{{{name}}}".replace("_", r"\_")

    def power(self, base: Part, exponent: Part) -> Part:
        base = self.held(base, ATOM)
        return Part(f"{base.text}^{{{exponent.text}}}", POWER, base.numeric)

    def product(self, factors: Sequence[Part]) -> str:
        return factors[0].text + "".join((r" \cdot " if f.numeric else r" \, ") + f.text for f in factors[1:])

    def quotient(self, top: Part, bottom: Part) -> Part:
        return Part(rf"\frac{{{top.text}}}{{{bottom.text}}}", PRODUCT, True)


def to_latex(expr: Expr, names: Sequence[str], target: str) -> str:
    return f"{_symbol(target)} = {_Latex(names, _DIGITS).write(expr)}"

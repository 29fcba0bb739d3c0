"""An equation for LaTeX's math mode. It needs no package."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from dcsr_core.expression.export.symbols import GREEK, stem_and_subscript
from dcsr_core.expression.notation import ATOM, POWER, PRODUCT, Notation, Part, column_name
from dcsr_core.expression.tree import Expr

_DIGITS = 6  # this format is for reading; the others keep every digit
# Greek letters that have no command, and the Latin ones that they look like.
_LOOKALIKES = "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a7\u03dc"
_LETTERS = (
    {letter: f"\\{word}" for word, letter in GREEK.items()}
    | {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip(_LOOKALIKES, "ABEZHIKMNOPTXF", strict=True)}
    | {"\u03bf": "o", "\u2206": r"\Delta", "\u210f": r"\hbar", "\u2113": r"\ell"}
)


def _table(pairs: str) -> dict[str, str]:
    return {pair[0]: pair[1:] for pair in pairs.split()}


_MATH = _LETTERS | _table(
    r"°{}^{\circ} ±\pm ∓\mp ÷\div ·\cdot ⋅\cdot •\bullet ≤\leq ≥\geq ≠\neq ≈\approx ≡\equiv ∝\propto "
    r"∞\infty ∂\partial ∇\nabla √\surd ∑\Sigma ∏\Pi ∫\int →\rightarrow ←\leftarrow ↑\uparrow ↓\downarrow "
    r"⊥\perp ∥\parallel ⊙\odot ☉\odot ⊕\oplus ⟨\langle ⟩\rangle ¬\neg †\dagger "
    "\u00d7\\times \u2212- \u2032{}' \u2044/ \u2215/ \u223c\\sim"
)
_TEXT = _table(
    r"ß\ss{} æ\ae{} Æ\AE{} œ\oe{} Œ\OE{} ø\o{} Ø\O{} ł\l{} Ł\L{} £\pounds{} €\texteuro{} ¥\textyen{} "
    r"¢\textcent{} ‰\textperthousand{} §\S{} ©\copyright{} ®\textregistered{} —\textemdash{} "
    r"“\textquotedblleft{} ”\textquotedblright{} `\textasciigrave{} "
    "\"\\texttt{\\char34} \u0131\\i{} \u2010- \u2013\\textendash{} \u2018\\textquoteleft{} \u2019'"
)
_ACCENTS = _table(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0305= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv "
    "\u0323d \u0327c \u0331b"
)
_MATH_ACCENTS = _table("\u0301acute \u0302hat \u0303tilde \u0304bar \u0305bar \u0307dot \u0308ddot")
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
TEXT_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _character(character: str) -> str:
    """One character for text mode, in ASCII. One that LaTeX's own fonts lack becomes its code point."""
    if character in _MATH:
        return f"${{{_MATH[character]}}}$"  # the braces take away an operator's spacing
    if escape := TEXT_ESCAPES.get(character) or _TEXT.get(character):
        return escape
    if not character.isprintable():
        return " "
    if character.isascii():
        return character
    plain = unicodedata.normalize("NFKC", character)
    if plain == character:
        return f"[U+{ord(character):04X}]"
    if script := _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0]):
        return f"{script}{{{_phrase(plain)}}}"
    return _phrase(plain)


def _phrase(text: str) -> str:
    pieces: list[str] = []
    for character in "".join(c if c in _MATH else unicodedata.normalize("NFD", c) for c in text):
        if character in _MATH_ACCENTS and pieces and pieces[-1].startswith("$"):
            pieces[-1] = f"$\\{_MATH_ACCENTS[character]}{{{pieces[-1][1:-1]}}}$"
        elif character in _ACCENTS and pieces:
            # No dot under an accent.
            base = r"\i" if pieces[-1] == "i" and character < "\u0323" else pieces[-1]
            pieces[-1] = f"\\{_ACCENTS[character]}{{{base}}}"
        else:
            pieces.append(_character(character))
    return re.sub(r"([-'])(?=\1)", r"\1{}", "".join(pieces))  # -- and '' would be ligatures


def _word(word: str) -> str:
    if letter := _LETTERS.get(word) or _LETTERS.get(unicodedata.normalize("NFKC", word)):
        return letter
    if word.isascii() and len(word) == 1 and word.isalpha():
        return word
    return rf"\textrm{{{_phrase(word)}}}"


def _small(text: str) -> str:
    """For a subscript or an exponent, in which text keeps its full size unless amsmath is loaded."""
    return re.sub(r"\\textrm\{(?!\\scriptsize)", r"\g<0>\\scriptsize ", text)


def _symbol(name: str) -> str:
    stem, subscript = stem_and_subscript(name)
    if not subscript:
        return _word(stem)
    digits = subscript.isascii() and subscript.isdigit()
    return f"{_word(stem)}_{{{subscript if digits else _small(_word(GREEK.get(subscript, subscript)))}}}"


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
        return Part(f"{base.text}^{{{_small(exponent.text)}}}", POWER, base.numeric)

    def product(self, factors: Sequence[Part]) -> str:
        return factors[0].text + "".join((r" \cdot " if f.numeric else r" \, ") + f.text for f in factors[1:])

    def quotient(self, top: Part, bottom: Part) -> Part:
        return Part(rf"\frac{{{top.text}}}{{{bottom.text}}}", PRODUCT, True)


def to_latex(expr: Expr, names: Sequence[str], target: str, digits: int | None = _DIGITS) -> str:
    return f"{_symbol(target)} = {_Latex(names, digits).write(expr)}"

"""Formulas as MathML, which browsers typeset with no script and no download."""

from __future__ import annotations

import re
from collections.abc import Sequence
from html import escape, unescape
from itertools import pairwise

from markupsafe import Markup

from dcsr_core.expression.export.symbols import GREEK, stem_and_subscript
from dcsr_core.expression.notation import ATOM, POWER, PRODUCT, Notation, Part, column_name
from dcsr_core.expression.tree import Expr

_LINE = 45  # nodes that fit on a line of the page
_THIN = '<mspace width="0.17em"></mspace>'
_NUMERIC_FRACTION = re.compile(r"^<mfrac><mrow>(<mn>\d+</mn>)</mrow><mrow>(<mn>\d+</mn>)</mrow></mfrac>$")
_SUBSCRIPTED = re.compile(r"<msub>(.*)</msub>")
_OPEN, _CLOSE = '<mo stretchy="false">(</mo>', '<mo stretchy="false" form="postfix">)</mo>'
_EXPONENTS = {"square": "2", "sqrt": "1/2"}  # a radical sign cannot run over several lines
_MINUS, _TIMES = "&#x2212;", "&#xD7;"
_DOT = "<mo>&#x22C5;</mo>"
# Where a line may break, and after how many characters. Terms are kept whole, unless they are long.
_BREAKS = {"<mo>=": 6, "<mo>+": 6, f"<mo>{_MINUS}": 6, _THIN: 12}


def _word(word: str) -> str:
    if word.isalpha() and len(word) == 1:
        return f"<mi>{word}</mi>"
    return f"<mn>{word}</mn>" if word.isdigit() else f"<mtext>{escape(word)}</mtext>"


def _symbol(name: str) -> str:
    stem, subscript = stem_and_subscript(name)
    return f"<msub>{_word(stem)}{_word(GREEK.get(subscript, subscript))}</msub>" if subscript else _word(stem)


def _function_name(name: str) -> str:
    return f"<mi>{'ln' if name == 'log' else name}</mi>"


def _enclosed(runs: list[str], opening: str, closing: str) -> list[str]:
    runs[0] = opening + runs[0]
    runs[-1] += closing
    return runs


class _MathML(Notation):
    pi = "<mi>&#x3C0;</mi>"
    plus, minus = "<mo>+</mo>", f"<mo>{_MINUS}</mo>"

    def variable(self, index: int) -> Part:
        name = column_name(self.names, index)
        return Part(_symbol(name)) if name.isidentifier() else Part(_symbol(name), POWER, True)

    def number(self, text: str) -> Part:
        mantissa, _, exponent = text.partition("e")
        if not exponent:
            return Part(f"<mn>{text}</mn>", ATOM, True)
        scale = f"<msup><mn>10</mn><mn>{exponent.replace('-', _MINUS)}</mn></msup>"
        return Part(f"<mn>{mantissa}</mn><mo>{_TIMES}</mo>{scale}", PRODUCT, True)

    def bracket(self, text: str, left: str = "(", right: str = ")") -> str:
        # Browsers stretch a bracket around anything taller than a letter, which looks loose on one line.
        fence = "<mo>" if "<mfrac>" in text else '<mo stretchy="false">'
        return f"<mrow>{fence}{left}</mo><mrow>{text}</mrow>{fence}{right}</mo></mrow>"

    def negate(self, text: str) -> str:
        return f'<mo form="prefix">{_MINUS}</mo>{text}'

    def function(self, name: str, operands: Sequence[Part]) -> Part:
        operand = Part("<mo>,</mo>".join(part.text for part in operands))
        if name == "sqrt":
            return Part(f"<msqrt>{operand.text}</msqrt>", POWER)
        if name == "cbrt":
            return Part(f"<mroot><mrow>{operand.text}</mrow><mn>3</mn></mroot>", POWER)
        if name == "abs":
            return Part(self.bracket(operand.text, "|", "|"))
        return Part(_function_name(name) + self.bracket(operand.text))

    def power(self, base: Part, exponent: Part) -> Part:
        base = self.held(base, ATOM)
        raised = _NUMERIC_FRACTION.sub(r'\1<mo lspace="0" rspace="0">/</mo>\2', exponent.text)
        if match := _SUBSCRIPTED.fullmatch(base.text):
            return Part(f"<msubsup>{match[1]}<mrow>{raised}</mrow></msubsup>", POWER)
        return Part(f"<msup><mrow>{base.text}</mrow><mrow>{raised}</mrow></msup>", POWER, base.numeric)

    def product(self, factors: Sequence[Part]) -> str:
        return factors[0].text + "".join((_DOT if f.numeric else _THIN) + f.text for f in factors[1:])

    def quotient(self, top: Part, bottom: Part) -> Part:
        return Part(f"<mfrac><mrow>{top.text}</mrow><mrow>{bottom.text}</mrow></mfrac>", PRODUCT, True)

    def runs(self, expr: Expr, level: int = 0) -> list[str]:
        """The formula in short runs, between which a line may break: a browser breaks none inside MathML."""
        whole = expr.op in ("neg", "min", "max") or (expr.op == "pow" and expr.args[1].size > 1)
        if expr.size <= _LINE or whole:
            return [self.held(self.part(expr), level).text]
        if expr.op in _EXPONENTS or expr.op == "pow":
            exponent = self.part(expr.args[1]).text if expr.op == "pow" else f"<mn>{_EXPONENTS[expr.op]}</mn>"
            return _enclosed(self.runs(expr.args[0]), _OPEN, f"<msup>{_CLOSE}<mrow>{exponent}</mrow></msup>")
        if len(expr.args) == 1:
            return _enclosed(self.runs(expr.args[0]), _function_name(expr.op) + _OPEN, _CLOSE)
        adds = expr.op in ("add", "sub")
        signs = {"add": self.plus, "sub": self.minus} if adds else {"mul": _THIN, "div": "<mo>/</mo>"}
        steps = []
        while expr.op in signs:
            steps.append((expr.op, expr.args[1]))
            expr = expr.args[0]
        runs = self.runs(expr, 0 if adds else PRODUCT)
        for op, operand in reversed(steps):
            first, *rest = self.runs(operand, POWER if op == "div" else PRODUCT)
            sign = _DOT if op == "mul" and first.startswith(("<mn>", "<mfrac>")) else signs[op]
            runs += [f"<mrow></mrow>{sign}{first}", *rest]  # the empty row keeps the sign spaced as an infix
        return _enclosed(runs, _OPEN, _CLOSE) if level >= (PRODUCT if adds else POWER) else runs


def _broken(run: str) -> list[str]:
    """The run, cut before each sign or factor that no bracket or fraction holds, to wrap on a phone."""
    cuts, depth = [0], 0
    for tag in re.finditer("<(/?)", run):
        place = tag.start()
        if not depth:
            length = len(unescape(re.sub("<[^>]*>", "", run[cuts[-1] : place])))
            if any(run.startswith(sign, place) and length >= least for sign, least in _BREAKS.items()):
                cuts.append(place)
        depth += -1 if tag[1] else 1
    first, *rest = (run[start:end] for start, end in pairwise([*cuts, len(run)]))
    return [first, *("<mrow></mrow>" + re.sub(f"^{_THIN}", _DOT, part) for part in rest)]


def to_mathml(expr: Expr, names: Sequence[str], target: str | None = None, digits: int = 5) -> Markup:
    """One or more `<math>` elements that spell the formula, as an equation if there is a `target`."""
    runs = _MathML(names, digits).runs(expr)
    if target is not None:
        runs[0] = f"{_symbol(target)}<mo>=</mo>{runs[0]}"
    parts = (part for run in runs for part in _broken(run))
    return Markup("<wbr>".join(f'<math displaystyle="true">{part}</math>' for part in parts))

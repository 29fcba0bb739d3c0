"""Other forms of a formula that only its rows can justify. The caller keeps one if it is shorter."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.expression.cost import LEAF, cost
from dcsr_core.expression.fitting import adjustable
from dcsr_core.expression.hidden_constants import hidden_constants, with_hidden_constants
from dcsr_core.expression.model import constant_leaves, free_constants, free_count, parameters_of
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.program import Programs, evaluate
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.tree import Expr
from dcsr_core.scoring.least_squares import refit, refit_scales
from dcsr_core.scoring.limits import limiting_forms
from dcsr_core.scoring.score import Scored
from dcsr_core.scoring.uncertainty import Linearised
from dcsr_core.targets.rows import Rows

_LARGEST = 80  # nodes; the work of cutting grows as their square
_ROWS = 96  # on which cuts are screened
_STEPS = 8
_WORSE = 1.1  # a cut that raises the error more than this is not worth a fit on all rows
_CUTS_TRIED = 2
_ROUNDED = 1e-8


def rewrites(found: Scored, rows: Rows) -> Iterator[Expr]:
    expression = found.expression
    if rows.prior.template or parameters_of(expression):  # its parts were rewritten on their own rows
        yield from _rescaled(expression, rows)
        return
    yield from limiting_forms(expression, rows.X[:_ROWS])
    if expression.size > _LARGEST:
        return
    if not found.exact and hidden_constants(expression):
        yield with_hidden_constants(expression)
    yield from cuts_of(found, rows)
    yield from _into_kinks(expression)
    for part in dict.fromkeys(expression.nodes()):
        if part.op == "step":  # facing the other way, it may need no offset
            yield expression.replace(part, 1 - Expr.call("step", -part.args[0]))
    for part in dict.fromkeys(expression.nodes()) if found.exact else ():
        if part.op in ("sin", "cos") and 2.0 in part.args[0].constants:
            sine, cosine = (Expr.call(name, part.args[0] / 2) for name in ("sin", "cos"))
            for form in [2 * sine * cosine] if part.op == "sin" else [1 - 2 * sine**2, 2 * cosine**2 - 1]:
                yield expression.replace(part, form)
        elif part.op == "mul" and part.args[0].op == "const" and part.args[1].op == "pow":
            # c*(u + a)**p may be (u/a + 1)**p, with no constant in front.
            base, power = part.args[1].args
            level, whole = (evaluate(own, np.zeros((1, rows.width)))[0] for own in (base, part))
            if _has_sum(base) and abs(whole - 1) < _ROUNDED and not power.variables:
                yield expression.replace(part, ((base - level) / level + 1) ** power)
        elif part.op == "log" and part.args[0].op == "add":
            # log(u + a) may be log(u/a + 1), with no constant beside it. A fitted one cancels only nearly.
            if 0 < (level := float(evaluate(part.args[0], np.zeros((1, rows.width)))[0])) != 1:
                offset, fitted = np.log(level), np.outer([1, -1], expression.constants)
                offset = next(iter(fitted[abs(fitted - offset) < _ROUNDED]), offset)
                yield expression.replace(part, Expr.call("log", (part.args[0] - level) / level + 1) + offset)
        elif part.op == "div" and _has_sum(part.args[1]) and part.args[0].variables:
            # A ratio can hide an offset, which is its value at zero or at infinity.
            top, bottom = part.args
            for level in evaluate(part, np.outer([0.0, 1e20], np.ones(rows.width))).tolist():
                if 1e-12 < abs(level) < 1e12:
                    yield expression.replace(part, level + (top - level * bottom) / bottom)
    yield from _complements(expression) if found.exact else ()


def _complements(expression: Expr) -> Iterator[Expr]:
    """`a/(u + c)` as `a/c - a/(c + c**2/u)`, whose first term may cancel: a share, or what it leaves."""
    for part in dict.fromkeys(expression.nodes()):
        if part.op == "div" and part.args[1].op == "add" and part is not expression:
            top, (c, u) = part.args[0], sorted(part.args[1].args, key=lambda own: own.op != "const")
            if c.op == "const":
                yield expression.replace(part, top / c - top / (c + c * c / u))


def through_origin(formula: Expr, rows: Rows) -> Iterator[Expr]:
    """A formula less its value at 0, if that saves a constant. An engine's offset hides such forms."""
    level = float(evaluate(formula, np.zeros((1, rows.width)))[0])
    if (
        formula.variables
        and np.isfinite(level)
        and free_count(moved := simplify(formula - level)) < free_count(formula)
    ):
        yield refit(moved, rows)


def _rescaled(model: Expr, rows: Rows) -> Iterator[Expr]:
    """With a part's scale taken out, where a parameter or another part has one too."""
    if not (parts := rows.prior.parts_of(model)):
        return
    fit, leaves = Linearised(model, rows), constant_leaves(model)
    redundant = {leaves[i].value for i, slots in fit.numbers.slots.items() if fit.undetermined[slots[0]]}
    for place, part in enumerate(parts):
        for value in (leaf.value for leaf in constant_leaves(part) if not leaf.varies):
            for scaled in (part / value, part * value) if value and value in redundant else ():
                changed = rows.prior.with_parts(model, [*parts[:place], scaled, *parts[place + 1 :]])
                if free_count(changed := rows.prior.simplified(changed)) < free_count(model):
                    yield refit_scales(changed, rows)


def _into_kinks(expression: Expr) -> Iterator[Expr]:
    """What is done to a minimum or a maximum, done to its operands instead: it may cancel there."""
    inside: dict[Expr, Expr] = {}  # for each node, the one kink in it
    for node in expression.nodes():
        kinks = [inside[operand] for operand in node.args if operand in inside]
        if node.op in ("min", "max"):
            inside[node] = node
        elif len(kinks) == 1 and node.op in ("mul", "div", "pow", "sqrt", "neg", "square"):
            inside[node] = kink = kinks[0]
            operands = [node.replace(kink, operand) for operand in kink.args]
            yield from (expression.replace(node, Expr.call(name, *operands)) for name in ("min", "max"))


def cuts_of(found: Scored, rows: Rows, allowed: float = 0.0) -> Iterator[Expr]:
    """The best of the formulas with one node replaced by an operand or by its mean, and then refitted.

    They are about as close as it is, or within the `allowed` error.
    """
    expression, first = found.expression, rows.take(slice(max(_ROWS, 3 * found.expression.size)))
    nodes = [node for node in dict.fromkeys(expression.nodes()) if node.args]
    if all(node.op in ("mul", "div", "pow", "square", "sqrt") for node in nodes) and found.exact:
        return  # a product of powers has nothing to spare
    values, cuts = _node_values(expression, first.X), []
    for node in nodes:
        heirs = [operand for operand in node.args if operand.op != "const"]
        heirs += [-heirs[-1]] if heirs and node.op in ("abs", "sub") else []
        heirs += [Expr.constant(float(np.mean(values[node])))] if node is not expression else []
        cuts += [expression.replace(node, heir) for heir in heirs]
    if not cuts:
        return
    programs = Programs.of(cuts, [free_constants(cut) if found.exact else adjustable(cut) for cut in cuts])
    error = max(first.error(values[expression]), first.least_error, allowed)
    bar = len(first) * (_WORSE * error * first.spread) ** 2
    losses = programs.fit(Programs.rows(first.X, first.y, first.weights), _STEPS, 1e-3, False)
    lengths = {
        p: rows.code_length(
            found.error * max(_WORSE * (losses[p] / bar) ** 0.5, 1.0), len(free_constants(cut))
        )
        + cost(cut, rows.width, LEAF)
        for p, cut in enumerate(cuts)
        if losses[p] < bar or (len(rows) < _ROWS and np.isfinite(losses[p]) and not found.exact)
    }
    yield from map(programs.formula, sorted(lengths, key=lengths.__getitem__)[:_CUTS_TRIED])


def pruned(found: Scored, rows: Rows) -> Iterator[Expr]:
    """Without all the terms, at once, that move the values by little more than its error."""
    values, least = _node_values(found.expression, rows.X[:_ROWS]), min(100 * found.error + 1e-14, 1e-6)

    def visit(node: Expr, operands: list[Expr]) -> Expr:
        if node.op in ("add", "sub"):
            a, b = (np.abs(values[operand]) for operand in node.args)
            if (b <= least * a).all():
                return operands[0]
            if (a <= least * b).all():
                return operands[1] if node.op == "add" else -operands[1]
        return node.with_operands(operands)

    if (shorter := found.expression.fold(visit)).size < found.expression.size:
        yield shorter


def _node_values(expression: Expr, X: Floats) -> dict[Expr, Floats]:
    values: dict[Expr, Floats] = {}
    for node in expression.nodes():
        operands = [values[operand] for operand in node.args]
        values[node] = OPERATORS[node.op].function(*operands) if operands else evaluate(node, X)
    return values


def _has_sum(expression: Expr) -> bool:
    return any(node.op in ("add", "sub") for node in expression.nodes())

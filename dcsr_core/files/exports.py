"""A result for use elsewhere: its formula, with each group's constants and with what the fit was told."""

from __future__ import annotations

import inspect
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from dcsr_core.errors import InputError
from dcsr_core.expression.export import export
from dcsr_core.expression.export.identifiers import identifiers
from dcsr_core.expression.export.latex import to_latex
from dcsr_core.expression.export.numpy_code import asked_functions, to_numpy_code
from dcsr_core.expression.export.spreadsheet import LONGEST_CELL, to_spreadsheet
from dcsr_core.expression.export.tensors import LIBRARIES, to_tensor_code
from dcsr_core.expression.notation import decimal_text, written_out
from dcsr_core.expression.own import definition_of, own_in
from dcsr_core.expression.text import quote_name
from dcsr_core.expression.tree import Expr
from dcsr_core.files.system_exports import joined
from dcsr_core.knowledge.labels import label_key, label_places
from dcsr_core.known import SECONDS, TimeAxis
from dcsr_core.result import Result
from dcsr_core.system import System
from dcsr_core.targets.times import origin_of

_COMMENT = {"numpy": "#", "sympy": "#", "torch": "#", "jax": "#", "c": "//", "latex": "%"}
_DAY_ZERO = np.datetime64("1899-12-30")  # of a spreadsheet's dates


def export_result(result: Result | System, format: str) -> str:
    """The formula in use, or one for each target, in one of the formats of `export`."""
    form = str(format).lower()
    if isinstance(result, System):
        return joined(result, form, export_result)
    text = _formula(result, form)
    if result.formula.varying and form in _WITH_GROUPS:
        text = _WITH_GROUPS[form](text, result)
    if form == "text":
        return "\n".join(
            [text, *(f"{quote_name(own.column)} in {own.counted}" for own in result.knowledge.times)]
        )
    if form not in _COMMENT or not (lines := list(_facts(result))):
        return text
    # On one line each, in ASCII, and ending in a full stop: no name can then leave its comment.
    safe = (
        json.dumps(line.replace("°", "deg"))[1:-1].replace("??", "? ?").replace("^^", "^ ^") for line in lines
    )
    comments = "".join(f"{_COMMENT[form]} {line}.\n" for line in safe)
    return comments + text if form == "latex" else f"{text}\n\n{comments}"


def _formula(result: Result, form: str) -> str:
    """NumPy and spreadsheets have dates of their own, so there the formula takes those."""
    expression, names = result.formula.expression, result.symbols
    axes = {result.names.index(axis.column): axis for axis in result.knowledge.times}
    if form == "latex":
        return to_latex(expression, names, result.target, result.digits)
    if form in LIBRARIES:
        return _tensors(result, form)
    if form == "numpy" and axes:
        return to_numpy_code(expression, names, result.target, {i: _counting(own) for i, own in axes.items()})
    if form == "spreadsheet":
        expression = expression.substitute({i: _from_days(Expr.variable(i), own) for i, own in axes.items()})
    return export(
        written_out(expression, "numpy") if form == "text" else expression, names, form, result.target
    )


def _tensors(result: Result, library: str) -> str:
    """Each fitted parameter is trained on its own, even if it came out round or equal to another."""
    formula, first = result.formula, len(result.symbols)
    shared = dict(enumerate((own for own in formula.parameters if not own.values), first))
    named = formula.named(result.names)[0]
    free = [place for place, own in shared.items() if place in named.variables and not own.fixed]
    leaves = {place: Expr.constant(own.value or 0.0) for place, own in shared.items()}
    trained = [(str(shared[place].name), leaves[place].value) for place in free]
    leaves |= {place: Expr.variable(new) for new, place in enumerate(free, first)}
    expression = named.substitute(leaves)
    groups = _rows(result) if formula.varying else []
    return to_tensor_code(library, expression, result.names, result.target, groups, formula.held, trained)


def _counting(axis: TimeAxis) -> str:
    origin = f'np.datetime64("{origin_of(axis)}")'
    since = (
        f'(np.asarray({{0}}, "datetime64") - {origin})' if axis.origin else 'np.asarray({0}, "timedelta64")'
    )
    return f'{since} / np.timedelta64(1, "s") / {SECONDS[axis.unit]!r}'


def _from_days(cell: Expr, axis: TimeAxis) -> Expr:
    days = cell - _serial(origin_of(axis)) if axis.origin else cell
    return days if axis.unit == "day" else days * (SECONDS["day"] / SECONDS[axis.unit])


def _serial(moment: np.datetime64) -> float:
    return float((moment - _DAY_ZERO) / np.timedelta64(1, "D"))


def _facts(result: Result) -> Iterator[str]:
    known, formula = result.knowledge, result.formula
    for axis in known.times:
        yield f"The formula has {axis}"
    if known.template:
        yield f"Template: {known.template}"
    for own in formula.parameters:
        amount = "one for each group" if own.values else f"{own.value!r} +/- {own.standard_error:.2g}"
        yield f"Parameter {own.name}: {amount}{f', in {own.unit}' if own.unit else ''}"
    for name in own_in(formula.expression):
        yield f"Operator: {definition_of(name)}"
    if known.units:
        yield f"Units: {', '.join(f'{name} in {unit}' for name, unit in known.units)}"
    named = {own.value for own in formula.parameters}
    for value, unit in zip(formula.expression.constants, formula.constant_units, strict=False):
        if unit != "1" and value not in named:
            yield f"The constant {abs(value):.6g} is in {unit}"
    for check in formula.checks:
        yield f"Constraint: {check}"


def _rows(result: Result) -> list[tuple[str, list[float]]]:
    labels, varying = result.knowledge.labels, result.formula.varying
    return [(label, [own.values[group] for own in varying]) for group, label in enumerate(labels)]


def _text(text: str, result: Result) -> str:
    names, column = [quote_name(str(own.name)) for own in result.formula.varying], result.knowledge.groups
    lines = (
        f"{quote_name(str(column))} = {label!r}: "
        + ", ".join(f"{n} = {v!r}" for n, v in zip(names, values, strict=True))
        for label, values in _rows(result)
    )
    return "\n".join([text, *lines])


def _table(result: Result) -> str:
    return "{\n" + "".join(f"    {label!r}: {values!r},\n" for label, values in _rows(result)) + "}"


def _numpy(text: str, result: Result) -> str:
    asked = asked_functions(result.formula.expression)
    reserved = [
        "np",
        "re",
        "formula",
        "CONSTANTS",
        "PLACES",
        "label_key",
        "rows",
        "labels",
        "constants",
        "str",
        *asked,
    ]
    *inputs, group = identifiers([*result.names, str(result.knowledge.groups)], reserved)
    keywords = "".join(f", {name}={name}" for name in asked)
    return (
        f"import re\n\n{text.replace('def predict(', 'def formula(', 1)}\n\nCONSTANTS = {_table(result)}\n"
        f"PLACES = {label_places(result.knowledge.labels)!r}\n\n\n{inspect.getsource(label_key)}\n\n"
        f"def predict({', '.join([*inputs, group, *['*'] * bool(asked), *asked])}):\n"
        f"    # {group}: a label, or one for each row.\n"
        f"    labels = {group} if np.ndim({group}) == 1 else np.ravel({group})\n"
        "    labels = [str(own).strip() for own in labels]\n"
        "    rows = [PLACES[own if own in PLACES else label_key(own)] for own in labels]\n"
        f"    constants = np.array([*CONSTANTS.values()])[rows].T.reshape(-1, *np.shape({group}))\n"
        f"    return formula({', '.join(inputs)}, *constants{keywords})\n"
    )


def _sympy(text: str, result: Result) -> str:
    varying = enumerate(result.formula.varying)
    pairs = ", ".join(f"sp.Symbol({own.name!r}, real=True): own[{place}]" for place, own in varying)
    return (
        f"{text}\n# The constants of each label, and the formula with them.\nconstants = {_table(result)}\n"
        f"by_label = {{label: formula.subs({{{pairs}}}) for label, own in constants.items()}}\n"
    )


def _c(text: str, result: Result) -> str:
    width, count = len(result.names), len(result.formula.varying)
    rows = "".join(
        f"    {{{', '.join(map(repr, values))}}},  // {group}: {json.dumps(label).replace('??', '? ?')}\n"
        for group, (label, values) in enumerate(_rows(result))
    )
    inputs = [*(f"x[{i}]" for i in range(width)), *(f"constants[group][{i}]" for i in range(count))]
    return (
        text.replace("\ndouble predict(", "\nstatic double formula(", 1)
        + f"\nstatic const double constants[][{count}] = {{\n{rows}}};\n\n"
        f"// The same for the first {width} of x, and a group's number in that table.\n"
        "double predict(const double x[], int group)\n{\n"
        f"    if (group < 0 || group >= {len(result.knowledge.labels)})\n        return NAN;\n"
        f"    const double all[] = {{{', '.join(inputs)}}};\n    return formula(all);\n}}\n"
    )


def _latex(text: str, result: Result) -> str:
    digits = result.digits

    def cell(value: str | float) -> str:
        expression = Expr.variable(0) if isinstance(value, str) else Expr.constant(value)
        return to_latex(expression, [str(value)], "y", digits).removeprefix("y = ")

    names = [str(result.knowledge.groups), *(str(own.name) for own in result.formula.varying)]
    lines = [" & ".join(map(cell, names))]
    lines += [" & ".join([cell(label), *map(cell, values)]) for label, values in _rows(result)]
    body = r" \\ {} ".join(lines)
    return rf"{text} \qquad \begin{{array}}{{l{'r' * (len(names) - 1)}}} {body} \end{{array}}"


def _spreadsheet(text: str, result: Result) -> str:
    """The label is in the cell after the inputs. An unknown one gives an error."""
    width, varying = len(result.names), result.formula.varying
    cells = [to_spreadsheet(Expr.variable(width + place))[1:] for place in range(len(varying))]
    found = _label_test(cells[0], result.knowledge.labels)
    lists = (",".join(decimal_text(value).upper() for value in own.values) for own in varying)
    looked_up = {
        cell: f"(SUMPRODUCT({found}*{{{values}}})/SUMPRODUCT({found}*1))"
        for cell, values in zip(cells, lists, strict=True)
    }
    text = re.sub(r"\b[A-Z]+2\b", lambda cell: looked_up.get(cell[0], cell[0]), text)
    if len(text) > LONGEST_CELL:
        raise InputError(
            "With every group's constants the formula is too long for a cell; export it as 'text'."
        )
    return text


def _label_test(cell: str, labels: Sequence[str]) -> str:
    """Which of the labels the cell holds. A sheet spells numbers, dates and truth values in its own way."""
    texts = ['"' + re.sub(" +", " ", label).replace('"', '""') + '"' for label in labels]
    values = [_cell_value(label_key(label)) or text for label, text in zip(labels, texts, strict=True)]
    if values == texts or len({value.lower() for value in values}) < len(values):
        return f"EXACT(TRIM({cell}),{{{','.join(texts)}}})"
    return f'(IF({cell}="",NA(),IFERROR({cell}+0,TRIM({cell})))={{{",".join(values)}}})'


def _cell_value(key: str) -> str | None:
    """The number in a cell that holds this label; None for text."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d( [\d:.]{8,})?", key):
        with suppress(ValueError):
            return decimal_text(_serial(np.datetime64(key, "us")))
    number = re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", key)
    return decimal_text(float(key)).upper() if number else {"True": "1", "False": "0"}.get(key)


_WITH_GROUPS = {
    "text": _text, "numpy": _numpy, "sympy": _sympy, "c": _c, "latex": _latex, "spreadsheet": _spreadsheet,
}  # fmt: skip

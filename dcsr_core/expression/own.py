"""The user's own operators: definitions such as "langevin(u) = 1/tanh(u) - 1/u", and Python functions."""

from __future__ import annotations

import inspect
import keyword
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.errors import InputError
from dcsr_core.expression.notation import written_out
from dcsr_core.expression.operators import OPERATORS, PAPER_OPERATORS, Operator, OwnName, operator_names
from dcsr_core.expression.parser import FUNCTIONS, parse
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr

MOST_OWN = 8  # in one fit, which leaves spare opcodes for another that runs beside it
_MOST_NODES = 200  # of a definition; its derivative, which is compiled too, grows as the square
_COST = OPERATORS["exp"].cost  # whoever defines an operator expects it, so it is priced as a common one
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")  # it becomes an identifier in exported code
_HEAD = re.compile(r"\s*(\w+)\s*\(\s*([^\W\d]\w*)\s*(?:,\s*([^\W\d]\w*)\s*)?\)\s*")
_RESERVED = (*FUNCTIONS, "var", "const", "pi", "np", "sp", "special", "predict", "formula", *keyword.kwlist)
_WRITTEN_OUT = dict.fromkeys(("sympy", "numpy", "c", "spreadsheet"), "")


def chosen_operators(given: Any) -> tuple[str, ...]:
    """Names for a list of names, definitions, functions and {name: function}; or for the same as one text.

    If none of them is built in, they are added to the paper's.
    """
    names: list[str] = []
    for item in _split(given) if isinstance(given, str) else given:
        if isinstance(item, Mapping):
            names += [from_function(function, name) for name, function in item.items()]
        elif callable(item):
            names.append(from_function(item))
        else:
            names.append(from_text(item, own_among(names)) if "=" in str(item) else item)
        if len(own := own_among(names)) > MOST_OWN:
            raise InputError(f"A fit takes up to {MOST_OWN} operators of your own; leave some out.")
        if len({str(name) for name in own}) < len(own):
            raise InputError(f"Two different operators are called {names[-1]!r}; rename one.")
    only_own = names and all(isinstance(name, OwnName) for name in names)
    return operator_names([*PAPER_OPERATORS, *names] if only_own else names)


def own_among(names: Iterable[Any]) -> tuple[OwnName, ...]:
    """The user's operators among `names`, each once."""
    return tuple(dict.fromkeys(name for name in names if isinstance(name, OwnName)))


def own_in(*formulas: Expr) -> tuple[OwnName, ...]:
    """The user's operators that these formulas use."""
    return own_among(node.op for formula in formulas for node in formula.nodes())


def definition_of(name: str) -> str:
    """As `from_text` reads it; only the head, such as "j0(u)", for a Python function; or a built-in name."""
    if not isinstance(name, OwnName):
        return name
    head = f"{name}({', '.join('uv'[: name.record.arity])})"
    return f"{head} = {name.record.definition}" if name.record.definition else head


def restored(definitions: Iterable[str], functions: Any = ()) -> list[str]:
    """The operators of `definition_of`. Python ones are taken from `functions`, or stay as their heads."""
    given = own_among(chosen_operators(functions)) if functions else ()
    at_hand = {definition_of(own): own for own in given}
    return [from_text(text) if "=" in text else at_hand.get(text, text) for text in definitions]


def from_text(text: str, earlier: Iterable[OwnName] = ()) -> OwnName:
    """The operator that `text` defines. It may use `earlier` ones that were given as text."""
    head, _, body = str(text).partition("=")
    found = _HEAD.fullmatch(head[:200])
    if not found or found[2] == found[3]:
        raise InputError(
            f"Cannot read the operator {text!r:.80}; write it with one or two operands, as in "
            "'langevin(u) = 1/tanh(u) - 1/u'."
        )
    name, operands = _checked_name(found[1]), [operand for operand in found.groups()[1:] if operand]
    try:
        formula = parse(body, operands, [own for own in earlier if own.record.definition])
    except InputError as error:
        raise InputError(f"In the operator {name!r}: {error}") from None

    if (formula := written_out(formula, "numpy")).size > _MOST_NODES:
        raise InputError(f"The operator {name!r} has over {_MOST_NODES} nodes; give it as a Python function.")
    definition = to_text(formula, ("u", "v"))
    function = partial(_by_definition, parse(definition, ("u", "v")))
    record = Operator(name, len(operands), function, cost=_COST, definition=definition, printed=_WRITTEN_OUT)
    return OwnName(record, f"{len(operands)}: {definition}")


def from_function(function: Callable[..., Any], name: str | None = None) -> OwnName:
    """A vectorised function of one or two arrays as an operator."""
    name = getattr(function, "__name__", "") if name is None else name
    if not callable(function) or name in ("", "<lambda>"):
        raise InputError("Give a function that has no name as {'name': function}.")
    name, arity = _checked_name(name), _arity(function)
    if arity not in (1, 2):
        raise InputError(f"The function {name!r} takes {arity} operands, and an operator takes one or two.")
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(*[np.linspace(0.2, 0.8, 3)] * arity))
        if values.shape != (3,) or values.dtype.kind not in "fiub":
            raise TypeError(f"it returned {values!r:.60}")
    except Exception as error:
        raise InputError(
            f"The operator {name!r} must take arrays and return a real number for each entry, but: {error}. "
            "np.vectorize makes such a function from one of single numbers."
        ) from error
    return OwnName(Operator(name, arity, Guarded(function), cost=_COST), f"function {id(function)}")


@dataclass(frozen=True)
class Guarded:
    """A user's function as the kernels need it: it gets arrays of its own, and gives NaN where it raises."""

    function: Callable[..., Any]

    def __call__(self, *operands: Any) -> Floats:
        arrays = np.broadcast_arrays(*operands)
        try:
            with np.errstate(all="ignore"):
                values = self.function(*(np.array(array, np.float64).ravel() for array in arrays))
                return np.array(values, np.float64).reshape(arrays[0].shape)
        except Exception:  # a search tries operands that its author never thought of
            return np.full(arrays[0].shape, np.nan)


def _by_definition(formula: Expr, *operands: Any) -> Floats:
    arrays = np.broadcast_arrays(*operands)
    return evaluate(formula, np.reshape(arrays, (len(arrays), -1)).T).reshape(arrays[0].shape)


def _arity(function: Any) -> int:
    if hasattr(function, "nin"):
        return int(function.nin)
    try:
        parameters = inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(own.default is own.empty and own.kind <= own.POSITIONAL_OR_KEYWORD for own in parameters) or 1


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(f"An operator's name must be a word of letters, digits and _, not {name!r:.60}.")
    if name in _RESERVED or re.fullmatch(r"x\d+|nan|inf", name):  # those mean other things in a saved model
        raise InputError(f"The name {name!r} is taken; list it by name if it is built in, or choose another.")
    return str(name)


def _split(text: str) -> list[str]:
    """At commas and semicolons outside brackets; and a part that is no definition, at spaces."""
    parts, depth, start = list[str](), 0, 0
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character in ",;" and depth <= 0:
            parts, start = [*parts, text[start:place]], place + 1
    return [item for part in [*parts, text[start:]] for item in ([part] if "=" in part else part.split())]

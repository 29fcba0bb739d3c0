"""The exports of several formulas as one text, and of differential equations for SciPy's `solve_ivp`."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from dcsr_core.expression.export.identifiers import identifiers
from dcsr_core.expression.export.numpy_code import asked_functions
from dcsr_core.expression.text import quote_name
from dcsr_core.result import Result
from dcsr_core.system import Motion, System

# A name that an export defines; or else a string or a comment, which is passed over.
_DEFINED = re.compile(
    r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|#.*|//.*"""
    r"|(?<![\w.])(predict|[fF]ormula|CONSTANTS|PARAMS|PLACES|LABELS|constants|by_label)\b"
)
_IMPORT = re.compile(r"^(?:import |from |#include |jax\.config).*\n+", re.MULTILINE)


def joined(system: System, form: str, export: Callable[[Result, str], str]) -> str:
    """In code, each target's names end in its own: `predict_left`, `predict_made`."""
    results = system.results
    if system.motion:  # an integrator counts its time in numbers
        results = tuple(replace(own, knowledge=replace(own.knowledge, times=())) for own in results)
    texts = [export(own, form) for own in results]
    if form == "text":
        return "\n".join(
            f"{quote_name(name)} = {text}" for name, text in zip(system.targets, texts, strict=True)
        )
    if form in ("latex", "spreadsheet"):
        return (" \\\\\n" if form == "latex" else "\n").join(texts)
    words = identifiers([re.sub(r"[^A-Za-z0-9]+", "_", name) for name in system.targets], ())
    imports = dict.fromkeys(line.strip() for text in texts for line in _IMPORT.findall(text))
    parts = [
        "\n".join(imports),
        *(_renamed(_IMPORT.sub("", text), word) for text, word in zip(texts, words, strict=True)),
    ]
    if form == "numpy":
        parts += _combined(system, words)
    return "\n\n\n".join(part.strip("\n") for part in parts) + "\n"


def _renamed(code: str, word: str) -> str:
    return _DEFINED.sub(lambda found: f"{found[1]}_{word}" if found[1] else found[0], code)


def _combined(system: System, words: list[str]) -> list[str]:
    """`predict` for all targets; for differential equations, `derivatives` too."""
    asked = [asked_functions(own.formula.expression) for own in system.results]
    first, functions = system.results[0], [*dict.fromkeys(name for each in asked for name in each)]
    grouped = [str(first.knowledge.groups)] * any(own.formula.varying for own in system.results)
    reserved = ["np", "t", "state", "predict", "callable", "highest", *functions]
    names = identifiers([*first.names, *grouped], [*reserved, *(f"predict_{word}" for word in words)])
    counts = (len(first.names) + bool(own.formula.varying) for own in system.results)
    calls = (
        f"predict_{word}({', '.join([*names[:count], *_passed(each)])})"
        for word, count, each in zip(words, counts, asked, strict=True)
    )
    predict = (
        f"def predict({', '.join([*names, *['*'] * bool(functions), *functions])}):\n"
        f"    return np.stack(np.broadcast_arrays({', '.join(calls)}), axis=-1)"
    )
    return [predict, _derivatives(system.motion, names, functions)] if system.motion else [predict]


def _derivatives(motion: Motion, names: list[str], functions: list[str]) -> str:
    count, size = len(motion.states), len(motion.states) * motion.order
    driving = dict(zip(names[size:], motion.inputs, strict=False))
    further = [name for name in names[size:] if driving.get(name) != motion.time]
    lines = [
        f"def derivatives({', '.join(['t', 'state', *further, *functions])}):",
        "    # For scipy.integrate.solve_ivp." + " An input is a number or a function of t." * bool(further),
        f"    [{', '.join(names[:size])}] = state",
        *(f"    {n} = {f'{n}(t) if callable({n}) else {n}' if n in further else 't'}" for n in driving),
        f"    highest = predict({', '.join([*names, *_passed(functions)])}).T",
        f"    return [{', '.join([*names[count:size], '*highest'])}]",
    ]
    return "\n".join(lines)


def _passed(functions: list[str]) -> list[str]:
    return [f"{name}={name}" for name in functions]

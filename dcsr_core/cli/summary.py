"""A result as a person reads it: the formula, whether to trust it, and then the rest."""

from __future__ import annotations

from dcsr_core.cli.terminal import say
from dcsr_core.expression.text import quote_name, to_text
from dcsr_core.files.rows import counted
from dcsr_core.report.alignment import aligned
from dcsr_core.report.facts import advice, ending, scatter, told
from dcsr_core.result import Quality, Result
from dcsr_core.rounded import NEGLIGIBLE, measured
from dcsr_core.system import Motion, System, results_of

_DIGITS = (4, 6, 9, 12)
_FRONT_WIDTH = 160  # characters of a formula in the table; --pick shows all of it


def print_result(fitted: Result | System, pick_hint: str, detailed: bool = False) -> None:
    """The details are for those who study the search: its phases, its evaluations, and unrounded numbers."""
    results, motion = results_of(fitted), fitted.motion if isinstance(fitted, System) else None
    say("Equations" if motion else "Formula" + "s" * (len(results) > 1), bold=True)
    for result in results:
        digits = result.digits if result.formula.quality is Quality.EXACT else result.fewest_digits(_DIGITS)
        text = to_text(result.formula.expression, result.symbols, result.digits)
        text = text if detailed else result.formula.shown(result.names, digits)
        say(f"  {quote_name(result.target)} = {text}", bold=True)
    for place, result in enumerate(results):
        say(f"\nFor {result.target}" if len(results) > 1 else "", bold=len(results) > 1)
        _print_facts(_facts(result, motion.states[place] if motion else None))
    if len(results) > 1:
        say()
    _print_facts((_motion_facts(motion, results[0]) if motion else {}) | _search_facts(results[-1], detailed))
    for result in () if motion else results:
        of = f" of {result.target}" * (len(results) > 1)
        if detailed or result.structure.children or len(result.names) > 1:
            say()
            print_section(f"Structure{of}", result.structure.text(detailed).split("\n"))
        if len(result.front) > 1:
            say()
            print_section(
                f"Front{of}, the best formula of each size (* is in use; for another, {pick_hint})",
                _front_lines(result),
            )


def _print_facts(facts: dict[str, list[str]]) -> None:
    for label, lines in facts.items():
        for number, line in enumerate(filter(None, lines)):
            say(f"  {'' if number else label:<10} {line}")


def print_section(title: str, lines: list[str]) -> None:
    """A heading, and lines indented below it."""
    say(title, bold=True)
    for line in lines:
        say(f"  {line}")


def _facts(result: Result, state: str | None) -> dict[str, list[str]]:
    """The equation of a `state` is judged by its trajectory."""
    formula, known = result.formula, result.knowledge
    basis = f"on {result.held_out:,} unseen points" if result.held_out else "by leave-one-out"
    basis = f"along the trajectory of {state}" if state else basis
    return {
        "Verdict": [formula.verdict + ("; do not rely on it" if formula.poor else ""), advice(result)],
        "Error": [
            f"{formula.error:.3g} of the spread (RMSE {formula.rmse:.3g}, R^2 {formula.r2:.6g}) {basis}",
            *([] if formula.inlier_error is None else [f"{formula.inlier_error:.3g} without the outliers"]),
        ],
        "Loss": [] if result.loss == "auto" else [result.loss],
        "Noise": [scatter(result)],
        "Constants": [
            measured(value, error, unit)
            for value, error, unit in formula.measured_constants
            if (error > NEGLIGIBLE * abs(value) or unit not in (None, "1"))
            and all(own.value != value for own in formula.parameters)
        ],
        "Parameters": [
            f"{own.name} = {measured(own.value or 0.0, own.standard_error, own.unit)}"
            + (" (fixed)" if own.fixed else " (shared)" * bool(known.labels))
            for own in formula.parameters
            if not own.values
        ],
        "Groups": _group_table(result),
        **told(result),
        "Rivals": [
            f"{rival.weight:>6.1%}  {_shortened(rival.shown(result.names, 4))}"
            for rival in (result.rivals if len(result.rivals) > 1 and not state else ())
        ],
    }


def _group_table(result: Result) -> list[str]:
    known, varying = result.knowledge, result.formula.varying
    if not varying:
        return [f"no constant differs between the labels of {known.groups}"] * bool(known.labels)
    columns = [[str(known.groups), *known.labels]]
    for own in varying:
        head = f"{own.name}" + ("" if own.unit in (None, "1") else f" ({own.unit})")
        columns.append([head, *map(measured, own.values, own.standard_errors)])
    return aligned([*zip(*columns, strict=True)])


def _motion_facts(motion: Motion, first: Result) -> dict[str, list[str]]:
    starts = (
        f"{course.label}: " * bool(course.label)
        + ", ".join(f"{name} = {value:.4g}" for name, value in zip(first.names, course.start, strict=False))
        for course in motion.courses
    )
    return {
        "Start": list(starts),
        "Times": [str(motion.axis)] if motion.axis else [],
        "Conserved": list(motion.conserved),
        "Rivals": [f"{own.weight:>6.1%}  {_shortened(';  '.join(own.texts))}" for own in motion.rivals]
        * (len(motion.rivals) > 1),
    }


def _search_facts(result: Result, detailed: bool) -> dict[str, list[str]]:
    times, outcome = result.timings, f"{counted(result.rows, 'row')}, {ending(result)}"
    if not detailed:
        return {"Time": [f"{times.total:.{1 + (times.total < 1)}f} s for {outcome}"]}
    phases = f"t1 {times.t1:.2f} dividing, t2 {times.t2:.2f} solving, t3 {times.t3:.2f} recovering"
    return {
        "Time": [f"{times.total:.2f} s: {phases}"],
        "Search": [
            f"{result.solver}, {result.evaluations:,} evaluations, {outcome}",
            *["Only noise is left. --no-stop-early searches for the whole time."] * result.stopped_early,
        ],
    }


def _front_lines(result: Result) -> list[str]:
    rows = [("N", "size", "error", "formula")]
    for index, own in enumerate(result.front):
        mark, text = " *"[index == result.chosen], _shortened(own.shown(result.names, 4))
        rows.append((f"{mark} {index:>2}", str(own.size), f"{own.error:.3g}", text))
    return aligned(rows, right=(0, 1))


def _shortened(text: str) -> str:
    return text if len(text) <= _FRONT_WIDTH else text[: _FRONT_WIDTH - 3] + "..."

"""A result as a person reads it: the formula, whether to trust it, and then the rest."""

from __future__ import annotations

from dcsr_core.cli.terminal import say
from dcsr_core.cli.told import told_facts
from dcsr_core.expression.text import quote_name, to_text
from dcsr_core.files.rows import counted
from dcsr_core.result import Quality, Result, Stop
from dcsr_core.rounded import NEGLIGIBLE, measured
from dcsr_core.system import Motion, System, results_of

_DIGITS = (4, 6, 9, 12)
_FRONT_WIDTH = 160  # characters of a formula in the table; --pick shows all of it
_ENDINGS = {
    Stop.SOLVED: "solved",
    Stop.TIME: "stopped by the time limit",
    Stop.EVALUATIONS: "stopped by the evaluation limit",
    Stop.INTERRUPTED: "interrupted",
}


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
        for number, line in enumerate(lines):
            say(f"  {'' if number else label:<10} {line}")


def print_section(title: str, lines: list[str]) -> None:
    """A heading, and lines indented below it."""
    say(title, bold=True)
    for line in lines:
        say(f"  {line}")


def _facts(result: Result, state: str | None) -> dict[str, list[str]]:
    """The equation of a `state` is judged by its trajectory."""
    formula, noise = result.formula, result.noise
    basis = f"on {result.held_out:,} unseen points" if result.held_out else "by leave-one-out"
    basis = f"along the trajectory of {state}" if state else basis
    sizes = [f"{noise.additive:.3g}"] * (noise.additive > 0)
    sizes += [f"{100 * noise.proportional:.3g}% of the value"] * (noise.proportional > 0)
    scatter = [" plus ".join(sizes)] * bool(sizes)
    scatter += [f"varying with {quote_name(result.names[noise.profile.column])}"] if noise.profile else []
    scatter += [f"varying with {result.knowledge.groups}"] * bool(noise.group_factors)
    if noise.dispersion:
        scatter = [f"that of counts, with a variance of {noise.dispersion:.2g} times the value"]
    scatter += [f"outliers set aside: {noise.outliers:,}"] * (noise.outliers > 0)
    return {
        "Verdict": [formula.verdict + ("; do not rely on it" if formula.poor else ""), *_advice(result)],
        "Error": [
            f"{formula.error:.3g} of the spread (RMSE {formula.rmse:.3g}, R^2 {formula.r2:.6g}) {basis}",
            *([] if formula.inlier_error is None else [f"{formula.inlier_error:.3g} without the outliers"]),
        ],
        "Loss": [] if result.loss == "auto" else [result.loss],
        "Noise": [", ".join(scatter)] if scatter and formula.quality is Quality.NOISE else [],
        "Constants": [
            measured(value, error, unit)
            for value, error, unit in formula.measured_constants
            if (error > NEGLIGIBLE * abs(value) or unit not in (None, "1"))
            and all(own.value != value for own in formula.parameters)
        ],
        **told_facts(result),
        "Rivals": [
            f"{rival.weight:>6.1%}  {_shortened(rival.shown(result.names, 4))}"
            for rival in (result.rivals if len(result.rivals) > 1 and not state else ())
        ],
    }


def _advice(result: Result) -> list[str]:
    if result.formula.poor or result.formula.quality is Quality.EXACT:
        return []
    if result.formula.quality is Quality.NOISE:
        return ["Trust it within the measured range. Beyond that, it is a guess."]
    return ["Use it within the measured range, where its error is small enough. It is not the law."]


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
    times, ending = result.timings, "stopped early" if result.stopped_early else _ENDINGS[result.stop]
    if not detailed:
        return {
            "Time": [f"{times.total:.{1 + (times.total < 1)}f} s for {counted(result.rows, 'row')}, {ending}"]
        }
    phases = f"t1 {times.t1:.2f} dividing, t2 {times.t2:.2f} solving, t3 {times.t3:.2f} recovering"
    return {
        "Time": [f"{times.total:.2f} s: {phases}"],
        "Search": [
            f"{result.solver}, {result.evaluations:,} evaluations, {counted(result.rows, 'row')}, {ending}",
            *["Only noise is left. --no-stop-early searches for the whole time."] * result.stopped_early,
        ],
    }


def _front_lines(result: Result) -> list[str]:
    lines = [f"  {'N':>2}  size  {'error':<8}  formula"]
    for index, formula in enumerate(result.front):
        text = _shortened(formula.shown(result.names, 4))
        lines.append(
            f"{' *'[index == result.chosen]} {index:>2}  {formula.size:>4}  {formula.error:<8.3g}  {text}"
        )
    return lines


def _shortened(text: str) -> str:
    return text if len(text) <= _FRONT_WIDTH else text[: _FRONT_WIDTH - 3] + "..."

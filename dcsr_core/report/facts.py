"""What the terminal and the page both say of a result, in words."""

from __future__ import annotations

from math import inf

from dcsr_core.expression.text import quote_name
from dcsr_core.result import Quality, Result, Stop

_ENDINGS = {
    Stop.SOLVED: "solved",
    Stop.TIME: "stopped by the time limit",
    Stop.EVALUATIONS: "stopped by the evaluation limit",
    Stop.INTERRUPTED: "interrupted",
}


def ending(result: Result) -> str:
    """Why the search ended."""
    return "stopped early" if result.stopped_early else _ENDINGS[result.stop]


def advice(result: Result) -> str:
    """How far to trust the formula, where its verdict leaves that open."""
    if result.formula.poor or result.formula.quality is Quality.EXACT:
        return ""
    if result.formula.quality is Quality.NOISE:
        return "Trust it within the measured range. Beyond that, it is a guess."
    return "Use it within the measured range, where its error is small enough. It is not the law."


def scatter(result: Result) -> str:
    """The size of the noise and what it varies with, if only noise is left."""
    noise = result.noise
    sizes = [f"{noise.additive:.3g}"] * (noise.additive > 0)
    sizes += [f"{100 * noise.proportional:.3g}% of the value"] * (noise.proportional > 0)
    parts = [" plus ".join(sizes)] * bool(sizes)
    parts += [f"varying with {quote_name(result.names[noise.profile.column])}"] if noise.profile else []
    parts += [f"varying with {result.knowledge.groups}"] * bool(noise.group_factors)
    if noise.dispersion:
        parts = [f"that of counts, with a variance of {noise.dispersion:.2g} times the value"]
    parts += [f"outliers set aside: {noise.outliers:,}"] * (noise.outliers > 0)
    return ", ".join(parts) if result.formula.quality is Quality.NOISE else ""


def told(result: Result) -> dict[str, list[str]]:
    """What the fit was told: lines, by their label."""
    known = result.knowledge
    spans = (
        f"{name} from {low:.4g} to {high:.4g}"
        for name, (low, high) in zip(result.names, known.box, strict=False)
    )
    errors = ", ".join(f"{name}{f' ({own})' * bool(own)}" for name, own in known.input_sigma)
    lines = {
        "Template": [known.template or ""],
        "Bounds": [
            f"{own.name} from {own.low:g} to {own.high:g}"
            for own in known.parameters
            if own.low > -inf or own.high < inf
        ],
        "Guesses": list(known.guesses),
        "Operators": [text for text in known.operators if "(" in text],
        "Units": [", ".join(f"{name} in {unit}" for name, unit in known.units)],
        "Errors in": [errors],
        "Times": [*map(str, known.times)],
        "Pi groups": [", ".join(known.dimensionless)],
        "Checks": [*map(str, result.formula.checks), *[f"over {', '.join(spans)}"] * bool(known.box)],
        "Max size": [f"{known.max_size} nodes"] if known.max_size else [],
    }
    return {label: own for label, own in lines.items() if any(own)}

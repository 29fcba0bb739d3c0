"""The settings of a fit, shared out among its targets; and its budget."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.parser import words_in
from dcsr_core.knowledge.headers import split_header
from dcsr_core.knowledge.unit_text import same_unit
from dcsr_core.pipeline import Run
from dcsr_core.result import Result
from dcsr_core.settings import Settings
from dcsr_core.targets.inputs import columns_of, frame_names

S = TypeVar("S", bound=Settings)


def by_name(given: Any, names: Sequence[str], what: str) -> list[Any]:
    """One for each name, from a mapping, a table with a column for each, or one thing for all."""
    given = columns_of(given) if {*frame_names(given)} & {*names} else given
    if not isinstance(given, Mapping):
        return [*np.asarray(given).T] if np.shape(given)[1:] == (len(names),) else [given] * len(names)
    spelled = {split_header(name)[0]: name for name in names} | {name: name for name in names}
    for name in given.keys() - spelled.keys():
        raise unknown(f"name in {what}:", name, names)
    return list(map({spelled[key]: own for key, own in given.items()}.get, names))


def settings_by_target(
    settings: S, targets: Sequence[str], keys: Sequence[str], inputs: Sequence[str]
) -> list[S]:
    """Each with the template under its key, and without what is said of the others and their parameters."""
    if isinstance(settings.template, str) and len(targets) > 1:
        raise InputError(
            f"Give each template under a name, as in {{{keys[0]!r}: {settings.template!r:.60}}}."
        )
    given, key_of = settings.template, dict(zip(targets, keys, strict=True))
    if isinstance(given, Mapping):
        given = {key_of.get(name, name): text for name, text in given.items()}
    templates = by_name(given, keys, "template")
    owned = [
        {target, split_header(target)[0], *words_in(" + ".join([text or "", *(settings.guesses or ())]))}
        for target, text in zip(targets, templates, strict=True)
    ]
    anyones = set.union(*owned) - {*inputs, *(split_header(name)[0] for name in inputs)}

    def of(template: str | None, own: set[str]) -> S:
        told: dict[str, Any] = {
            name: {key: value for key, value in given.items() if key in own or key not in anyones} or None
            for name in ("parameters", "units", "constraints")
            if (given := getattr(settings, name))
        }
        return replace(settings, template=template, sigma=None, input_sigma=None, **told)

    return list(map(of, templates, owned))


@contextmanager
def fair_share(run: Run, waiting: int) -> Iterator[None]:
    """One target's turn. The evaluations that are owed to those still `waiting` count as spent meanwhile."""
    left, observer = run.budget.evaluations_left, run.observer
    owed = int(left * waiting / (waiting + 1)) if left < np.inf else 0
    run.budget.spend(owed)
    run.observer = observer and (lambda now: observer(replace(now, evaluations=now.evaluations - owed)))
    yield
    run.budget.spend(-owed)
    run.observer = observer


def with_unit_notes(results: Sequence[Result]) -> tuple[Result, ...]:
    """Each template settles its parameters' units alone, so one number may have been read in two units."""
    units, notes = dict[object, str](), list[str]()
    for result in results:
        named = words_in(result.knowledge.template or "")
        for own in result.formula.parameters:
            if (
                own.unit
                and own.name in named
                and not same_unit(units.setdefault(own.name, own.unit), own.unit)
            ):
                notes.append(
                    f"{own.name!r} is one number, but in {units[own.name]} in one formula and in {own.unit} "
                    "in another. Give its unit in `units`, to have the formulas converted."
                )
    return tuple(replace(own, notes=(*own.notes, *notes)) for own in results)

"""The settings of a fit, shared out among its targets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from dcsr_core.errors import InputError, unknown
from dcsr_core.expression.parser import words_in
from dcsr_core.knowledge.headers import split_header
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
    templates = by_name(settings.template, keys, "template")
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

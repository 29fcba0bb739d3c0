"""From flags and a config file to the settings of a fit."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from dcsr_core.cli.terminal import notify
from dcsr_core.errors import InputError, unknown
from dcsr_core.files.config import read_config
from dcsr_core.files.names import find
from dcsr_core.settings import Settings

_DIVIDE = {"yes": True, "true": True, "paper": "paper", "no": False, "false": False}


def settings_of(given: Mapping[str, Any]) -> Settings:
    """The config file's settings with the flags laid over them, checked."""
    stored = read_config(given["config"]) if given["config"] else {}
    flags = {field.name: given.get(field.name) for field in fields(Settings)}
    flags["divide"] = False if given["no_divide"] else _divide(given["divide"])
    if given["partition"] is not None:
        flags["partition"] = [split_names([group]) for group in given["partition"].split(";")]
    engine = stored.get("solver", flags["solver"])
    if flags["solver"] not in (None, engine) and stored.pop("solver_options", None):
        notify(f"The config's options are for {engine!r}, so {flags['solver']!r} runs without them.")
    options = {name: _value(text) for name, text in _pairs(flags["solver_options"] or (), "--option")}
    flags["solver_options"] = {**stored.get("solver_options", {}), **options} or None
    anchors = {name: number(text) for name, text in _pairs(given["anchors"], "--anchor")}
    flags["anchors"] = {**stored.get("anchors", {}), **anchors} or None
    chosen = {key: flag for key, flag in flags.items() if flag is not None}
    return Settings(**{"random_state": 0, **stored, **chosen})


def with_names(settings: Settings, names: Sequence[str]) -> Settings:
    """The settings with the columns that they mention spelled as the table spells them."""

    def spelled(name: object) -> str:
        return names[find(str(name), names)]

    partition, anchors = settings.partition, settings.anchors
    return replace(
        settings,
        partition=partition and [[spelled(name) for name in group] for group in partition],
        anchors=anchors and {spelled(name): value for name, value in anchors.items()},
    )


def split_names(lists: Iterable[str]) -> list[str]:
    """The names in comma-separated lists. A comma inside brackets or backticks is part of a name."""
    name = r"(?:`[^`]*`|\([^()]*\)|\[[^\[\]]*\]|[^,])+"
    return [found.strip().strip("`") for text in lists for found in re.findall(name, text) if found.strip()]


def number(text: str) -> float:
    """A number, or a formula without variables such as 2*pi."""
    try:
        return float(text)
    except ValueError:
        import numpy as np

        from dcsr_core.expression.parser import parse
        from dcsr_core.expression.program import evaluate

        try:
            return float(evaluate(parse(text, ()), np.zeros((1, 1)))[0])
        except InputError:
            raise InputError(f"{text!r} is not a number. Write one such as 0.5, 1e-3 or 2*pi.") from None


def _divide(mode: str | None) -> object:
    if mode is not None and mode.lower() not in _DIVIDE:
        raise unknown("--divide mode", mode, ("yes", "paper", "no"))
    return None if mode is None else _DIVIDE[mode.lower()]


def _pairs(texts: Iterable[str], flag: str) -> Iterable[tuple[str, str]]:
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        yield name.strip(), value.strip()


def _value(text: str) -> Any:
    """An option's value as a config file would have it; anything else is text, which needs no quotes."""
    try:
        return tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
    except (ValueError, RecursionError):
        return text

"""From flags and a config file to the settings of a fit."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from dcsr_core.cli.terminal import notify
from dcsr_core.errors import InputError, unknown
from dcsr_core.files.config import read_config
from dcsr_core.files.names import find, matches
from dcsr_core.known import HEADER
from dcsr_core.settings import DynamicsSettings, Settings

if TYPE_CHECKING:
    from dcsr_core.result import Result
    from dcsr_core.system import System

_NEXT_PAIR = re.compile(r"[,;](?=[^,;=]+=)")
_DIVIDE = {"yes": True, "true": True, "paper": "paper", "no": False, "false": False}


def settings_and_start(given: Mapping[str, Any]) -> tuple[Settings, Result | System | None]:
    """The settings of a fit, and the saved result that it continues, if any."""
    from dcsr_core.files.models import load_fitted
    from dcsr_core.knowledge.warm import keywords_of
    from dcsr_core.system import parameters_in

    path = given["earlier"]
    if path is None and (given["warm_start"] or _stored(given).get("warm_start")):
        if given["save"] is None:
            raise InputError("warm_start continues from the file of --save; name one, or use --from MODEL.")
        path = given["save"] if os.path.exists(given["save"]) else None
    earlier = None if path is None else load_fitted(path)
    inherited = keywords_of(earlier) if earlier else {}
    template = _by_target(given["template"]) or _stored(given).get("template")
    if earlier and template not in (None, inherited.get("template")):
        named = [inherited.pop(key, ()) for key in ("parameters", "guesses")]  # they went with the old one
        own = {*named[0], *parameters_in(earlier)}
        inherited["units"] = {
            name: unit for name, unit in inherited.get("units", {}).items() if name not in own
        }
    return settings_of(given, inherited), earlier


def _stored(given: Mapping[str, Any]) -> dict[str, Any]:
    return read_config(given["config"], None) if given["config"] else {}


def settings_of(given: Mapping[str, Any], inherited: Mapping[str, Any] | None = None) -> Settings:
    """Those `inherited`, with the config file's and then the flags laid over them, checked."""
    stored = {**(inherited or {}), **_stored(given)}
    flags = {field.name: given.get(field.name) for field in fields(DynamicsSettings)}
    flags["inputs"] = split_names(flags["inputs"] or ()) or None
    flags["template"], sigma = _by_target(flags["template"]), flags["sigma"] or ()
    several = len(given["target"]) > 1 or flags["time"] or "time" in stored or len(sigma) > 1
    flags["sigma"] = _errors(sigma, "--sigma") if several and "=" in "".join(sigma) else [None, *sigma][-1]
    flags["input_sigma"] = _errors(flags["input_sigma"] or (), "--input-sigma") or None
    flags["operators"] = ";".join(flags["operators"] or ()) if flags["operators"] else None
    flags["guesses"] = flags["guesses"] or None
    for key in ("parameters", "units", "constraints"):
        texts = [part for text in flags[key] or () for part in _NEXT_PAIR.split(text)]
        pairs = _pairs(
            ["*=header" if (key, text) == ("units", "header") else text for text in texts], f"--{key}"
        )
        named: dict[str, str] = {}
        for name, text in pairs:
            named[name] = f"{named[name]} {text}" if name in named and key != "units" else text
        below = stored.get(key) or {}
        flags[key] = {**(HEADER if below == "header" else below), **named} or None
    flags["divide"] = False if given["no_divide"] else _divide(given["divide"])
    if given["partition"] is not None:
        flags["partition"] = [split_names([group]) for group in given["partition"].split(";")]
    engine = stored.get("solver", flags["solver"])
    if flags["solver"] not in (None, engine) and stored.pop("solver_options", None):
        notify(f"The config's options are for {engine!r}, so {flags['solver']!r} runs without them.")
    options = {name: _value(text) for name, text in _pairs(flags["solver_options"] or (), "--option")}
    flags["solver_options"] = {**stored.get("solver_options", {}), **options} or None
    flags["anchors"] = {**stored.get("anchors", {}), **numbers_by_name(given["anchors"], "--anchor")} or None
    chosen = {key: flag for key, flag in flags.items() if flag is not None}
    keywords = {"random_state": 0, "n_jobs": -1, **stored, **chosen}
    if "time" not in keywords and (stray := keywords.keys() & {"order", "inputs", "runs"}):
        raise InputError(
            f"--{min(stray)} is for differential equations; name the column of the times in --time."
        )
    return (DynamicsSettings if "time" in keywords else Settings)(**keywords)


def _by_target(templates: Sequence[str] | None) -> str | dict[str, str] | None:
    if not any("=" in re.sub("`[^`]*`", "", text) for text in templates or ()):
        return templates[-1] if templates else None
    return {name.strip("`"): text for name, text in _pairs(templates or (), "--template")}


def _errors(texts: Sequence[str], flag: str) -> dict[str, float | str]:
    """By name, a number or a column of error bars."""
    pairs = _pairs((part for text in texts for part in _NEXT_PAIR.split(text)), flag)
    return {name: float(text) if is_number(text) else text for name, text in pairs}


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d*\.?\d+([eE][-+]?\d+)?", text))


def named_columns(settings: Settings, earlier: Result | None) -> list[str]:
    """Every name in the settings, and in the fit that they continue, that could be a column's."""
    from dcsr_core.expression.parser import words_in

    names = words_in(" + ".join([*settings.templates, *(settings.guesses or ())]))
    names = [name for name in names if name not in (settings.parameters or ())]
    for each in (settings.units, settings.constraints, settings.anchors, *(settings.partition or ())):
        names += [name for name in each or () if name not in (settings.parameters or ())]
    return [*names, *(earlier.names if earlier else ())]


def with_names(settings: Settings, names: Sequence[str], target: str | None = None) -> Settings:
    """The settings with the columns that they mention spelled as the table spells them."""

    def spelled(name: object) -> str:
        return names[find(str(name), names)]

    def respelled(mapping: Mapping[str, Any] | None) -> Any:
        """A name that is no column's, or may be a parameter's, stays as it is."""
        every, words = [*names, *filter(None, [target])], re.findall(r"\w+", " ".join(settings.templates))
        found = {name: matches(name, every) for name in mapping or () if name not in words}
        return mapping and {
            every[found[name][0]] if len(found.get(name, ())) == 1 else name: own
            for name, own in mapping.items()
        }

    partition, anchors = settings.partition, settings.anchors
    return replace(
        settings,
        groups=settings.groups and names[-1],
        units=respelled(settings.units),
        constraints=respelled(settings.constraints),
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


def numbers_by_name(texts: Sequence[str], flag: str) -> dict[str, float]:
    parts = (part for text in texts for part in _NEXT_PAIR.split(text))
    return {name: number(text) for name, text in _pairs(parts, flag)}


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

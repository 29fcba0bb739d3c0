"""Config files: the settings of a fit as versioned TOML."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from typing import Any

from dcsr_core import limits
from dcsr_core.errors import InputError, unknown
from dcsr_core.files.documents import read_document
from dcsr_core.settings import DynamicsSettings, Settings

VERSION = 1  # of config, study and suite files
_DYNAMICS = ("time", "order", "inputs", "runs")

# Each section's keys. They set the keywords of DCSRRegressor of the same names, but for three.
_TOP = (
    *("solver", "fallback", "operators", "loss", "sigma", "input_sigma", "template", "parameters"),
    *("guesses", "units", "groups", "constraints", "max_size", "warm_start", "seed", "options", "scheduler"),
)
_SECTIONS = {
    "budget": ("max_time", "max_evaluations", "max_calls", "target_error", "stop_early", "n_jobs"),
    "divide": ("mode", "partition", "anchors", "sampling"),
    "dynamics": _DYNAMICS,
}
_RENAMED = {"seed": "random_state", "options": "solver_options", "mode": "divide"}
_KEYWORDS = {
    f"{section}.{key}".lstrip("."): _RENAMED.get(key, key)
    for section, keys in {"": _TOP, **_SECTIONS}.items()
    for key in keys
}


def read_config(path: str | os.PathLike[str], kind: type[Settings] | None = Settings) -> dict[str, Any]:
    """The keywords that the file sets, checked as this `kind` of settings; with None, as either."""
    document = read_toml(path, "config file")
    try:
        check_version(document)
        document.pop("version", None)
        keywords = {_keyword(key): value for key, value in _flattened(document).items()}
        for name in ("solver", "fallback"):
            if not isinstance(keywords.get(name, ""), str):
                raise InputError(f'{name} must be a name in quotes, such as {name} = "pme".')
        dynamic = bool(keywords.keys() & {*_DYNAMICS})
        if dynamic and kind is Settings:
            raise InputError("It has settings for differential equations; use DCSRDynamics or `dcsr fit`.")
        (DynamicsSettings if dynamic else Settings)(**keywords)
    except (ValueError, RecursionError) as error:  # a value may be too long or too deep even to be quoted
        raise InputError(f"In {os.fspath(path)!r}: {error!s:.1000}") from None
    return keywords


def read_toml(path: str | os.PathLike[str], kind: str) -> dict[str, Any]:
    """A TOML file's content, within the limits. `kind` says what it should be, for messages."""
    name = repr(os.fspath(path))
    text = read_document(path, kind, limits.CONFIG_BYTES)
    if any(line.count(".") > limits.CONFIG_LINE_DOTS for line in text.split("\n")):
        raise limits.too_large(f"A line of {name}", limits.CONFIG_LINE_DOTS, "dots", "break it up")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason = error if isinstance(error, ValueError) else "it is nested too deeply"
        raise InputError(f"{name} is not valid TOML: {reason}.") from None


def check_version(document: Mapping[str, Any]) -> None:
    """Refuse a file that was written for another version of the format."""
    version = document.get("version", VERSION)
    if type(version) is not int or version != VERSION:
        raise InputError(f"Its version is {version!r:.40}, and this dcsr reads version {VERSION}.")


def _flattened(document: Mapping[str, Any]) -> dict[str, Any]:
    flat = {}
    for key, value in document.items():
        if key in _SECTIONS and isinstance(value, dict):
            flat.update({f"{key}.{inner}": item for inner, item in value.items()})
        elif key == "budget":
            raise InputError("budget must be a section: write [budget], and max_time = 10 below it.")
        elif key in _DYNAMICS:
            flat[f"dynamics.{key}"] = value
        else:
            flat["divide.mode" if key == "divide" else key] = value
    return flat


def _keyword(key: str) -> str:
    if key in _KEYWORDS:
        return _KEYWORDS[key]
    last = key.rpartition(".")[2]
    for known, keyword in _KEYWORDS.items():
        section, _, name = known.rpartition(".")
        if last in (name, keyword):
            place = f"under [{section}]" if section else "at the top, above every section"
            raise InputError(f"Unknown key {key!r:.80}; did you mean {name!r} {place}?")
    raise unknown("key", key, ["version", *_KEYWORDS])

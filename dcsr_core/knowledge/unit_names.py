"""What one name in a unit means, as engineers write it.

Pint joins any prefix to any name and drops a final s, so to it "cfm" is a centifermi and "mPas" millipascals.
Here a short name is read only as a common prefix on a metric symbol, or as two symbols side by side.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from dcsr_core.errors import InputError, unknown

_SPELLINGS = dict(
    pair.split("=")
    for pair in """
    cfm=(ft**3/min) cfs=(ft**3/s) gpm=(gallon/min) lpm=(L/min) kmh=(km/h) Nm3=(m**3) gm=g mil=thou mils=thou
    psia=psi bara=bar PSI=psi Torr=torr mTorr=millitorr Ohm=ohm kOhm=kohm MOhm=Mohm mOhm=mohm RPM=rpm rev=turn
    Kg=kg Km=km KW=kW KJ=kJ KPa=kPa Kpa=kPa kpa=kPa pa=Pa Mpa=MPa hz=Hz khz=kHz KHz=kHz AU=au y=year wk=week
    hrs=h lbs=lb cpm=(1/min) bpm=(1/min)
    """.split()  # noqa: SIM905
)
_SIDE_BY_SIDE = re.compile(r"([kmMGµμu]?(?:N|Pa|V|A|W|J|ohm|Ω)|kg)(mm|cm|m|s)")
_DOUBTFUL = {
    "ppt": "'permille' for parts per thousand, or '1e-12' for parts per trillion",
    "kt": "'knot' or 'kilotonne'",
    "mt": "'tonne' or 'mT'",
    "gr": "'g' or 'grain'",
    "Gs": "'gauss' or 'gigasecond'",
    "Mb": "'Mbit' or 'MB'",
    "R": "'degR' or 'ohm'",
}
# Pure numbers, each of its own kind, with their sizes.
_KINDS = {"ppb": 1e-9, "ppbv": 1e-9, "ppmv": 1e-6, "pH": 1.0, "arb": 1.0, "pu": 1.0, "OD": 1.0, "IU": 1.0}
_PERCENT = re.compile(r"(?:wt|vol|mol|at|RH)_percent")
_LEVEL = re.compile(r"dB(?:[A-Za-zµμ]{1,4})?")
_PREFIXES = (
    "femto",
    "pico",
    "nano",
    "micro",
    "milli",
    "centi",
    "deci",
    "hecto",
    "kilo",
    "mega",
    "giga",
    "tera",
)
_METRIC = re.compile(
    r"[mgsAKNJWVCFHTSlLMPGUBtΩ]|mol|Hz|Pa|Wh|Ah|eV|VA|Wb|St|Da|Bq|Gy|Sv|Ci|lm|lx|cd|yr|.{3,}"
)
_WORD = 5  # letters, from which a name is taken to be spelled out


@dataclass(frozen=True)
class Unit:
    """`scale*value + offset` is in base units. `powers` are of the names as written, `base` of base units.

    `kinds` are the powers of what has no dimension and yet matters: radians, or a level's reference.
    """

    text: str
    powers: Mapping[str, float]
    base: Mapping[str, float]
    scale: float = 1.0
    offset: float = 0.0
    kinds: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_temperature(self) -> bool:
        return self.base == {"K": 1.0}


def spelled_out(word: str) -> str:
    """Such as "N m" for "Nm", and "(ft**3/min)" for "cfm". Any other word stays as it is."""
    if word in _DOUBTFUL:
        raise InputError(f"The unit {word!r} could mean two things; write {_DOUBTFUL[word]}.")
    pair = _SIDE_BY_SIDE.fullmatch(word)
    return _SPELLINGS.get(word) or (f"{pair[1]} {pair[2]}" if pair else word)


def named_unit(name: str) -> Unit:
    """The unit of one name, or of a number."""
    if name[0].isdigit():
        return Unit(name, {}, {}, float(name))
    if name in _KINDS or _LEVEL.fullmatch(name) or _PERCENT.fullmatch(name):
        return Unit(name, {}, {}, 0.01 if "_" in name else _KINDS.get(name, 1.0), kinds={name: 1.0})
    registry = _registry()
    try:
        unit = registry.Unit(registry.get_name(name))
        zero, one, two = (registry.Quantity(value, unit).to_base_units() for value in (0.0, 1.0, 2.0))
    except Exception:  # Pint has several errors for a name that it cannot use
        raise _unknown(name) from None
    if len(name) < _WORD and name not in set(registry) and not _is_prefixed(name):
        raise _unknown(name)
    step = float(one.magnitude - zero.magnitude)
    if not (step > 0 and math.isclose(two.magnitude - one.magnitude, step)):  # a level, such as nepers
        return Unit(name, {}, {}, kinds={registry.get_symbol(name): 1.0})
    powers = {key: float(power) for key, power in one.unit_items()}
    base = {
        registry.get_symbol(key): own for key, own in powers.items() if not registry.Unit(key).dimensionless
    }
    kinds = {key: own for key, own in powers.items() if key == "radian"}
    return Unit(
        name, {}, base, float(f"{step:.12g}") if zero.magnitude else step, float(zero.magnitude), kinds
    )


def _is_prefixed(name: str) -> bool:
    """Whether it is a common prefix on a metric symbol, or the plural of a word."""
    prefix = _registry().parse_unit_name(name)[0][0]
    if not prefix:
        return len(name) > 3
    return prefix in _PREFIXES and _METRIC.fullmatch(name.removeprefix("mc")[1:] or "g") is not None


def _unknown(name: str) -> InputError:
    common = "m cm mm km g kg s min h K degC mol L N Pa bar J W A V ohm Hz rad deg percent".split()  # noqa: SIM905
    spelled = [own for own in _registry() if len(own) > 3]
    hint = str(unknown("unit", name, [*common, *spelled])).partition(" Choose from")[0]
    return InputError(f"{hint} Write '1' for a pure number or a count.")


@cache
def _registry() -> Any:
    import pint  # half a second, which only a fit with units pays

    return pint.UnitRegistry()

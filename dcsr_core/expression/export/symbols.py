"""How a column's name is typeset: `rho_w` as a Greek letter with a subscript."""

from __future__ import annotations

import re
import unicodedata

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"  # the other capitals look Latin

# Unicode spells the letter "lamda".
GREEK = {
    word: unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('MBD', 'MD')}")
    for case, words in (("SMALL", _LOWER), ("CAPITAL", _UPPER))
    for word in words.split()
} | {
    # As in TeX, whose plain epsilon and phi are Unicode's variants.
    "epsilon": "\u03f5",
    "varepsilon": "\u03b5",
    "phi": "\u03d5",
    "varphi": "\u03c6",
    "vartheta": "\u03d1",
    "varpi": "\u03d6",
    "varrho": "\u03f1",
    "varsigma": "\u03c2",
}

_SYMBOL = re.compile(r"([^\W\d_]+)(?:_([^\W_]+)|([0-9]+))?")


def stem_and_subscript(name: str) -> tuple[str, str]:
    """The name's main part, as a letter if it spells a Greek one, and its subscript if it has one."""
    match = _SYMBOL.fullmatch(name)
    # A column called pi keeps its spelling, so as not to pass for the number.
    if match is None or name == "pi" or (len(match[1]) > 3 and match[1] not in GREEK):
        return name, ""
    return GREEK.get(match[1], match[1]), match[2] or match[3] or ""

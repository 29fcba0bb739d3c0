"""The errors and warnings that dcsr raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class DCSRError(Exception):
    """Base of every error that dcsr raises on purpose."""


class InputError(DCSRError, ValueError):
    """Bad data, settings or text. The message names the cause and the remedy."""


class SolverError(DCSRError, RuntimeError):
    """An engine could not be loaded, raised, or returned nonsense. The message names it."""


class DCSRWarning(UserWarning):
    """The call went through, but the user should know something about its result."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as the remedy."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    shown = str(name)[:80]
    close = difflib.get_close_matches(shown.casefold(), by_folded, n=1)
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    hint = f"; did you mean {by_folded[close[0]]!r}?" if close else "."
    return InputError(f"Unknown {kind} {shown!r}{hint} Choose from: {listed or '(none)'}.")

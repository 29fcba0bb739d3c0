"""The one way that dcsr and its plugins compile a kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

# No NaN-unsafe fastmath: scoring must see NaN. Reassociation alone lets sums vectorise.
_REORDER_SUMS = {"reassoc", "contract", "nsz"}


def kernel(*, reorder: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with IEEE arithmetic, without the GIL, and cached on disk wherever that is possible.

    `reorder` lets the compiler reorder sums and products, so that reductions vectorise.
    Other keywords go to `numba.njit`.
    """
    settings = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, **options}
    if reorder:
        settings["fastmath"] = _REORDER_SUMS

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
            return numba.njit(**settings)(function)

    return decorate

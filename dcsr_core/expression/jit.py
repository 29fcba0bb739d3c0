"""The one way that dcsr and its plugins compile a kernel."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# No NaN-unsafe fastmath: scoring must see NaN. Reassociation alone lets sums vectorise.
_REORDER_SUMS = {"reassoc", "contract", "nsz"}

# Numba's cache notices edits only to a kernel's own file, but any kernel may have these compiled into it.
_SHARED_FILES = ("elementary.py", "opcodes.py", "operators.py", "vector_loops.py")
_STAMP = zlib.crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in _SHARED_FILES))


def kernel(*, reorder: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with IEEE arithmetic, without the GIL, and cached on disk wherever that is possible.

    `reorder` lets the compiler reorder sums and products, so that reductions vectorise.
    Other keywords go to `numba.njit`.
    """
    settings = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, **options}
    if reorder:
        settings["fastmath"] = _REORDER_SUMS
    return cached(numba.njit, **settings)


def cached(compiler: Any, *arguments: Any, **settings: Any) -> Callable[[Callable[..., Any]], Any]:
    """One of Numba's decorators, with its disk cache if there is somewhere to write."""

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_STAMP:08x}"  # which names its files in the cache
        try:
            return compiler(*arguments, cache=True, **settings)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
            return compiler(*arguments, **settings)(function)

    return decorate


def cache_folder(compiled: Any) -> Path | None:
    """Where a kernel is kept, if anywhere."""
    folder = getattr(getattr(compiled, "stats", None), "cache_path", None)
    return Path(folder) if folder else None


def awaits_cache(compiled: Any) -> bool:
    """Whether a kernel has a disk cache, and is neither in that nor compiled already."""
    folder = cache_folder(compiled)
    return (
        folder is not None
        and not compiled.signatures
        and not any(folder.glob(f"*{compiled.__qualname__}*.nbi"))
    )

"""Whether PySR can start, found without importing it: the import downloads Julia if it is missing."""

from __future__ import annotations

import os
import shutil
import sys
from importlib import util

_SET_UP = 'python -c "import pysr"'


def remedy() -> str | None:
    """What the user must do first, or None."""
    if "pysr" in sys.modules:
        return None
    if not util.find_spec("pysr"):
        return f"Install PySR, then let it download Julia: pip install 'dcsr[pysr]' && {_SET_UP}"
    if _own_julia() or _resolved():
        return None
    return f"PySR is installed but Julia is not set up. Let PySR download it, once: {_SET_UP}"


def _own_julia() -> bool:
    """With both of these set, juliacall takes the user's Julia and never asks juliapkg."""
    program, project = (os.environ.get(f"PYTHON_JULIACALL_{name}", "") for name in ("EXE", "PROJECT"))
    return shutil.which(program) is not None and os.path.exists(project)


def _resolved() -> bool:
    # The public `executable`, `project` and `resolve` all download or write; this only reads.
    from juliapkg.deps import can_skip_resolve

    return bool(can_skip_resolve())

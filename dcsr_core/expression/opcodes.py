"""The numbers by which the kernels know operators.

A built-in operator has its own. A user's borrows a spare one, which is taken back only when all the spares
of its arity have been asked for since: so the fits that run at one time in a process share `SPARES` of each.
"""

from __future__ import annotations

import threading
from typing import Any

from dcsr_core.errors import unknown
from dcsr_core.expression.operators import BUILT_IN_OPCODES, FIRST_SPARE, OPERATORS, SPARES, OwnName

ARITIES = (0, 0, *(record.arity for record in OPERATORS.values()), *[1] * SPARES, *[2] * SPARES)


class _Opcodes(dict[str, int]):
    """`names` is the way back. `reassigned` counts the spares that have changed hands."""

    def __init__(self) -> None:
        super().__init__(BUILT_IN_OPCODES)
        self.names, self.reassigned = [*self, *[""] * 2 * SPARES], 0
        self._lent: dict[str, tuple[int, Any]] = {}  # least recently used first, with the loop kept alive
        self._lock = threading.Lock()

    def __missing__(self, name: str) -> int:
        if not isinstance(name, OwnName):
            raise unknown("operator", name, OPERATORS)
        with self._lock:
            self._lent[name] = self._lent.pop(name) if name in self._lent else self._lend(name)
            return self._lent[name][0]

    def _lend(self, name: OwnName) -> tuple[int, Any]:
        from dcsr_core.expression.own_loops import install_loop

        spares = [code for code in range(FIRST_SPARE, len(ARITIES)) if ARITIES[code] == name.record.arity]
        taken = [code for code, _ in self._lent.values() if code in spares]
        code = next((code for code in spares if code not in taken), None) or taken[0]
        loop = install_loop(name, code)
        self.reassigned += self._lent.pop(self.names[code], None) is not None
        self.names[code] = name
        return code, loop


OPCODES = _Opcodes()

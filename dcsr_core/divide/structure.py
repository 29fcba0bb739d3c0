"""The structure tree: how a target's variables separate, and what was found for each piece."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum

from dcsr_core.arrays import Floats

PLOTTED_ROWS = 200


class SplitKind(StrEnum):
    """How a node is made of its children."""

    PIECE = "piece"  # not divided: an engine's job
    SUM = "sum"
    PRODUCT = "product"
    MERGE = "merge"
    SCALING = "scaling"
    GROUP = "group"
    OUTER = "outer"
    ONE_SIDED = "one-sided"
    SHARED = "shared"
    PARAMETER = "parameter"
    REMAINDER = "remainder"
    TEMPLATE = "template"  # the user's; its children are the unknown parts
    GROUPS = "groups"  # one formula for all labels of a column


@dataclass(frozen=True)
class Evidence:
    """How well a split rebuilt its target on `points` fresh points. Both are relative to its spread."""

    error: float
    tolerance: float
    points: int


@dataclass(frozen=True)
class PieceData:
    """Some of the rows that a piece was fitted to: `X` has a column for each of the piece's `inputs`."""

    X: Floats
    y: Floats
    predicted: Floats


def share_of(values: Floats, slopes: Floats, y: Floats) -> float | None:
    """A piece's `share`, to first order. `slopes` are those of the target `y` by the piece's values."""
    share = float((slopes * (values - values.mean())).var() / y.var())
    return share if math.isfinite(share) else None


@dataclass(frozen=True)
class Structure:
    """A node of the structure tree. Print the root to see it all.

    Attributes
    ----------
    kind, children
        The split, and the parts that it leads to.
    variables
        The user's columns that this node depends on.
    inputs
        Its own coordinates, as text: columns, or merged variables such as "v/c".
    rule
        How the children g1, g2, ... make up this node, such as "0.8 + g1*g2".
    dropped
        Columns that turned out to have no effect here.
    formula, solver, seconds, data
        After a fit: the node's formula as text, the engine that found it, its time, and its rows.
    share
        For a piece: the variance that holding it at its mean would take away, as a share of the target's.
    approximate
        After a fit of a table: whether the piece's rows show that its formula is not the right one.
    calls
        At the root: the points at which a function target was evaluated.
    """

    kind: SplitKind
    variables: tuple[str, ...]
    inputs: tuple[str, ...]
    children: tuple[Structure, ...] = ()
    rule: str = ""
    evidence: Evidence | None = None
    dropped: tuple[str, ...] = ()
    formula: str | None = None
    solver: str | None = None
    seconds: float = 0.0
    calls: int = 0
    data: PieceData | None = field(default=None, compare=False, repr=False)
    share: float | None = None
    approximate: bool = False

    @property
    def blocks(self) -> list[tuple[str, ...]]:
        """The groups of variables in the top-level sum or product; one group if there is none."""
        if self.kind in (SplitKind.SUM, SplitKind.PRODUCT):
            return [child.variables for child in self.children]
        return [self.variables] if self.variables else []

    @property
    def separable(self) -> bool:
        """Whether any split was found."""
        return bool(self.children)

    @property
    def pieces(self) -> list[Structure]:
        """The leaves: the problems that an engine has to solve."""
        return [leaf for child in self.children for leaf in child.pieces] if self.children else [self]

    @property
    def share_text(self) -> str:
        """Such as "12% of the variance"; empty if the share is not known."""
        return "" if self.share is None else f"{float(f'{100 * self.share:.2g}'):g}% of the variance"

    def __str__(self) -> str:
        return self.text()

    def text(self, detailed: bool = True) -> str:
        """The tree. Its details are each split's error, and each piece's engine and time."""
        lines = list(self._lines("f", "", "", detailed))
        if self.kind is SplitKind.PIECE and len(self.variables) > 1:
            lines.append("nothing separates: the engine gets the whole problem")
        if self.calls:
            lines.append(f"{self.calls:,} function calls")
        return "\n".join(lines)

    def _lines(self, name: str, lead: str, indent: str, detailed: bool) -> Iterator[str]:
        head = f"{name}({', '.join(self.inputs)})"
        notes = [f"no effect: {', '.join(self.dropped)}"] if self.dropped else []
        if self.children:
            head += f" = {labelled(self.rule, name)}"
            found = self.evidence if detailed else None
            proof = f": error {found.error:.0e} on {found.points} fresh points" if found else ""
            notes.insert(0, f"{self.kind}{proof}")
        elif self.formula is not None:
            head += f" = {self.formula}"
            if self.solver and detailed:
                notes.insert(0, f"{self.solver}, {self.seconds:.2f} s")
        if self.share is not None and self.formula is None:
            notes.append(self.share_text)
        notes += ["only approximate"] * self.approximate
        yield lead + head + (f"  [{'; '.join(notes)}]" if notes else "")
        for number, child in enumerate(self.children, 1):
            last = number == len(self.children)
            branch, below = ("`- ", "   ") if last else ("|- ", "|  ")
            yield from child._lines(child_label(name, number), indent + branch, indent + below, detailed)


def child_label(parent: str, number: int) -> str:
    """The root is f, its children g1, g2, ..., and the children of g2 are g2.1, g2.2, ..."""
    return f"g{number}" if parent == "f" else f"{parent}.{number}"


def labelled(rule: str, label: str) -> str:
    """A split's rule, with its children g1, g2, ... under the labels that they have in the whole tree."""
    return re.sub(r"`[^`]*`|\bg(\d+)\b", lambda m: child_label(label, int(m[1])) if m[1] else m[0], rule)


def fitted_pieces(node: Structure, label: str = "f") -> list[tuple[str, Structure]]:
    """The nodes that kept some of their rows, with their labels."""
    if node.data is not None:
        return [(label, node)] if len(node.data.y) else []
    children = ((child, child_label(label, number)) for number, child in enumerate(node.children, 1))
    return [piece for child, own in children for piece in fitted_pieces(child, own)]

"""Putting a node of the search into the user's words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dcsr_core.divide.split import Piece, Split
from dcsr_core.divide.structure import SplitKind, Structure
from dcsr_core.expression.simplify import simplify
from dcsr_core.expression.text import to_text
from dcsr_core.expression.tree import Expr

_DIGITS = 6
_LONGEST_RULE = 12  # pieces that are spelled out


@dataclass(frozen=True)
class Frame:
    """A node's `coordinates` as formulas over `names`, and the user's columns behind each of them."""

    names: tuple[str, ...]
    coordinates: tuple[Expr, ...]
    sources: tuple[frozenset[int], ...]

    @classmethod
    def root(cls, names: Sequence[str]) -> Frame:
        columns = range(len(names))
        return cls(tuple(names), tuple(map(Expr.variable, columns)), tuple(frozenset([i]) for i in columns))

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.names[i] for i in sorted(frozenset().union(*self.sources)))

    def text(self, formula: Expr, tidy: bool = False) -> str:
        """A formula that is already `tidy` needs simplifying only if merged variables go into it."""
        own = formula.substitute(self.coordinates)
        as_it_is = tidy and all(part.op == "var" for part in self.coordinates)
        return to_text(own if as_it_is else simplify(own), self.names, digits=_DIGITS)

    def leaf(self) -> Structure:
        inputs = tuple(
            self.names[part.index] if part.op == "var" else to_text(part, self.names, digits=_DIGITS)
            for part in self.coordinates
        )
        return Structure(SplitKind.PIECE, self.variables, inputs)

    def constant(self) -> Structure:
        """The node when none of its variables has an effect."""
        return Structure(SplitKind.PIECE, (), (), dropped=self.variables)

    def below(self, split: Split) -> list[Frame]:
        """The frames of the pieces. A group's outer function may take the first piece as a coordinate."""
        first = self._of(split.pieces[0])
        if split.kind is not SplitKind.GROUP:
            return [first, *map(self._of, split.pieces[1:])]
        wider = replace(self._with_pieces(1), sources=(*self.sources, frozenset().union(*first.sources)))
        return [first, *map(wider._of, split.pieces[1:])]

    def join(self, split: Split, children: Sequence[Structure]) -> Structure:
        """The node that `split` makes of `children`."""
        used = {name for child in children for name in child.variables}
        variables = tuple(name for name in self.variables if name in used)
        if split.kind is SplitKind.PIECE:
            return replace(children[0], dropped=tuple(name for name in self.variables if name not in used))
        if len(children) > _LONGEST_RULE:
            rule = (
                f"c + g1 + ... + g{len(children)}"
                if split.kind is SplitKind.SUM
                else f"c + k*g1*...*g{len(children)}"
            )
        else:
            rule = self._with_pieces(len(children)).text(split.template)
        inputs, evidence = self.leaf().inputs, split.evidence
        if split.kind is SplitKind.OUTER:  # it always rebuilds its target; what shows it is the split inside
            evidence = children[0].evidence
        return Structure(split.kind, variables, inputs, tuple(children), rule, evidence)

    def _of(self, piece: Piece) -> Frame:
        coordinates = tuple(
            self.coordinates[part.index] if part.op == "var" else simplify(part.substitute(self.coordinates))
            for part in piece.coordinates
        )
        sources = tuple(
            frozenset().union(*(self.sources[i] for i in part.variables)) for part in piece.coordinates
        )
        return Frame(self.names, coordinates, sources)

    def _with_pieces(self, count: int) -> Frame:
        """With g1, g2, ... as further coordinates."""
        return Frame(
            (*self.names, *(f"g{i + 1}" for i in range(count))),
            (*self.coordinates, *(Expr.variable(len(self.names) + i) for i in range(count))),
            self.sources,
        )

"""Names for the nodes of a structure tree, so that a piece's plot can be found from the tree."""

from __future__ import annotations

from dcsr_core.divide.structure import Structure


def child_label(parent: str, number: int) -> str:
    """The root is f, its children g1, g2, ..., and the children of g2 are g2.1, g2.2, ..."""
    return f"g{number}" if parent == "f" else f"{parent}.{number}"


def fitted_pieces(node: Structure, label: str = "f") -> list[tuple[str, Structure]]:
    """The nodes that kept some of their rows, with their labels."""
    if node.data is not None:
        return [(label, node)] if len(node.data.y) else []
    return [
        piece
        for number, child in enumerate(node.children, 1)
        for piece in fitted_pieces(child, child_label(label, number))
    ]

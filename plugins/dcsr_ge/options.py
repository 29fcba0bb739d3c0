"""The engine's settings."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from dcsr_core import OPERATORS, InputError
from dcsr_ge.bnf import read_file
from dcsr_ge.grammar import Grammar

_RANGES = {
    "population_size": (4, 100_000),
    "tournament_size": (1, 1_000),
    "crossover_probability": (0, 1),
    "branch_probability": (0, 1),
    "wraps": (0, 100),
    "initial_depth": (0, 20),
    "max_size": (1, 1_000),
    "parsimony": (0, 1),
    "tuning_steps": (0, 1_000),
    "rows": (4, 1_000_000),
}


@dataclass(frozen=True)
class GEOptions:
    """The settings of the `ge` engine.

    Attributes
    ----------
    grammar
        BNF text. None stands for every formula over the operators in use.
    grammar_file
        A file of BNF text, in place of `grammar`.
    population_size
        Genomes in a generation. None sizes it to the budget, from 50 to 500.
    tournament_size
        Genomes that compete to be a parent.
    crossover_probability
        The chance that a child comes from crossover, and not from mutation.
    branch_probability
        The chance that either works on the codons of one whole branch of the derivation. Otherwise
        crossover is at one point, and mutation redraws one codon.
    wraps
        How often the mapping may start again at the first codon.
    initial_depth
        How much deeper than the grammar's shallowest derivation the first ones may be.
    max_size
        The most nodes in a formula.
    parsimony
        Each node multiplies a formula's error by 1 + parsimony in selection.
    tuning_steps
        Levenberg-Marquardt steps on each new formula's constants; 0 for none.
    rows
        The rows that the search scores on.
    """

    grammar: str | None = None
    grammar_file: Path | None = None
    population_size: int | None = None
    tournament_size: int = 3
    crossover_probability: float = 0.5
    branch_probability: float = 0.8
    wraps: int = 2
    initial_depth: int = 3
    max_size: int = 40
    parsimony: float = 0.05
    tuning_steps: int = 8
    rows: int = 64
    # The grammar is read once, here, so that a worker on another machine needs no file.
    bnf: str | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} must be from {low} to {high:,}, not {value}.")
        if self.grammar is not None and self.grammar_file is not None:
            raise InputError("Give grammar or grammar_file, not both.")
        text = self.grammar if self.grammar_file is None else read_file(Path(self.grammar_file))
        if text is not None:
            Grammar(text, tuple(OPERATORS), columns=1).check()
        object.__setattr__(self, "bnf", text)

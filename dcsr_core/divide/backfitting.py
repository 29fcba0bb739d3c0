"""Backfitting: a piece's own rows are the table's partial residuals, with the other pieces taken out.

For y = T(g1, g2, ...), piece i gets the values g_i + (y - T) / T_i and the weights w * T_i**2, where T_i is
dT/dg_i. For a sum that is the backfitting of additive models (Hastie and Tibshirani, "Generalized Additive
Models", 1990); for any other template it is a Gauss-Newton step.
"""

from __future__ import annotations

import numpy as np

from dcsr_core.arrays import Floats
from dcsr_core.divide.split import Split
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.fitting import fit_constants
from dcsr_core.expression.program import column_slopes, evaluate
from dcsr_core.expression.tree import Expr
from dcsr_core.targets.rows import Rows, row_keys
from dcsr_core.targets.source import Source
from dcsr_core.targets.target import Spent

_NEWTON_STEPS = 4
_AS_WELL = 1.05  # a slice has fitted some of the noise, so the right formula may miss by a little more
_SMALL_STEP = 0.05  # beyond this share of a piece's spread the miss is noise, which Newton would skew


class Backfitter:
    """Holds the best estimate of every piece at every row: a slice at first, later its formula.

    The errors of the other pieces do not depend on this piece's variables, so they act as noise, and
    they vanish as those pieces are solved.
    """

    def __init__(self, split: Split, rows: Rows) -> None:
        self._split, self.template = split, split.template
        self._table = split.probe_pieces(rows.X)[0]
        if len(split.pieces) == 1:  # then any start will do where the piece had no value
            values = self._table[:, -1]
            values[np.isnan(values)] = np.nanmedian(values) if np.isfinite(values).any() else 1.0

    def source_of(self, piece: int, rows: Rows) -> Source:
        """The piece as a table of its own. After a merge, a new surrogate with fewer inputs pays."""
        target = self._split.pieces[piece].target
        inherits = not target.exact and (len(self._split.pieces) > 1 or self._split.kind is SplitKind.OUTER)
        return Source(self.rows_of(piece, rows), inherited=target if inherits else None)

    def rows_of(self, piece: int, rows: Rows, share: float = 1.0) -> Rows:
        """What the piece would have to be to make up this `share` of each residual, and each row's weight."""
        table, column = self._table.copy(), self._split.width + piece
        start = table[:, column]
        spread = np.nanstd(start) if np.isfinite(start).any() else 0.0
        start[np.isnan(start)] = np.nanmedian(start) if spread else 1.0
        predicted, slopes = column_slopes(self.template, table)
        slope = slopes[:, column]
        step = share * (rows.y - predicted) / slope
        table[:, column] += step
        if self._split.kind is SplitKind.OUTER and np.nanquantile(np.abs(step), 0.9) < _SMALL_STEP * spread:
            for _ in range(_NEWTON_STEPS):
                predicted, slopes = column_slopes(self.template, table)
                table[:, column] += np.nan_to_num(
                    (rows.y - predicted) / slopes[:, column], posinf=0, neginf=0
                )
        X, y = self._split.pieces[piece].at(table), table[:, column]
        known = np.isfinite(y) & np.isfinite(X).all(axis=1) & (rows.weights > 0) & (slope != 0)
        if known.sum() < 3:
            raise Spent
        lever = np.abs(slope) * np.sqrt(rows.weights)
        weights = np.where(known, np.clip(lever / np.median(lever[known]), 1e-100, 1e100) ** 2, 0.0)
        if self._split.kind is SplitKind.REMAINDER:  # its own poles, which the whole hid, must not rule it
            sizes = np.where(known, np.abs(y) * np.sqrt(weights), 0.0)
            weights /= (1 + sizes / (np.median(sizes[known]) + 1e-300)) ** 2
        rounding = np.where(known, 2 * rows.rounding / np.abs(slope), 0.0)
        own = Rows(X, np.where(known, y, 0.0), weights, rounding)
        return own if self._split.kind is SplitKind.TEMPLATE else _without_repeats(own)

    def adopt(self, piece: int, formula: Expr, rows: Rows, trusted: bool) -> None:
        """Let a piece's formula stand for it, if it is `trusted` or fits the rows as well as the slice."""
        table = self._table.copy()
        table[:, self._split.width + piece] = evaluate(formula, self._split.pieces[piece].at(table))
        old, new = (rows.y - evaluate(self.template, values) for values in (self._table, table))
        known = np.isfinite(old) & (rows.weights > 0)
        compared = rows.take(known)
        if trusted or compared.rms(new[known]) <= _AS_WELL * compared.rms(old[known]):
            self._table = table

    def refit_template(self, rows: Rows) -> None:
        """Bring the template's own constants, such as a product's offset, in line with the pieces."""
        known = np.isfinite(evaluate(self.template, self._table)) & (rows.weights > 0)
        if self.template.op == "add" and self.template.args[0].op == "const" and known.any():
            self.template = fit_constants(
                self.template, self._table[known], rows.y[known], rows.weights[known]
            )[0]


def _without_repeats(rows: Rows) -> Rows:
    """On a grid many rows share a piece's coordinates; they are one row, and must not count as many."""
    _, first, groups = np.unique(row_keys(rows.X), return_index=True, return_inverse=True)
    if len(first) > len(rows) / 2:
        return rows
    weights = np.bincount(groups, rows.weights)

    def mean(values: Floats) -> Floats:
        # About one of the group's own values, so that equal values average to exactly that value.
        base = np.zeros(len(first))
        base[groups[rows.weights > 0]] = values[rows.weights > 0]
        return base + np.nan_to_num(np.bincount(groups, rows.weights * (values - base[groups])) / weights)

    return Rows(rows.X[first], mean(rows.y), weights, mean(rows.rounding))

"""How well the rows fix a model's numbers: the covariance s**2*(J'WJ)**-1 of linearised least squares."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from dcsr_core.arrays import Floats
from dcsr_core.knowledge.least_squares import jacobian
from dcsr_core.knowledge.model import Model
from dcsr_core.targets.rows import Rows

_SINGULAR = 1e-13  # an eigenvalue of the scaled J'WJ that is rounding error; NIST's hardest have 1e-10
_INVOLVED = 1e-4  # the squared share of such a direction from which a number takes part in it


class Covariance:
    """`slots[j]` are the places of parameter j among the free numbers. `repeats` are rows merged into others.

    The covariance is `noise**2*root @ root.T`, but for the directions that the rows leave `undetermined`.
    """

    def __init__(self, model: Model, rows: Rows, repeats: int = 0) -> None:
        ends = np.cumsum([0, *(len(model.parameters[j].values) or 1 for j in model.free)]).tolist()
        self.slots = {j: range(*ends[place : place + 2]) for place, j in enumerate(model.free)}
        slopes = sparse.diags_array(np.sqrt(rows.weights)) @ jacobian(model, rows.X)
        peaks = np.zeros(model.count)  # first, so that squares cannot overflow
        np.maximum.at(peaks, slopes.indices, np.abs(slopes.data))
        slopes.data /= np.where(peaks > 0, peaks, 1.0)[slopes.indices]
        gram = np.nan_to_num((slopes.T @ slopes).toarray())
        norms = np.sqrt(np.diag(gram)) + (np.diag(gram) == 0)
        sizes, directions = np.linalg.eigh(gram / np.outer(norms, norms))
        known = sizes > _SINGULAR
        root = directions[:, known] / np.sqrt(sizes[known]) / norms[:, None]
        self._slopes, self._scaled_root = slopes, root
        self.root: Floats = root / np.where(peaks > 0, peaks, 1.0)[:, None]
        self.undetermined = np.sum(directions[:, ~known] ** 2, axis=1) > _INVOLVED
        self.unit_errors = np.where(
            self.undetermined, np.inf, np.hypot.reduce(self.root, axis=1, initial=0.0)
        )
        self.residual, self.rank = rows.y - model.predict(rows.X), int(known.sum())
        self.noise = rows.rms(self.residual) * math.sqrt(len(rows) / max(len(rows) + repeats - self.rank, 1))
        if rows.stated_error:  # error bars are absolute: the scatter does not rescale them
            self.noise = rows.stated_error * rows.spread

    def standard_errors(self) -> Floats:
        return np.where(self.undetermined, np.inf, self.noise * self.unit_errors)

    def left_out_residuals(self) -> Floats:
        """What each row's residual would be had the numbers been fitted without it."""
        leverage = np.sum((self._slopes @ self._scaled_root) ** 2, axis=1)
        return self.residual / (1 - np.clip(leverage, 0, 0.999))

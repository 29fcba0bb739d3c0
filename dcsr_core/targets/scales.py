"""The scales on which a surrogate sees a table: inputs and target, each plain or logarithmic."""

from __future__ import annotations

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.rows import Rows

_WIDE = 15.0  # ninth decile over first of |x|: uniform columns stay below, those over two decades pass
_MOST_SIGNED = 10  # all subsets of the columns that change sign are tried
_SIGN_AGREEMENT = 0.97  # of the weighted squares: noise may flip the sign of small values


class InputScale:
    """Maps columns to standardised features. A column that spans decades is always compressed."""

    def __init__(self, X: Floats, logarithmic: bool) -> None:
        low, self._median, high = np.quantile(np.abs(X), [0.1, 0.5, 0.9], axis=0)
        wide, nonzero = (high > _WIDE * low) & (self._median > 0), (X != 0).all(axis=0)
        one_sign = (X > 0).all(axis=0) | (X < 0).all(axis=0)
        self._log = nonzero & (wide | one_sign) if logarithmic else one_sign & wide
        self._signed = self._log & ~one_sign
        self._compressed = wide & ~self._log
        features = self._features(X)
        self._centre, self._unit = features.mean(axis=0), features.std(axis=0)
        self._unit[self._unit <= 1e-14 * np.abs(self._centre)] = np.inf

    def __call__(self, X: Floats) -> Floats:
        return (self._features(X) - self._centre) / self._unit

    def _features(self, X: Floats) -> Floats:
        Z = X.copy()
        Z[:, self._log] = np.log(np.abs(X[:, self._log]))
        Z[:, self._compressed] = np.arcsinh(X[:, self._compressed] / self._median[self._compressed])
        return np.hstack([Z, np.sign(X[:, self._signed])])


class SignRule:
    """The target's sign as a product of some columns' signs, which lets a surrogate model log |y|."""

    def __init__(self, columns: Ints, sign: float) -> None:
        self._columns, self._sign = columns, sign

    @classmethod
    def of(cls, rows: Rows) -> SignRule | None:
        """The rule that the rows follow, or None if there is none."""
        some = rows.take(slice(256))
        signed = np.flatnonzero((rows.X < 0).any(axis=0) & (rows.X > 0).any(axis=0))[:_MOST_SIGNED]
        subsets = (np.arange(2 ** len(signed))[:, None] >> np.arange(len(signed))) & 1
        signs = 1 - 2 * (subsets @ (some.X[:, signed] < 0).T % 2)
        size = np.abs(some.y) * np.sqrt(some.weights)
        size = np.minimum(size / (np.quantile(size, 0.9) + 1e-300), 1.0) ** 2
        agreement = signs @ (np.sign(some.y) * size) / (size.sum() + 1e-300)
        best = int(np.argmax(np.abs(agreement)))
        if abs(agreement[best]) < _SIGN_AGREEMENT:
            return None
        return cls(signed[subsets[best] == 1], float(np.sign(agreement[best])))

    def __call__(self, X: Floats) -> Floats:
        return self._sign * np.prod(np.where(X[:, self._columns] < 0, -1.0, 1.0), axis=1)

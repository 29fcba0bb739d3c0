"""The scales on which a surrogate sees a table: inputs and target, each plain or logarithmic."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.rows import Rows

_WIDE = 15.0  # ninth decile over first of |x|: uniform columns stay below, those over two decades pass
_MOST_SIGNED = 10  # all subsets of the columns that change sign are tried


class Features(NamedTuple):
    """Standardised inputs. `extra` bends the columns `extra_of` towards their other scale, plain or log."""

    main: Floats
    extra: Floats
    extra_of: Ints
    logs: Floats

    @property
    def both(self) -> Floats:
        return np.hstack([self.main, self.extra])

    def first(self, n: int) -> Features:
        return Features(self.main[:n], self.extra[:n], self.extra_of, self.logs[:n])


class InputScale:
    """Maps rows to features. A column that spans decades is always taken by its logarithm."""

    def __init__(self, X: Floats, logarithmic: bool) -> None:
        low, high = np.quantile(np.abs(X), [0.1, 0.9], axis=0)
        one_sign = (X > 0).all(axis=0) | (X < 0).all(axis=0)
        wide = (high > _WIDE * low) & (X != 0).all(axis=0)
        self._has_log = (one_sign | wide) & (high > low)
        self._log, self._signed = self._has_log if logarithmic else wide, wide & ~one_sign
        self._logged = np.flatnonzero(self._has_log)
        main, other, logs = self._raw(X)
        self._main, self._logs = _Standard(main), _Standard(logs)
        self._other = _Standard(other)
        self._overlap = np.mean(self._other(other) * self._main(main)[:, self._logged], axis=0)
        self._extra = _Standard(self._other(other) - self._overlap * self._main(main)[:, self._logged], 1e-8)

    def __call__(self, X: Floats) -> Features:
        main, other, logs = self._raw(X)
        main = self._main(main)
        extra = self._extra(self._other(other) - self._overlap * main[:, self._logged])
        return Features(main, extra, self._logged, self._logs(logs))

    def _raw(self, X: Floats) -> tuple[Floats, Floats, Floats]:
        logs = np.log(np.abs(X))
        main = np.hstack([np.where(self._log, logs, X), np.sign(X[:, self._signed])])
        return main, np.where(self._log, X, logs)[:, self._logged], logs[:, self._logged]


class _Standard:
    """Shifts and scales columns to mean 0 and deviation 1. A constant one becomes 0."""

    def __init__(self, values: Floats, least: float = 0.0) -> None:
        self._centre, self._unit = values.mean(axis=0), values.std(axis=0)
        self._unit[self._unit <= least + 1e-14 * np.abs(self._centre)] = np.inf

    def __call__(self, values: Floats) -> Floats:
        return (values - self._centre) / self._unit


class SignRule:
    """The target's sign as a product of some columns' signs, which lets a surrogate model log |y|."""

    def __init__(self, columns: Ints, sign: float) -> None:
        self._columns, self._sign = columns, sign

    @classmethod
    def of(cls, rows: Rows) -> SignRule | None:
        """The rule that the rows follow, or None if there is none."""
        signed = np.flatnonzero((rows.X < 0).any(axis=0) & (rows.X > 0).any(axis=0))[:_MOST_SIGNED]
        subsets = (np.arange(2 ** len(signed))[:, None] >> np.arange(len(signed))) & 1
        agreement = (1 - 2 * (subsets @ (rows.X[:64, signed] < 0).T % 2)) @ np.sign(rows.y[:64])
        best = int(np.argmax(np.abs(agreement)))
        rule = cls(signed[subsets[best] == 1], float(np.sign(agreement[best])))
        return rule if (rule(rows.X) * rows.y > 0).all() else None

    def __call__(self, X: Floats) -> Floats:
        return self._sign * np.prod(np.where(X[:, self._columns] < 0, -1.0, 1.0), axis=1)

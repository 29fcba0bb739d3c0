"""Well-spread points in the unit cube."""

from __future__ import annotations

import math

import numpy as np

from dcsr_core.arrays import Floats


def unit_points(n: int, width: int, rng: np.random.Generator, sampling: str = "lhs") -> Floats:
    """`n` points of a Latin hypercube ("lhs"), or of one built on an orthogonal array ("orthogonal")."""
    if sampling == "orthogonal" and width > 1:
        from scipy.stats import qmc

        # An array of strength 2 exists for p*p points, with p a prime no less than width - 1.
        p = max(math.isqrt(n - 1) + 1, width - 1, 2)
        while any(p % k == 0 for k in range(2, math.isqrt(p) + 1)):
            p += 1
        return rng.permutation(qmc.LatinHypercube(width, strength=2, rng=rng).random(p * p))[:n]
    # Not qmc's: building its engine takes ten times as long, and every test draws a sample.
    return (rng.random((n, width)).argsort(axis=0) + rng.random((n, width))) / n

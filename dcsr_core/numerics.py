"""What makes a run repeatable: its generator, and arithmetic that stays on one thread."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (loaded now, so that its BLAS is among those that are limited)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def generator(random_state: Any) -> np.random.Generator:
    """A generator of our own from a seed, None, or one of NumPy's two kinds of generator."""
    if hasattr(random_state, "bytes"):
        random_state = int.from_bytes(random_state.bytes(16))
    return np.random.default_rng(random_state)


@contextmanager
def quiet_single_thread() -> Iterator[None]:
    """NaN is an expected value here, so NumPy need not warn. Threads would change the order of sums."""
    with np.errstate(all="ignore"), _controller().limit(limits=1, user_api="blas"):
        yield

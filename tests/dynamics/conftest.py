import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from dcsr_core import DCSRDynamics


@pytest.fixture(scope="session")
def series():
    """A frame of times t and the named states, with noise in proportion to each value."""

    def make(rates, start, t, noise=0.0, seed=0):
        path = solve_ivp(rates, t[[0, -1]], [*start.values()], "DOP853", t, rtol=1e-11, atol=1e-12).y.T
        path = path * np.random.default_rng(seed).normal(1, noise, path.shape)
        return pd.DataFrame(path, columns=[*start]).assign(t=t)

    return make


@pytest.fixture(scope="session")
def fit():
    def run(X, t="t", sigma=None, evaluations=30_000, **settings):
        model = DCSRDynamics(max_time=None, max_evaluations=evaluations, random_state=0, **settings)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return model.fit(X, t, sigma=sigma)

    return run

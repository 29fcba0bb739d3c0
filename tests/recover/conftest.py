import warnings

import pytest

from dcsr_core import DCSRRegressor, DCSRWarning, SubfunctionSolver


@pytest.fixture(scope="session")
def fit_among():
    """Fit with an engine that only offers the given formulas, so that no test depends on a search."""

    def fit(texts, X, y, sample_weight=None, sigma=None, **settings):
        class Given(SubfunctionSolver):
            def solve(self, task):
                task.spend(100)
                yield from texts

        model = DCSRRegressor(Given(), False, None, 0, max_evaluations=200, **settings)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DCSRWarning)
            return model.fit(X, y, sample_weight, sigma=sigma)

    return fit

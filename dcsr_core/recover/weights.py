"""Row weights that follow the noise."""

from __future__ import annotations

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.targets.noise import NoiseModel
from dcsr_core.targets.rows import Rows, inverse_square

_SAME = 0.2  # spread of the log ratio of two sets of weights below which a fit hardly notices


def reweighted(rows: Rows, predicted: Floats, noise: NoiseModel, outliers: Ints) -> Rows:
    """`rows`, which carry the user's weights, weighted by the noise as well. Outliers get no weight."""
    # Weights from the observed values would favour rows that noise made small; a poor formula's would
    # be arbitrary. So use the prediction, held near the observation as far as the noise lets that say.
    observed, slack = np.abs(rows.y), 3 * noise.additive
    size = np.clip(np.nan_to_num(np.abs(predicted)), observed / 2 - slack, 2 * observed + slack)
    return rows.weighted(np.where(outliers, 0.0, rows.weights * inverse_square(noise.deviation(size))))


def differ(old: Floats, new: Floats) -> bool:
    """Whether going from one set of weights to the other is worth refitting for."""
    used = old > 0
    return bool((used != (new > 0)).any() or np.std(np.log(old[used] / new[used])) > _SAME)

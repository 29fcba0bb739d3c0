"""A pendulum's period from noisy rows with an irrelevant column. Writes pendulum.html and pendulum.json."""

import numpy as np
import pandas as pd

from dcsr_core import DCSRRegressor

rng = np.random.default_rng(0)
table = pd.DataFrame(
    rng.uniform([0.1, 1.6, 0.1], [3, 25, 5], (300, 3)), columns=["length", "gravity", "mass"]
)
period = 2 * np.pi * np.sqrt(table.length / table.gravity) + rng.normal(0, 0.02, len(table))

model = DCSRRegressor(max_time=None, max_evaluations=300_000, random_state=0).fit(
    table, period.rename("period")
)
print(model.formula_.text, "is", model.formula_.verdict)
print("no effect:", *model.structure_.dropped)
model.report("pendulum.html")
model.save("pendulum.json")

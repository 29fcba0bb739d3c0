"""The paper's stagnation-point equation, recovered from a function by parse-matrix evolution."""

import numpy as np

from dcsr_core import DCSRRegressor


def heat_flux(v, rho, R, h_w, h_s):
    return 1.83e-4 * v**3 * np.sqrt(rho / R) * (1 - h_w / h_s)


bounds = {"v": (500, 1000), "rho": (1e-4, 1e-3), "R": (0.01, 0.1), "h_w": (1e4, 5e4), "h_s": (1e5, 1e6)}
model = DCSRRegressor(solver="pme", random_state=0).fit_function(heat_flux, bounds)
print(model.structure_)
print(model.formula_.text, "is", model.formula_.verdict)
print(model.timings_)

"""The compiled integrator: Dormand and Prince's (1980) pair of orders 5 and 4, on many copies of a system.

The copies are lanes of the same vector loops, and take the same steps. So the differences between them are
smooth, and give a trajectory's derivatives (internal numerical differentiation; Bock 1981).
"""

from __future__ import annotations

import numpy as np

from dcsr_core.arrays import Floats, Ints
from dcsr_core.expression.jit import kernel
from dcsr_core.expression.kernels import vector_loop

STAGES = 7
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERRORS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_EXPLODED = 1e3  # times a state's scale
_SMALL = 1e-3  # of that: smaller values need be no more precise
_LEAST_STEP = 1e-9  # of the gap between two rows


@kernel(_nrt=False)
def integrate(
    code: Ints,
    rates: Ints,
    constants: Floats,
    times: Floats,
    groups: Ints,
    cubics: Floats,
    firsts: Ints,
    scales: Floats,
    tolerance: float,
    steps: int,
    cells: Floats,
    slopes: Floats,
    out: Floats,
) -> bool:
    """Fill `out[row, state, lane]` from its rows `firsts`. False if that explodes, or needs more `steps`.

    `cells` are registers: the states, the inputs, `constants[group]`, and then one for each line (case, a, b)
    of the `code`. Those numbered in `rates` end up with the states' derivatives.
    """
    _, size, lanes = out.shape
    inputs, first_result, block, step = cubics.shape[1], len(cells) - len(code), 0, np.inf
    for row in range(len(times) - 1):
        fresh = block < len(firsts) and firsts[block] == row
        block += fresh
        if block < len(firsts) and firsts[block] == row + 1:
            continue
        for i in range(constants.shape[1] if fresh else 0):
            for lane in range(lanes):
                cells[size + inputs + i, lane] = constants[groups[row], i, lane]
        fresh = fresh or inputs > 0  # an input may jump at a row
        state, gap, since = out[row + 1], times[row + 1] - times[row], 0.0
        for i in range(size):
            for lane in range(lanes):
                state[i, lane] = out[row, i, lane]
        while since < gap:
            last, steps = 1.05 * step >= gap - since, steps - 1
            h = gap - since if last else step
            if steps < 0 or step < _LEAST_STEP * gap:
                return False
            for stage in range(0 if fresh else 1, STAGES):
                for i in range(size):
                    for lane in range(lanes):
                        cells[i, lane] = state[i, lane]
                    for earlier in range(stage):
                        weight = h * _WEIGHTS[stage, earlier]
                        for lane in range(lanes):
                            cells[i, lane] += weight * slopes[earlier, i, lane]
                for j in range(inputs):
                    s, cubic = since + h * _NODES[stage], cubics[row, j]
                    for lane in range(lanes):
                        cells[size + j, lane] = cubic[0] + s * (cubic[1] + s * (cubic[2] + s * cubic[3]))
                for i in range(len(code)):
                    u = cells[code[i, 1]]
                    vector_loop(code[i, 0], lanes, cells[first_result + i], u, cells[code[i, 2]], u, u)
                for i in range(size):
                    for lane in range(lanes):
                        slopes[stage, i, lane] = cells[rates[i], lane]
            fresh, error = False, 1e-20
            for i in range(size):
                miss = 0.0
                for stage in range(STAGES):
                    miss += _ERRORS[stage] * slopes[stage, i, 0]
                error += (h * miss / tolerance / (abs(state[i, 0]) + _SMALL * scales[i])) ** 2
            wanted = h * (min(max(0.9 * error**-0.1, 0.2), 5.0) if error < np.inf else 0.2)
            step = max(step, wanted) if last and error < 1 and h < step < np.inf else wanted
            if error < 1:
                since = gap if last else since + h
                for i in range(size):
                    if abs(cells[i, 0]) > _EXPLODED * scales[i]:
                        return False
                    for lane in range(lanes):
                        state[i, lane], slopes[0, i, lane] = cells[i, lane], slopes[STAGES - 1, i, lane]
    return True

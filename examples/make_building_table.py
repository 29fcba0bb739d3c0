"""Write building.csv: the made-up cooling load of 1,000 rooms, from eight of nine columns."""

from pathlib import Path

import numpy as np
import pandas as pd

RANGES = {
    "wall": (10, 60),
    "foam": (0.5, 6),
    "window": (1, 9),
    "angle": (0, 1.5),
    "wind": (0.2, 12),
    "gap": (0.5, 4),
    "people": (1, 12),
    "lamps": (2, 20),
    "height": (2.4, 4),
}

rng = np.random.default_rng(0)
rooms = pd.DataFrame({name: rng.uniform(*span, 1000).round(3) for name, span in RANGES.items()})
rooms["load"] = (
    31 * rooms.wall * np.exp(-0.42 * rooms.foam)
    + 118 * rooms.window * np.cos(rooms.angle)
    + 74 * rooms.gap * np.sqrt(rooms.wind)
    + 23 * rooms.lamps * np.log(1 + 0.6 * rooms.people)
)
rooms.to_csv(Path(__file__).with_name("building.csv"), index=False, float_format="%.12g")

"""Writes reactor_log.csv, the made-up table of the README and the tutorial, as untidy as a real export."""

from pathlib import Path

import numpy as np

rng = np.random.default_rng(3)
lines = [
    "Batch reactor B, initial rates (made-up data)",
    "",
    "Run;catalyst;T;c;rate;remark",
    ";;°C;mol/L;mmol/(L*min);",
]
run = 0
for catalyst, factor in {"Pd/C": 3.1e7, "Pt/C": 1.9e7, "Ni": 0.8e7}.items():
    for temperature in (40, 55, 70):
        for concentration in (0.1, 0.25, 0.5, 1.0, 2.0, 3.5):
            run += 1
            T, c = temperature + rng.normal(0, 0.8), concentration * rng.normal(1, 0.03)
            rate = factor * np.exp(-4900 / (T + 273.15)) * c / (0.62 + c) * rng.normal(1, 0.03)
            cells = [f"{T:.1f}", f"{c:.3f}", {14: "n/a", 26: f"{rate / 10:.3g}"}.get(run, f"{rate:.3g}")]
            remark = {14: "probe fouled", 40: "new stirrer"}.get(run, "")
            lines.append(";".join([str(run), catalyst, *(cell.replace(".", ",") for cell in cells), remark]))
Path(__file__).with_name("reactor_log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")

"""What all the plots share: figures without pyplot, labels that stay text, and scales that suit the data."""

from __future__ import annotations

import base64
import io
import warnings
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcsr_core.arrays import Floats
from dcsr_core.expression.notation import decimal_text

BLUE, ORANGE, GREY, INK, FAINT = "#2563a8", "#d9661f", "#667085", "#1d2433", "#e7eaf0"
RED = "#b42318"

# Names come from users' files: a `$` in one must not start mathtext.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_WIDE = 200.0  # ratio of the 90th to the 10th percentile of magnitudes beyond which an axis is logarithmic


class Plot(Figure):
    """A figure that a notebook shows even though pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class _Ticks(ticker.Formatter):
    """Short labels such as 1.5e-4, with as many digits as it takes to tell the ticks apart."""

    def format_ticks(self, values: list[float]) -> list[str]:
        step = min(np.diff(values), default=0.0)
        values = [0.0 if abs(value) < 1e-6 * step else value for value in values]
        return [self(value) for value in values]

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not np.isfinite(x):
            return ""
        x = float(f"{x:.12g}") + 0.0  # adding 0 drops the sign of -0.0
        return f"{x / 1e5:g}e5" if 1e5 <= abs(x) < 1e6 and x % 1e3 == 0 else decimal_text(x)


def shortened(text: str, length: int) -> str:
    """`text` on one line of at most `length` printable characters."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= length else text[: length - 1] + "\u2026"


def spans_decades(values: Floats) -> bool:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return len(sizes) > 1 and bool(np.quantile(sizes, 0.9) / _WIDE > np.quantile(sizes, 0.1))


def dress(axes: Axes, x_label: str, y_label: str, title: str = "") -> None:
    """Label `axes` and give it the house style."""
    axes.set_xlabel(shortened(x_label, 48), color=INK, fontsize=9.5, **PLAIN)
    axes.set_ylabel(shortened(y_label, 36), color=INK, fontsize=9.5, **PLAIN)
    axes.set_title(shortened(title, 40), color=INK, fontsize=9.5, loc="left", y=1.0, **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(colors=GREY, labelsize=8.5, length=2.5)
    axes.grid(color=FAINT, linewidth=0.8)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
        axis.set_major_formatter(_Ticks())


def fit_scale(axes: Axes, which: Literal["x", "y"], values: Floats, log: bool = False) -> None:
    """Make an axis logarithmic if `values` span decades, on both sides of 0 if they need it."""
    if not (log or spans_decades(values)):
        return
    values = values[np.isfinite(values)]
    axis, set_scale = (axes.xaxis, axes.set_xscale) if which == "x" else (axes.yaxis, axes.set_yscale)
    if values.min() > 0:
        set_scale("log")
        narrow = values.max() < 100 * values.min()
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if narrow else (1,), numticks=6))
    else:
        low, high = np.floor(np.log10(np.quantile(np.abs(values[values != 0]), [0.05, 1.0])))
        stride = np.ceil((high - low + 1) / 3)
        set_scale("symlog", linthresh=10.0**low, linscale=0.7 * stride)
        decades = 10.0 ** np.arange(high, low - 1, -stride)
        axis.set_major_locator(ticker.FixedLocator([*-decades, 0.0, *decades[::-1]]))
    axis.set_major_formatter(_Ticks())
    axis.set_minor_locator(ticker.NullLocator())


def dots(axes: Axes, x: Floats, y: Floats, color: str = BLUE) -> None:
    size, alpha = (5, 0.85) if len(x) < 60 else (3.6, 0.55)
    axes.plot(x, y, "o", color=color, markersize=size, mew=0, alpha=alpha)


def crosses(axes: Axes, x: Floats, y: Floats) -> None:
    """Outliers, if there are any."""
    if len(x):
        axes.plot(x, y, "x", color=RED, markersize=6.5, mew=1.6, label="outliers")
        axes.set_title("crosses: outliers", color=RED, fontsize=8.5, loc="right")


def against(axes: Axes, observed: Floats, predicted: Floats) -> None:
    """Predicted against observed values, and the diagonal on which they would agree."""
    both = np.concatenate([observed, predicted[np.isfinite(predicted)]])
    fit_scale(axes, "x", both)
    fit_scale(axes, "y", both)
    ends = [both.min(), both.max()]
    axes.plot(ends, ends, color=ORANGE, linewidth=1.2)
    dots(axes, observed, predicted)


def data_uri(figure: Figure) -> str:
    """The figure as an SVG image for a page. Its text stays text, which the browser draws in any script."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "dcsr"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode("ascii")

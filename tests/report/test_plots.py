import dataclasses
import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dcsr_core import InputError, bict
from dcsr_core.divide.structure import SplitKind
from dcsr_core.expression.parser import parse
from dcsr_core.expression.program import evaluate
from dcsr_core.report.plots import KINDS, plot, plot_bict

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(0).uniform(0.5, 3, (40, 3))
BAD_MATHTEXT = r"$\nosuchcommand{$"


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def dots(axes):
    return next(line for line in axes.lines if line.get_marker() == "o").get_xydata()


@pytest.fixture(scope="module")
def result(make_result):
    return make_result(["1.3*sin(x0)", "x1/x2"], [BAD_MATHTEXT, "b", "c"], X, noise=0.01, target=BAD_MATHTEXT)


def test_fit_and_residuals_show_the_rows(result):
    predicted = evaluate(result.formula.expression, X)
    np.testing.assert_allclose(dots(drawn(plot(result, "fit")).axes[0]), np.c_[result.y, predicted])
    shown = dots(drawn(plot(result, "residuals")).axes[0])
    np.testing.assert_allclose(shown, np.c_[predicted, result.y - predicted][np.argsort(predicted)])


def test_front_marks_the_chosen_formula(result):
    line, mark = drawn(plot(result, "front")).axes[0].lines
    assert line.get_xydata().tolist() == [[formula.size, formula.error] for formula in result.front]
    assert mark.get_xydata().tolist() == [[result.formula.size, result.formula.error]]


def test_a_piece_of_one_input_is_a_curve(result):
    curve, diagonal = drawn(plot(result, "pieces")).axes
    assert curve.get_xlabel() == BAD_MATHTEXT
    np.testing.assert_allclose(dots(curve), np.c_[X[:, 0], 1.3 * np.sin(X[:, 0])])
    np.testing.assert_allclose(*dots(diagonal).T)


@pytest.mark.parametrize(("factor", "scale"), [("x1", "log"), ("(x1 - 2)", "symlog")])
def test_values_over_decades(make_result, factor, scale):
    wide = make_result(["exp(30*x0)", factor], "abc", X, kind=SplitKind.PRODUCT, noise=0.01)
    assert drawn(plot(wide, "fit")).axes[0].get_xscale() == scale
    assert 0.01 < np.abs(dots(drawn(plot(wide, "residuals")).axes[0])[:, 1]).max() < 0.05


@pytest.mark.parametrize("kind", KINDS)
def test_constant_and_undefined_formulas(make_result, kind):
    constant = make_result(["0"], "abc", X)
    undefined = dataclasses.replace(constant.formula, expression=parse("log(-x0)"), error=np.inf)
    for case in (constant, dataclasses.replace(constant, front=(undefined,), chosen=0)):
        assert len(drawn(plot(case, kind)).axes) == 1


def test_unknown_kind(result):
    with pytest.raises(InputError, match="did you mean 'residuals'"):
        plot(result, "residual")


def test_bict_has_four_panels_a_block():
    def f(X):
        return X[:, 0] ** 2 * np.sin(X[:, 1] + X[:, 2])

    bounds = dict.fromkeys([BAD_MATHTEXT, "b", "c"], (1, 3))
    tests = [bict(f, bounds, block, random_state=0) for block in (BAD_MATHTEXT, "b")]
    figure = drawn(plot_bict(tests))
    assert [axes.name for axes in figure.axes] == 2 * ["rectilinear", "rectilinear", "3d", "rectilinear"]
    np.testing.assert_allclose(dots(figure.axes[1]), tests[0].first.values.T)
    assert figure.axes[1].get_title("left").endswith("1: passes")
    assert figure.axes[5].get_title("left").endswith("fails")
    with pytest.raises(InputError, match="no BiCT result"):
        plot_bict([])


def test_a_notebook_can_show_a_plot(result):
    assert plot(result, "fit")._repr_png_().startswith(b"\x89PNG")


def test_pyplot_is_never_imported():
    code = "import sys, dcsr_core.report.page; sys.exit('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_each_input_gets_its_curve_band_and_outliers(make_result):
    X = np.random.default_rng(0).uniform(1, 3, (80, 3))
    made = make_result(["2.5*x0", "x2**2"], "abc", X, kind=SplitKind.PRODUCT, noise=0.02)
    panels = drawn(plot(replace(made, outlier_rows=(3, 7)), "curves")).axes
    assert [axes.get_xlabel() for axes in panels] == ["a", "c"]
    rows, curve, crosses = panels[0].lines
    np.testing.assert_array_equal(crosses.get_xdata(), X[[3, 7], 0])
    np.testing.assert_allclose(curve.get_ydata(), 2.5 * curve.get_xdata() * np.sort(X[:, 2])[39] ** 2)
    (band,) = panels[0].collections
    assert 0.8 < band.get_paths()[0].contains_points(rows.get_xydata()).mean() < 1

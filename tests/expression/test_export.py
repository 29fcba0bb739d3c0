import ctypes
import math
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import sympy
from matplotlib.mathtext import MathTextParser

from dcsr_core.errors import InputError
from dcsr_core.expression.export import export
from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.parser import parse
from dcsr_core.expression.program import evaluate
from dcsr_core.expression.to_sympy import to_sympy

FORMULAS = [
    parse(text)
    for text in [
        *[
            f"{name}(x0{' + 1' * (name == 'acosh')}{', x1' * (operator.arity - 1)})"
            for name, operator in OPERATORS.items()
        ],
        "1.8312345678912345e-4*x0**3*sqrt(x1/x2)*(1 - x3/x4)",
        "-x0**2 + (-x1)**2 - x2**-1.5 + x3**x4**x5",
        "x0 - (x1 - x2)/(x3/x4) - -(x5 + x6)*x7",
        "0.07957747154594767*x0 + 0.3333333333333333 + 1.5707963267948966/x1 + 2**x2",
        "cbrt(x0 - 5)/cbrt(x1) + abs(x2 - 1)",
        "2.37*(x0 + x1)",
        "3",
        "0.6666666666666666",
    ]
]
NAMES = [
    "np",
    "lambda",
    "pi",
    "flow (m3/s)",
    "flow [m3/s]",
    "a\nraise SystemExit\n#error */ ??/",
    '=HYPERLINK("x") \\',
    "\\input{x} $ % & \u03c1 '''",
]
TARGET = 'y"""\n#error\r*/'
X = np.random.default_rng(0).uniform(0.1, 0.9, (20, len(NAMES)))
each_formula = pytest.mark.parametrize("formula", FORMULAS, ids=range(len(FORMULAS)))


def check(formula, values):
    np.testing.assert_allclose(np.asarray(values, dtype=float), evaluate(formula, X), rtol=1e-13, strict=True)


def run(source):
    namespace = {}
    exec(source, namespace)
    return namespace


def sympy_values(expression):
    symbols = {symbol.name: symbol for symbol in expression.free_symbols}
    assert symbols.keys() <= set(NAMES)
    plain = sympy.symbols(f"v:{len(NAMES)}")
    expression = expression.xreplace({symbol: plain[NAMES.index(name)] for name, symbol in symbols.items()})
    return np.broadcast_to(sympy.lambdify(plain, expression, ["scipy", "numpy"])(*X.T), len(X))


@each_formula
def test_text(formula):
    check(formula, evaluate(parse(export(formula, NAMES, "text", TARGET), NAMES), X))


@each_formula
def test_numpy(formula):
    check(formula, run(export(formula, NAMES, "numpy", TARGET))["predict"](*X.T))


def test_numpy_takes_integers_and_lists():
    predict = run(export(parse("x0**-2 + x1**40"), ["a", "b"], "numpy"))["predict"]
    np.testing.assert_allclose(predict(a=[1, 2], b=10), [1e40, 1e40])


@each_formula
def test_sympy(formula):
    check(formula, sympy_values(to_sympy(formula, NAMES)))
    check(formula, sympy_values(run(export(formula, NAMES, "sympy", TARGET))["formula"]))


def test_sympy_keeps_simple_numbers_exact_and_names_plain():
    E, gamma = sympy.symbols("E gamma")
    found = to_sympy(parse("0.07957747154594767*x0**1.5 + 2*x1"), ["E", "gamma"])
    assert found == E ** sympy.Rational(3, 2) / (4 * sympy.pi) + 2 * gamma


def test_sympy_is_imported_only_when_asked_for():
    modules = ", ".join(f"dcsr_core.expression.{name}" for name in ("export", "simplify", "to_sympy"))
    assert (
        subprocess.run(
            [sys.executable, "-c", f"import sys, {modules}; sys.exit('sympy' in sys.modules)"]
        ).returncode
        == 0
    )


@pytest.mark.skipif(shutil.which("cc") is None, reason="no C compiler")
def test_c(tmp_path):
    source = "".join(
        f"#define predict predict{i}\n{export(formula, NAMES, 'c', TARGET)}#undef predict\n"
        for i, formula in enumerate(FORMULAS)
    )
    (tmp_path / "f.c").write_text(source)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "f.c", "-o", "f.so", "-lm"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "f.so"))
    for i, formula in enumerate(FORMULAS):
        predict = library[f"predict{i}"]
        predict.restype, predict.argtypes = ctypes.c_double, [np.ctypeslib.ndpointer(np.float64)]
        check(formula, [predict(row) for row in X])


SHEET = {name.upper(): getattr(math, name) for name in OPERATORS if hasattr(math, name)}
SHEET |= {"MIN": min, "MAX": max}
SHEET |= {"LN": math.log, "POWER": math.pow, "ABS": abs, "SIGN": np.sign, "PI": lambda: math.pi}


@each_formula
def test_spreadsheet(formula):
    cell = export(formula, NAMES, "spreadsheet", TARGET)
    # Over these characters, which leave out ^, a spreadsheet's grammar and precedence are Python's.
    assert re.fullmatch(r"=[-+*/(),.A-Z0-9]+", cell)
    assert "**" not in cell
    cells = [{f"{letter}2": value for letter, value in zip("ABCDEFGH", row, strict=True)} for row in X]
    check(formula, [eval(cell[1:], dict(SHEET), row) for row in cells])


def test_spreadsheet_columns_and_limit():
    assert export(parse("x25 + x26 + x702"), [str(i) for i in range(703)], "spreadsheet") == "=Z2+AA2+AAA2"
    with pytest.raises(InputError, match="8,192"):
        export(parse("+".join(["sin(x0)"] * 2000)), ["a"], "spreadsheet")


def test_latex():
    formula = parse("1.83e-4*x0**3*sqrt(x1/x2)*(1 - x3/x4)")
    assert export(formula, ["v", "rho", "R", "h_w", "x0"], "latex", "q_s") == (
        r"q_{s} = 1.83 \times 10^{-4} \, v^{3} \, \sqrt{\frac{\rho}{R}} "
        r"\, \left(1 - \frac{h_{w}}{x_{0}}\right)"
    )


def test_latex_sets_names_of_several_words_apart():
    assert export(parse("x0*x1"), ["a", "net head"], "latex", "y") == r"y = a \cdot \textrm{net head}"


@each_formula
def test_latex_can_be_typeset(formula):
    assert MathTextParser("path").parse(f"${export(formula, 'abcdefgh', 'latex')}$").width > 0


def test_latex_escapes_names():
    assert export(parse("x0"), ["\\input{x} $%&#_^~\n"], "latex", "a}") == (
        r"\textrm{a\}} = \textrm{\textbackslash{}input\{x\} \$\%\&\#\_\textasciicircum{}\textasciitilde{} }"
    )


def test_unknown_format():
    with pytest.raises(InputError, match="did you mean 'latex'"):
        export(parse("x0"), ["a"], "latx")

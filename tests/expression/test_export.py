import ast
import ctypes
import itertools
import math
import operator
import re
import shutil
import subprocess
import sys
import zipfile
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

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
from dcsr_core.expression.tree import Expr

FORMULAS = [
    parse(text)
    for text in [
        *[
            f"{name}(x0{' + 1' * (name == 'acosh')}{', x1' * (record.arity - 1)})"
            for name, record in OPERATORS.items()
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


def sheet_power(base, exponent):
    """POWER with the faults of both programs: odd roots, and errors on 0^0 and on underflow."""
    if base < 0 and exponent and 1 / exponent % 2 == 1:
        return -sheet_power(-base, exponent)
    value = math.pow(base, exponent)
    return math.nan if base == exponent == 0 or (base and abs(value) < sys.float_info.min) else value


SHEET = {name.upper(): getattr(math, name) for name in OPERATORS if hasattr(math, name)}
SHEET |= {"MIN": min, "MAX": max, "LN": math.log, "POWER": sheet_power, "ABS": abs, "SIGN": np.sign}
SHEET |= {"PI": lambda: math.pi, "NA": lambda: math.nan, "INT": math.floor, "MOD": operator.mod}
SHEET |= {"AND": lambda *tests: all(tests), "CHOOSE": None, "IF": None, "IFERROR": None, "ISERROR": None}
SHEET |= {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
SHEET |= {ast.Lt: operator.lt, ast.Gt: operator.gt, ast.Eq: operator.eq, ast.NotEq: operator.ne}
SHEET |= {ast.USub: operator.neg, "OR": lambda *tests: any(tests)}


def sheet_value(node, row):
    """A model of a spreadsheet, with NaN for the error value that stands for all that is not finite."""
    match node:
        case ast.Constant(value):
            return float(value)
        case ast.Name(cell):
            return float(row[ord(cell[0]) - ord("A")])
        case ast.Call(ast.Name(name), operands):
            function = SHEET[name]
        case ast.UnaryOp(op, operand):
            function, operands = SHEET[type(op)], [operand]
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
            function, operands = SHEET[type(op)], [left, right]
    if function is None:
        first = sheet_value(operands[0], row)
        if name == "ISERROR":
            return float(math.isnan(first))
        if name == "IFERROR":
            return sheet_value(operands[1], row) if math.isnan(first) else first
        if math.isnan(first):
            return first
        return sheet_value(operands[int(first) if name == "CHOOSE" else 1 if first else 2], row)
    values = [sheet_value(operand, row) for operand in operands]
    try:
        value = math.nan if any(map(math.isnan, values)) else float(function(*values))
    except (ArithmeticError, ValueError):
        return math.nan
    return value + 0.0 if math.isfinite(value) else math.nan  # a sheet has no negative zero


def in_model(formulas, rows, folder=None):
    values = []
    for formula in formulas:
        cell = export(formula, NAMES, "spreadsheet", TARGET)
        # Over these characters, which leave out ^, a spreadsheet's grammar and precedence are Python's.
        assert re.fullmatch(r"=[-+*/(),.<=>A-Z0-9]+", cell)
        assert "**" not in cell
        tree = ast.parse(cell[1:].replace("=", "==").replace("<>", "!="), mode="eval").body
        values.append([sheet_value(tree, row) for row in rows])
    return np.array(values)


def in_libreoffice(formulas, rows, folder):
    cells = [export(formula, NAMES, "spreadsheet").replace(",", ";") for formula in formulas]
    table = ""
    for number, row in enumerate(rows, 1):
        inputs = [f'office:value-type="float" office:value="{float(value)!r}"' for value in row]
        placed = [re.sub(r"\b([A-H])2\b", rf"[.\g<1>{number}]", cell) for cell in cells]
        line = inputs + [f"table:formula={quoteattr('of:' + cell)}" for cell in placed]
        table += f"<table:table-row>{''.join(f'<table:table-cell {c}/>' for c in line)}</table:table-row>"
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    (folder / "in.fods").write_text(
        f'<?xml version="1.0"?><office:document xmlns:office="{urn}:office:1.0" xmlns:of="{urn}:of:1.2" '
        f'xmlns:table="{urn}:table:1.0" office:mimetype="application/vnd.oasis.opendocument.spreadsheet">'
        f"<office:body><office:spreadsheet><table:table>{table}</table:table></office:spreadsheet>"
        "</office:body></office:document>"
    )
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "out", "in.fods"]
    subprocess.run(command, cwd=folder, check=True, timeout=300, capture_output=True)
    with zipfile.ZipFile(folder / "out" / "in.xlsx") as book:  # as .fods, small values would lose digits
        results = ElementTree.fromstring(book.read("xl/worksheets/sheet1.xml")).findall(".//{*}c[{*}f]")
    values = [math.nan if cell.get("t") == "e" else float(cell.findtext("{*}v")) for cell in results]
    return np.reshape(values, (len(rows), len(cells))).T


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"no {program}")


each_sheet = pytest.mark.parametrize(
    "sheet", [in_model, pytest.param(in_libreoffice, marks=needs("soffice"))]
)


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        number = Expr.constant(rng.choice([1, 2, -3, 0.2, -1.5, 1 / 3]))
        return Expr.variable(rng.integers(2)) if rng.random() < 0.75 else number
    name = str(rng.choice([*OPERATORS, *["add", "sub", "mul", "div", "pow", "exp"] * 2]))
    return Expr.call(name, *[random_formula(rng, depth - 1) for _ in range(OPERATORS[name].arity)])


def check_sheet(formulas, rows, values):
    for formula, found in zip(formulas, values, strict=True):
        expected = evaluate(formula, rows)
        expected[np.isinf(expected)] = math.nan
        np.testing.assert_allclose(found, expected, rtol=1e-11, err_msg=repr(formula))


@each_sheet
def test_spreadsheet(sheet, tmp_path):
    for formula, values in zip(FORMULAS, sheet(FORMULAS, X, tmp_path), strict=True):
        check(formula, values)


@each_sheet
def test_spreadsheet_at_poles_overflow_and_negative_bases(sheet, tmp_path):
    inner = ["x0", "exp(x0)", "x1/x0", "1/(x0*x1)", "log(x0)", "sinh(x0) - exp(x1)", "x1*cosh(x0)"]
    outer = ["1/(1 + {})", "x1/({})", "({})**(1/3)", "({})**2", "({})**-3", "2**({})", "exp(-({}))"]
    outer += ["tanh({})", "atan({})", "erf({})", "step({})", "min({}, 2)", "max({}, x1)", "atan(1/cbrt({}))"]
    texts = [pattern.format(text) for pattern in outer for text in inner]
    texts += ["x0**x1", "atan(x0**x1)", "x0**-0.2", "1/gamma(abs(x0))", "log(x0)**x1", "step(x0)**log(x1)"]
    formulas = [parse(text) for text in [*texts, "x0**(x1*1.0000000000000022)"]]
    rows = np.array(list(itertools.product([-800, -8, 0, 0.2, 3, 400, 800], [-3, 0, 0.2, 900])))
    check_sheet(formulas, rows, sheet(formulas, rows, tmp_path))


@each_sheet
def test_spreadsheet_gives_no_number_where_a_random_formula_has_none(sheet, tmp_path):
    rng = np.random.default_rng(0)
    formulas = [random_formula(rng, 3) for _ in range(150)]
    rows = np.array(list(itertools.product([-1e200, -800, -8, 0, 1e-200, 0.2, 1e200], [-3, 0, 900])))
    undefined = ~np.isfinite([evaluate(formula, rows) for formula in formulas])
    assert undefined.sum() > 500
    assert np.isnan(sheet(formulas, rows, tmp_path)[undefined]).all()


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("0.47*x0*x1**2", "=0.47*A2*POWER(B2,2)"),
        ("x0/(4*pi*x1**1.5) - 2*exp(-x0)", "=A2/(4*PI()*POWER(B2,1.5))-2*EXP(-A2)"),
        ("x0*(x1/x2)", "=A2*(B2/C2)"),
        ("x0**0.2", "=IF(A2<0,NA(),POWER(A2,0.2))"),
        ("1/(1 + exp(x0))", "=IF(ISERROR(1+EXP(A2)),0*A2,1/(1+EXP(A2)))"),
    ],
)
def test_spreadsheet_is_readable(text, cell):
    assert export(parse(text), NAMES, "spreadsheet") == cell


def test_spreadsheet_drops_guards_that_do_not_fit():
    formula = parse("1/(1 + exp(" * 20 + "x0" + "))" * 20)
    assert export(formula, ["a"], "spreadsheet") == "=" + "1/(1+EXP(" * 20 + "A2" + "))" * 20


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


GREEK_LETTERS = [chr(code) for code in [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]]
GREEK_LETTERS += "\u03d0\u03d1\u03d2\u03d5\u03d6\u03f0\u03f1\u03f4\u03f5\u00b5\u2126\u03ac"
HEADERS = [
    *[form.format(letter) for letter in GREEK_LETTERS for form in ("{}", "x_{}", "{}_1", "a {}b")],
    *["T (°C)", "m² s⁻¹", "CO₂", "x_²", "Größe", "año façade naïve", "Å ℃ ½ ™", "± ≤ ≠ · √ ∆T ∂", "€ £ ‰ $"],
    *[
        "ṁ",
        'a--b "c" `d`',
        "x\u2032\u2033 \u2212\u00d7\u2013",
        "\u0301a",
        "varphi_Upsilon",
        "T_max",
        "\u03b8\u0307",
    ],
]
OTHER_HEADERS = [*NAMES, TARGET, "温度", "ąþ«", *map(chr, [*range(0xA0, 0x180), *range(0x2010, 0x2300)])]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("\u00b5_\u2126", r"\mu_{\Omega}"),
        ("\u0391_\u03bf", r"\mathrm{A}_{o}"),
        ("\u03c6_phi", r"\varphi_{\phi}"),
        ("Upsilon_\u03c2", r"\Upsilon_{\varsigma}"),
        ("é (µm²)", r"\textrm{\'{e} (${\mu}$m\textsuperscript{2})}"),
        ("T_max", r"T_{\textrm{\scriptsize max}}"),
        ("\u03b8\u0307", r"\textrm{$\dot{{\theta}}$}"),
        ("温", r"\textrm{[U+6E29]}"),
    ],
)
def test_latex_letters(name, written):
    assert export(parse("x0"), [name], "latex", name) == f"{written} = {written}"


def test_latex_shrinks_words_in_an_exponent():
    assert export(parse("2**x0"), ["rate"], "latex") == r"y = 2^{\textrm{\scriptsize rate}}"


def test_latex_is_ascii_and_spells_out_common_characters():
    assert all(export(parse("x0"), [name], "latex").isascii() for name in HEADERS + OTHER_HEADERS)
    assert [
        name for name in HEADERS if "[U+" in export(parse("x0"), [name], "latex").replace("U+0301", "")
    ] == []


@needs("pdflatex")
def test_pdflatex_needs_no_package(tmp_path):
    lines = [export(formula, "abcdefgh", "latex") for formula in FORMULAS]
    lines += [export(parse("x0**2"), [name], "latex", name) for name in HEADERS + OTHER_HEADERS]
    body = "\n".join(rf"\mbox{{${line}$}}\quad" for line in lines)
    (tmp_path / "f.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}\raggedright {body}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "f.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout[-2000:]
    assert not re.search("Missing character|invalid in math mode", (tmp_path / "f.log").read_text("latin-1"))


def test_unknown_format():
    with pytest.raises(InputError, match="did you mean 'latex'"):
        export(parse("x0"), ["a"], "latx")

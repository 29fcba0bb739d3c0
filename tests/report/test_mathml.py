import re
from xml.etree import ElementTree

import pytest

from dcsr_core.expression.operators import OPERATORS
from dcsr_core.expression.parser import parse
from dcsr_core.report.mathml import to_mathml

NAMES = [f"x{i}" for i in range(100)]
CHILDREN = {"mfrac": 2, "msup": 2, "msub": 2, "mroot": 2, "msubsup": 3}


def runs(text, names=NAMES):
    markup = str(to_mathml(parse(text), names, "y")).replace("<wbr>", "")
    return list(ElementTree.fromstring(f"<p>{markup}</p>"))


def read(text, names=NAMES):
    return "".join("".join(run.itertext()) for run in runs(text, names)).replace("\u2212", "-")


@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_is_well_formed(name):
    (run,) = runs(f"{name}(x0**1.5*2e-7{', x1 + pi' * (OPERATORS[name].arity - 1)})**-2")
    assert all(len(node) == CHILDREN.get(node.tag, len(node)) for node in run.iter())


def test_names():
    assert read("x0*x1*x2**2", ["rho_w", "pi", "a <b>"]) == "y=\u03c1wpi(a <b>)2"


def test_greek_variants_and_subscripts():
    assert read("x0*x1*x2", ["phi", "varphi_Upsilon", "x_\u03b1"]) == "y=\u03d5\u03c6\u03a5x\u03b1"


def test_long_formulas_can_break_and_keep_their_brackets():
    total = " - ".join(f"x{i}" for i in range(50))
    formula = f"x99 - ({total})*x98/({'*'.join(NAMES[:50])})"
    assert len(runs(formula)) > 100
    assert read(formula) == "y=" + re.sub(r"[ *]", "", formula)
    assert len(runs(f"sqrt(exp({total}))")) == 50
    assert read(f"sqrt(exp({total}))") == f"y=(exp({total.replace(' ', '')}))1/2"

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from dcsr_core import DCSRRegressor, bict, detect_structure
from dcsr_core.divide.structure import SplitKind, Structure
from dcsr_core.report.notebook import notebook_html
from dcsr_core.report.page import report_html, structure_html

X = np.random.default_rng(0).uniform(0.5, 3, (60, 3))
MARKUP = "</title></math><script>document.title='ran'</script>"


def text_of(page, section):
    inside = re.search(rf'<section id="{section}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", inside)).split())


def images(page):
    found = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    return [ElementTree.fromstring(base64.b64decode(image)) for image in found]


@pytest.fixture(scope="module")
def result(make_result):
    names = [MARKUP, "\u6e29\u5ea6", "rho"]
    return make_result(["1.37*sin(x0)", "2*x1/x2"], names, X, noise=0.01, target=MARKUP, notes=[MARKUP])


@pytest.mark.filterwarnings("error")
def test_the_page_in_a_browser(result, chromium, tmp_path):
    (tmp_path / "page.html").write_text(report_html(result), encoding="utf-8")
    page = chromium(tmp_path / "page.html")
    assert "<script" not in re.sub(r'alt="[^"]*"', "", page)
    assert html.unescape(re.search("<title>(.*?)</title>", page)[1]) == f"Formula for {MARKUP}"
    assert "<mfrac>" in page and "<mi>\u03c1</mi>" in page
    assert "Consistent with the noise" in text_of(page, "formula")
    assert text_of(page, "formula").endswith(MARKUP)
    assert "= g1 + g2 sum error 3.1e-15 on 64 fresh points" in text_of(page, "structure")
    assert text_of(page, "constants").endswith("c 1 1.37 0.0058 0.0042")
    assert page.count('class="chosen"') == 1
    assert len(images(page)) == 4 + 2 * len(result.front)
    assert any("\u6e29\u5ea6" in text for text in re.findall("<figcaption>.*", page))
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_a_constant_formula(make_result):
    page = report_html(make_result(["3"], "abc", X))
    assert "no fitted constant" in text_of(page, "constants")
    assert 'id="pieces"' not in page


def test_the_notebook_display(result):
    fragment = notebook_html(result)
    assert "<math" in fragment and "Consistent with the noise" in fragment
    assert "<script" not in fragment and "<style" not in fragment


def test_nested_pieces_have_labels_of_their_own():
    a, b, c = (Structure(SplitKind.PIECE, (name,), (name,)) for name in "abc")
    inner = Structure(SplitKind.PRODUCT, ("b", "c"), ("b", "c"), (b, c), "g1*g2")
    page = structure_html(Structure(SplitKind.SUM, tuple("abc"), tuple("abc"), (a, inner), "g1 + g2"))
    assert "g2 (b, c) = g2.1*g2.2 product g2.1 (b) g2.2 (c)" in text_of(page, "structure")


def product(X):
    return 1.7 * X[:, 0] ** 2 * np.sqrt(X[:, 1])


def test_the_structure_page():
    bounds = {MARKUP: (1, 3), "b": (1, 3)}
    tests = [bict(product, bounds, MARKUP, random_state=0)]
    page = structure_html(detect_structure(product, bounds, random_state=0), tests)
    assert "<script" not in page
    assert "2 pieces" in text_of(page, "structure")
    assert f"{MARKUP}: separates, as a product" in images(page)[0].itertext()


def test_the_page_of_a_real_fit(tmp_path):
    model = DCSRRegressor(max_evaluations=200_000, max_time=600, random_state=0)
    model.fit_function(product, {"a": (1, 3), "b": (1, 3)}).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Exact to rounding" in text_of(page, "formula")
    assert len(images(page)) == 2 + 2 * len(model.front_) + len(model.structure_.pieces)

import base64
import io
import math
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest
from markdown_it import MarkdownIt

from dcsr_core.study import charts, formats
from dcsr_core.study.page import study_html
from dcsr_core.study.standings import Standings
from dcsr_core.study.summary import summarise

NAME = r"=<script>document.title='run'</script> | $\x{ & [a](b) *c* 5%"


class Dom(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data.strip())


@pytest.fixture
def standings(made_up):
    engines = [{"solver": "a", "name": NAME}, {"solver": "b", "name": r"$\frac{$"}]
    problems = [{"suite": "textbook", "every": 4, "prefix": NAME}]
    return made_up(
        lambda run: (run.method == "dc", 0.1 + run.seed),
        title=NAME,
        engines=engines,
        problems=problems,
        seeds=2,
    )


def test_the_page_shows_everything_and_runs_nothing(standings, chromium, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(
        study_html(standings, summarise(standings, {"c": NAME}, {"e": {"processor": NAME}})), "utf-8"
    )
    dom = Dom(chromium(path))
    assert not {"script", "link", "iframe", "a"} & {tag for tag, _ in dom.tags}
    assert dom.text.count(NAME) > 3 and NAME + "pendulum" in dom.text
    assert {"ranking", "curves", "gain", "grid", "tests"} <= {each.get("id") for _, each in dom.tags}
    tones = [each.get("class") for tag, each in dom.tags if tag == "td"]
    assert tones.count("all") == tones.count("none") == 6 and "-x" in dom.text
    images = [each["src"] for tag, each in dom.tags if tag == "img"]
    assert len(images) == 2
    for image in images:
        drawing = ElementTree.fromstring(base64.b64decode(image.removeprefix("data:image/svg+xml;base64,")))
        assert drawing.tag.endswith("svg")


def test_the_page_plots_time_against_three_widths_or_more(made_up):
    def standings_of(widths):
        problems = [{"suite": "wide", "variables": widths, "only": "sum"}]
        return made_up(lambda run: (run.method == "dc", 0.5), engines=["a"], problems=problems)

    few, enough = standings_of([2, 4]), standings_of([2, 4, 8])
    assert ['id="scaling"' in study_html(each, summarise(each, {}, {})) for each in (few, enough)] == [
        False,
        True,
    ]
    marks = {(x, y) for line in charts.scaling(enough, 0.0).axes[0].lines for x, y in line.get_xydata()}
    assert {(2, 0.5), (4, 0.5), (8, 0.5)} <= marks
    assert {x for x, y in marks if 10 < y < math.inf} == {2, 4, 8}  # the direct search, above the time limit


def test_names_stay_text_in_markdown_latex_and_csv(standings):
    summary = summarise(standings, {}, {})
    dom = Dom(MarkdownIt().enable("table").render(formats.as_markdown(summary)))
    assert not {"script", "a", "em"} & {tag for tag, _ in dom.tags}
    assert NAME + "pendulum" in dom.text

    latex = formats.as_latex(summary)
    assert r"\$\textbackslash{}x\{ \& {[}a{]}(b) {*}c{*} 5\%" in latex and latex.isascii()
    bare = re.sub(r"\\[{}]", "", latex)
    assert bare.count("{") == bare.count("}")

    frame = pd.read_csv(io.StringIO(formats.as_csv(formats.as_frame(standings.records))))
    assert (frame.engine[0], frame.formula[0], len(frame)) == ("'" + NAME, "'-x", 24)


@pytest.mark.parametrize("kept", [0, 1, 3])
def test_a_study_stopped_at_any_point_can_be_written(standings, kept):
    partial = Standings(standings.study, {record.run: record for record in standings.records[:kept]})
    summary = summarise(partial, {}, {})
    assert f"{24 - kept} of 24 runs remain" in study_html(partial, summary)
    assert f"{24 - kept} of 24 runs remain" in formats.as_text(summary)
    assert formats.as_csv(formats.as_frame(partial.records)).count("\n") == kept + 1

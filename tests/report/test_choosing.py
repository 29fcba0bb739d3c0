"""The front of a report, clicked in a real browser."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from dcsr_core import DCSRRegressor
from dcsr_core.report.page import report_html

webdriver = pytest.importorskip("selenium.webdriver")


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("Chromium and its driver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "headless",
        "no-sandbox",
        "disable-gpu",
        "disable-background-networking",
        "disable-component-update",
    ):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.mark.filterwarnings("ignore::dcsr_core.DCSRWarning")
def test_a_click_shows_that_formulas_plots_and_exports_at_any_width(browser, tmp_path):
    x = np.linspace(0.2, 6, 40)[:, None]
    y = 3.1 * x[:, 0] / (1.4 + x[:, 0]) + np.random.default_rng(0).normal(0, 0.02, 40)
    model = DCSRRegressor(max_time=None, max_evaluations=5000, random_state=0).fit(x, y)
    model.report(tmp_path / "page.html")
    default = model.result_.chosen

    def shown():
        (panel,) = (own for own in browser.find_elements("css selector", ".choice") if own.is_displayed())
        return panel

    for width in (1200, 360):
        metrics = {"width": width, "height": 740, "deviceScaleFactor": 1, "mobile": width < 500}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.get("about:blank")
        browser.get((tmp_path / "page.html").as_uri())
        assert shown().get_attribute("id") == f"choice-{default}" and default > 0
        for index in range(default + 1):
            browser.find_elements("css selector", f"label[for=pick-{index}]")[-1].click()
            shown().find_element("tag name", "summary").click()
            assert shown().find_element("css selector", "details code").text == model.select(index).export()
            images = shown().find_elements("tag name", "img")
            assert len(images) >= 2 and all(own.get_property("naturalWidth") for own in images)
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width


def test_a_phone_shows_the_whole_formula_and_every_label(browser, make_result, tmp_path):
    X = np.random.default_rng(0).uniform(0.5, 3, (20, 3))
    result = make_result(["1.37*x0*exp(-0.713*x1)*(x2 + 27.7)"], ["predators", "pressure", "humidity"], X)
    told = replace(result.knowledge, template="a*f(x)", max_size=20)
    (tmp_path / "page.html").write_text(report_html(replace(result, knowledge=told)), encoding="utf-8")
    metrics = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get((tmp_path / "page.html").as_uri())
    for box in browser.find_elements("css selector", ".formula, .constants"):
        assert box.get_property("scrollWidth") <= box.get_property("clientWidth")
    browser.execute_script("scrollTo(0, document.body.scrollHeight)")
    assert len({own.rect["y"] for own in browser.find_elements("css selector", "#knowledge th")}) == 2

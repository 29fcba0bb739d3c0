"""The front of a report, clicked in a real browser."""

import shutil

import numpy as np
import pytest

from dcsr_core import DCSRRegressor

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

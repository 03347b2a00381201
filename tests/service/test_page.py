import re
import time
from contextlib import closing

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from sdr_comac.link.faults import Fault
from sdr_comac.service.records import Entry
from sdr_comac.service.store import Store
from tests.service.browser import chromium
from tests.service.harness import result, rig, wait_for

NAMES = ["<script>", "=1+1", "<img src=x onerror=alert(1)>"]
LABEL = "<b>mean</b>"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as driver:
        yield driver


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def shown(browser, selector, text):
    wait_for(lambda: text in " ".join(texts(browser, selector)), f"{text} in {selector}")


def test_the_page_follows_a_network_through_its_troubles(browser, page_url):
    functions = [{"name": "mean", "label": LABEL}, "histogram"]
    keys = {
        "function": functions,
        "name": "<i>lab",
        "unit": "<u>°C",
        "service__unhealthy_after_s": 600,
    }
    with rig(3, "lab", NAMES, service__http="127.0.0.1:0", **keys) as network:
        browser.get(page_url())
        shown(browser, "#health", "starting")

        last = network.run(5)[-2]
        shown(browser, "#caption", "round 4")
        assert texts(browser, "#health") == ["running"]
        assert float(texts(browser, "#value")[0]) == pytest.approx(last.value, abs=0.01)
        assert float(texts(browser, "#figures dd")[0]) == pytest.approx(last.truth, abs=0.01)
        assert texts(browser, "#unit") == ["<u>°C"]
        assert texts(browser, "#nodes td:first-child") == NAMES
        assert texts(browser, "button") == [LABEL, "histogram"]
        assert not texts(browser, "body script, body img, button b, h1 i")
        assert all(" dB" in cell for cell in texts(browser, "#nodes td:nth-child(3)"))
        assert {"noise", "presence", "data"} == set(texts(browser, "#envelope rect"))
        assert "holds still" in texts(browser, "#motion")[0]
        lengths = browser.execute_script(
            "return [...document.querySelectorAll('svg path')].map(p => p.getTotalLength())"
        )
        assert len(lengths) == 6  # interval, estimate, truth; envelope; two spectra
        assert min(lengths) > 100

        del network.sim.nodes[1]
        network.run(1)
        shown(browser, "#reasons", Fault("nodes_lost").advice)
        assert texts(browser, "#nodes tr:first-child td")[:2] == ["=1+1", "silent"]
        assert texts(browser, "#nodes tr:first-child td")[-1].startswith("round 4")
        assert network.run(4)[-2].status == "ok"
        shown(browser, "#caption", "round 9")
        assert texts(browser, "#health.degraded") == ["1 lost"]
        assert "without '=1+1'" in browser.find_element(By.ID, "alarm").text

        network.run(1, [18.0, 19.0, None])
        shown(browser, "#health.degraded", "1 lost, 1 without data")
        assert f"no data from {NAMES[2]!r}" in browser.find_element(By.ID, "alarm").text
        network.run(1)

        browser.find_elements(By.TAG_NAME, "button")[1].click()
        shown(browser, "#caption", "component 0")
        assert texts(browser, "#unit") == [""]
        browser.find_element(By.ID, "component").send_keys(Keys.END, Keys.BACKSPACE, "4")
        shown(browser, "#caption", "component 4 of 10")
        assert float(texts(browser, "#value")[0]) == pytest.approx(
            network.results[-1].value[4], 0.1
        )

        network.run(1, [None] * 3)
        shown(browser, "#interval", "failed")
        assert len(texts(browser, "#history circle.failed")) == 1
        loaded = browser.execute_script("return performance.getEntries().map(e => e.name)")
        assert all(url.startswith(page_url()) for url in loaded if "//" in url)
        assert browser.get_log("browser") == []
    shown(browser, "#health", "offline")


def test_the_page_is_true_of_tdma_and_ages_once_the_fusion_center_is_gone(browser, page_url):
    def colour():
        script = "return getComputedStyle(document.querySelector('#interval .pill')).color"
        return browser.execute_script(script)

    with rig(scheme="tdma", service__http="127.0.0.1:0", service__unhealthy_after_s=600) as network:
        network.run(1)
        browser.get(page_url())
        shown(browser, "#idea", "Nodes take turns")
        [page], green = texts(browser, "body"), colour()
        assert "data: a packet from each node" in page
        assert [each for each in ("at once", "sequences", "the sum") if each in page] == []
    shown(browser, "#health", "offline")
    browser.execute_script("const then = performance.now(); performance.now = () => then + 6e6")
    wait_for(lambda: re.fullmatch(r"round 0, 10\d min ago", texts(browser, "#caption")[0]))
    assert colour() != green


def test_the_history_comes_from_the_store_in_the_chosen_range(browser, page_url, tmp_path):
    ages_h = [1000, 100, 30, 5, 0.5]
    with closing(Store(tmp_path / "s.db")) as store:
        for index, age_h in enumerate(ages_h):
            store.add([Entry(result(index), time.time() - 3600 * age_h)], 0)
    with rig(service__http="127.0.0.1:0", service__store=tmp_path / "s.db"):
        browser.get(page_url())
        for name, count in (("latest", 5), ("hour", 1), ("day", 2), ("week", 4), ("all", 5)):
            Select(browser.find_element(By.ID, "range")).select_by_value(name)
            wait_for(lambda count=count: len(texts(browser, "#history .hover")) == count, name)
        places = browser.execute_script(
            "return [...document.querySelectorAll('#history .hover')].map(r => r.x.baseVal.value)"
        )
        assert (places[2] - places[1]) / (places[1] - places[0]) == pytest.approx(
            70 / 900, abs=0.05
        )
        assert (
            sum(bool(re.fullmatch(r"\d{4}-..-..", t)) for t in texts(browser, "#history text")) > 3
        )
        assert [each for each in browser.get_log("browser") if each["source"] != "network"] == []


def test_a_browser_logs_in_with_the_token_and_fits_a_phone(browser, page_url, tmp_path):
    (tmp_path / "token").write_text("0123456789abcdef")
    with rig(service__http="127.0.0.1:0", security__token_file=tmp_path / "token") as network:
        network.run(1)
        phone = {"width": 400, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        browser.get(page_url().replace("//", "//me:0123456789abcdef@"))
        shown(browser, "#caption", "round 0")
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 400
        assert browser.find_element(By.ID, "spectrum").size["width"] > 280
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})

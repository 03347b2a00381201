"""Debian's Chromium, headless, with nothing downloaded and nothing reported."""

import os
from contextlib import contextmanager
from unittest import mock

from selenium import webdriver

from tests.mosquitto import require

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
    *("--disable-dev-shm-usage", "--window-size=1280,1180"),
)


@contextmanager
def chromium(profile):
    options = webdriver.ChromeOptions()
    options.binary_location = require("chromium")
    for flag in (*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    service = webdriver.ChromeService(executable_path=require("chromedriver"))
    offline = {"SE_OFFLINE": "true", "SE_AVOID_STATS": "true", "no_proxy": "*"}
    with mock.patch.dict(os.environ, offline), webdriver.Chrome(options, service) as driver:
        yield driver

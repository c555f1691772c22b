"""The system's Chromium, headless and with no network."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

PROGRAMS = {name: shutil.which(name) for name in ("chromium", "chromedriver")}
_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-dev-shm-usage",
    "--disable-sync",
    "--hide-scrollbars",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
)


@contextmanager
def chromium(width=1120, height=900):
    options = webdriver.ChromeOptions()
    options.binary_location = PROGRAMS["chromium"]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # for whom Chromium has no sandbox
    for flag in (*_FLAGS, f"--window-size={width},{height}", *["--no-sandbox"] * is_root):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given the driver's path, Selenium fetches nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(PROGRAMS["chromedriver"])) as driver:
        driver.set_network_conditions(offline=True, latency=0, throughput=0)
        yield driver


def visit(driver, path):
    """Returns when all charts are drawn."""
    driver.get(Path(path).absolute().as_uri())

    def is_ready(driver):
        assert not (errors := console_errors(driver)), errors
        return driver.execute_script("return document.body.dataset.ready")

    WebDriverWait(driver, 120, poll_frequency=0.1).until(is_ready)


def console_errors(driver):
    """Since the last call."""
    return [entry["message"] for entry in driver.get_log("browser") if entry["level"] == "SEVERE"]

"""Headless Chromium on the page of a watched run, driven as a person would drive it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from selenium.common import JavascriptException
from selenium.webdriver import Chrome, ChromeOptions, ChromeService, Keys
from selenium.webdriver.remote.webelement import WebElement
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    *("--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
)


class Tab:
    """A part of the page is named as in its template."""

    def __init__(self, browser: Chrome) -> None:
        self.browser = browser

    def open(self, address: str, width: int = 1440, height: int = 900) -> None:
        self.resize(width, height)
        self.browser.get(address)
        self.wait_for("figures", "Step")

    def resize(self, width: int, height: int) -> None:
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def press(self, button: str, answer: str = "", **fields: object) -> str:
        """Fill in fields and lists, press a button, and return the message with the answer."""
        for name, value in fields.items():
            field = self._inside(name, "input, select")
            if field.tag_name == "select":
                Select(field).select_by_visible_text(str(value))
            else:
                field.send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.DELETE, str(value), Keys.TAB)
        self._inside(button, "button").click()
        return self.wait_for("message", answer)

    def text(self, name: str) -> str:
        return " ".join(
            self.browser.execute_script(f"return {inside(name, 'div')}.innerText").split()
        )

    def wait_for(self, name: str, words: str, seconds: float = 60) -> str:
        """Return the text of a part, once it is there and has these words."""
        wait = WebDriverWait(self.browser, seconds, 0.2, [JavascriptException])
        return wait.until(lambda _: text if words in (text := self.text(name)) else "", words)

    def _inside(self, name: str, selector: str) -> WebElement:
        found: WebElement = self.browser.execute_script(f"return {inside(name, selector)}")
        return found


def inside(name: str, selector: str) -> str:
    """Return JavaScript that finds an element within one of Bokeh's widgets."""
    host = f"document.querySelector('#{name} [data-root-id] > div')"
    return f"{host}.shadowRoot.querySelector('{selector}')"


@contextmanager
def chromium() -> Iterator[Tab]:
    """Start a browser with an empty profile. It can look up no name."""
    options = ChromeOptions()
    options.binary_location = BROWSER or ""
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*_FLAGS, *["--no-sandbox"] * as_root):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with Chrome(options, ChromeService(DRIVER)) as browser:
        yield Tab(browser)

"""Headless Chromium, logged in to a Home Assistant."""

import json
import os
import re
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from scripts.toolchain import programs

TIMEOUT_MS = 60_000
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
SCREENSHOTS = os.environ.get("LAB2MQTT_SCREENSHOTS")
# Drawing in software is most of a browser test's CPU time, and nobody looks.
CHEAP_DRAWING = ["--force-device-scale-factor=0.5"]
OTHER_BRANDS = re.compile("/api/brands/(?!integration/lab2mqtt/)")  # fetched from the internet


@contextmanager
def open_page(url, token=None, *, language="en", width=1280, height=900):
    """Yield a Playwright page, whose `goto` takes paths. With no token it must log in."""
    tokens = {"hassUrl": url, "access_token": token, "expires": 2**45, "expires_in": 2**30}
    storage = {"selectedLanguage": language} | ({"hassTokens": tokens} if token else {})
    items = [{"name": name, "value": json.dumps(value)} for name, value in storage.items()]
    expect.set_options(timeout=TIMEOUT_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(
            executable_path=programs.find("chromium"),
            args=FLAGS + ([] if SCREENSHOTS else CHEAP_DRAWING),
        ) as browser,
    ):
        page = browser.new_page(
            base_url=url,
            device_scale_factor=1 if SCREENSHOTS else 0.5,
            locale=language,
            reduced_motion="reduce",
            service_workers="block",
            storage_state={"cookies": [], "origins": [{"origin": url, "localStorage": items}]},
            viewport={"width": width, "height": height},
        )
        page.set_default_timeout(TIMEOUT_MS)
        page.route(OTHER_BRANDS, lambda route: route.abort())
        try:
            yield page
        finally:
            screenshot(page, "last")


def navigate(page, path):
    """Follow a link within Home Assistant's pages, which is far quicker than loading them anew."""
    page.evaluate(
        "path => { history.pushState(null, '', path); "
        "window.dispatchEvent(new CustomEvent('location-changed', {detail: {}})) }",
        path,
    )


def screenshot(page, name):
    """Saved only when LAB2MQTT_SCREENSHOTS names a folder, for a person to look at."""
    if SCREENSHOTS:
        page.wait_for_timeout(500)  # for fonts, icons and animations
        page.screenshot(path=Path(SCREENSHOTS, f"{name}.png"))

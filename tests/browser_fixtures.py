"""The fixtures of the tests that drive the workbench in headless Chromium."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from workbench_helpers import PATIENCE_SECONDS, Bench

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
LOCAL_ADDRESS = re.compile(r"http://127\.0\.0\.1:|data:|blob:")
expect.set_options(timeout=PATIENCE_SECONDS * 1000)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def bench(browser, tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("folder")) as running:
        yield running


@pytest.fixture
def profile(browser):
    """A user's browser, whose tabs share their storage. None of them may throw, or load from the network."""
    faults = []
    addresses = []
    with browser.new_context(viewport={"width": 1366, "height": 720}) as context:
        context.set_default_timeout(PATIENCE_SECONDS * 1000)
        context.on("weberror", lambda fault: faults.append(fault.error))
        context.on("request", lambda request: addresses.append(request.url))
        yield context
    assert faults == []
    assert [address for address in addresses if not LOCAL_ADDRESS.match(address)] == []


@pytest.fixture
def page(profile):
    return profile.new_page()

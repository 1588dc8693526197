"""Real Chromium, and real explorers on loopback. `CHROMIUM` and `DURTOP` name the programs."""

import os
import shutil

import pytest
from explorer import Page, Server
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"))
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens an address in a new window. A script error, or a request to another server, fails the test."""
    pages = []

    def visit(url, **settings):
        pages.append(Page(browser, url, **settings))
        return pages[-1]

    yield visit
    for page in pages:
        page.tab.context.close()
    assert [fault for page in pages for fault in page.faults] == []


@pytest.fixture(scope="session")
def weather():
    with Server("explore", "examples/seattle-weather.csv") as server:
        yield server

"""Fixtures for the tests that open pages in a real browser."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import PATIENCE_S

expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not path and not os.environ.get("CI"):
        pytest.skip("put Chromium on PATH, or name it in CHROMIUM")
    with sync_playwright() as playwright:
        # No name resolves, so the browser reaches nothing but the pages under test.
        rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic", rules])


@pytest.fixture
def visit(browser):
    """Opens a page. An error in any page's script fails the test."""
    errors, context = [], browser.new_context(viewport={"width": 900, "height": 640})

    context.set_default_timeout(1000 * PATIENCE_S)

    def visit(address):
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        return page

    yield visit
    context.close()
    assert not errors

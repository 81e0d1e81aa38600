"""What the tests of both pages do in the browser. Importing it skips a test that has no driver."""

from urllib.parse import parse_qsl, urlsplit

import pytest

expect = pytest.importorskip("playwright.sync_api", reason="no browser driver: playwright").expect

MARKUP = "<img src=x onerror=alert(1)>"


def address(page):
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).fragment))


def drag(page, start, stop):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*stop, steps=3)
    page.mouse.up()


def download(page, text):
    with page.expect_download() as started:
        page.get_by_role("button", name=text).click()
    return started.value.path()

"""A test that visits a page also fails on a console error or a request."""

import pytest


@pytest.fixture
def visit(browser):
    page, faults = browser.new_page(viewport={"width": 1280, "height": 1600}), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda r: r.is_navigation_request() or r.url.startswith(("data:", "blob:")) or faults.append(r))

    def opened(path):
        page.goto(path.as_uri())
        page.wait_for_selector("body:not([aria-busy=true])")
        return page

    yield opened
    page.close()
    assert not faults

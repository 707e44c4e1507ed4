"""The real server in a process of its own, and a browser to use it with."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def browser_path():
    return os.environ.get("FEEDERPLAN_BROWSER") or next(
        filter(None, map(shutil.which, _BROWSERS)), None
    )


@contextmanager
def server():
    """Gives the page's address."""
    command = [sys.executable, "-m", "feederplan", "serve", "--port", "0", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield next(word for word in process.stdout.readline().split() if "://" in word)
        finally:
            process.terminate()


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=browser_path(), args=_QUIET)


def open_page(browser, address):
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    page.set_default_timeout(180_000)  # a first run compiles
    page.goto(address)
    page.wait_for_selector("#run:enabled")
    return page


def run(page, **fields):
    for name, value in fields.items():
        page.fill(f"#study [name={name}]", str(value))
    page.click("#run")
    page.wait_for_selector("#downloads:visible, #error:visible")
    page.wait_for_selector("#run:enabled")


def on_diagram(page, bus):
    """Where a bus is, from the canvas's corner."""
    script = """async (bus) => {
        const { diagram } = await import("./main.js");
        await new Promise((resume) => requestAnimationFrame(() => setTimeout(resume)));
        return diagram.onScreen(diagram.positions.get(bus));
    }"""
    return dict(zip("xy", page.evaluate(script, bus), strict=True))

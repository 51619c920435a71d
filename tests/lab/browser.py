"""`ancd view`, and Chromium on its page."""

import shutil
import subprocess
from contextlib import contextmanager

from programs import ANCD, PATIENCE, TIED, require

QUIET = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
)


@contextmanager
def viewer(socket):
    """Its address and its process."""
    command = [*TIED, *ANCD, "view", "--socket", socket, "--no-open"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1], process
        finally:
            process.kill()


@contextmanager
def page_at(address, width=1280, height=800):
    """It fails at the end if the console had a message, or anything was asked of another address."""
    from playwright.sync_api import sync_playwright

    require("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET.split())
        page, messages, requests = browser.new_page(viewport={"width": width, "height": height}), [], []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda message: messages.append(message.text))
        page.on("pageerror", lambda error: messages.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        yield page
        browser.close()
    assert not messages
    assert all(url.startswith(address) for url in requests)

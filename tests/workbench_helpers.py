"""A workbench in a process of its own, on a free port of 127.0.0.1, and the steps that a user takes on its page."""

import http.client
import json
import os
import signal
import subprocess
import sys
import time
from urllib.parse import urlsplit

from helpers import TWO_STATES
from playwright.sync_api import expect

# Generous, since a busy machine takes long to start the workers.
PATIENCE_SECONDS = 60
# Its availability is 0.9 / (lambda + 0.9).
UNIT = f"param lambda = 0.1\n{TWO_STATES}U -> D rate lambda\nD -> U rate 0.9\n"


class Bench:
    """`rel open` in a folder. On leaving the `with` statement, Ctrl-C must end it quietly."""

    def __init__(self, folder, *words, port=0, temporary_folder=None):
        command = [sys.executable, "-m", "regenpoint", "open", *words, "--no-browser", "--port", str(port)]
        environment = dict(os.environ)
        if temporary_folder:
            environment["TMPDIR"] = str(temporary_folder)
        self.folder = folder
        self.process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        self.address = self.process.stdout.readline().strip()
        self.port = urlsplit(self.address).port
        self.path = urlsplit(self.address).path

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGINT)
        _, errors = self.process.communicate(timeout=20)
        assert self.process.returncode == 0
        assert "Traceback" not in errors, errors

    def send(self, method, path, body=None, headers=()):
        """Return the response to any request."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_SECONDS)
        connection.request(method, path, body, {"Connection": "close", **dict(headers)})
        return connection.getresponse()

    def post(self, action, **body):
        """Return the response to a request such as the page sends."""
        return self.send("POST", self.path + action, json.dumps(body))

    def call(self, action, **body):
        """Return the answer to an action."""
        return json.load(self.post(action, **body))

    def run(self, view, text, name="a.rel", **request):
        """Return the messages of a job, merged into one."""
        merged = {}
        for line in self.post("run", view=view, name=name, text=text, **request):
            merged |= json.loads(line)
        return merged

    def drafts(self, name):
        """Return the texts of a model's drafts on the disk, sorted."""
        return sorted(draft["text"] for draft in self.call("open", name=name)["drafts"])


def wait_for(condition):
    """Wait until a function returns something true."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def visit(page, bench, name):
    """Load the page with a model, and wait until it is in the editor."""
    page.goto(f"{bench.address}#{name}")
    expect(page.locator("#name")).to_have_text(name)


def reload(page):
    """Reload the page, and wait until its model is in the editor."""
    page.reload()
    expect(page.locator("#name")).not_to_be_empty()


def open_new(page, bench, name, text):
    """Write a model, load the page with it, wait for its diagram, and return its path."""
    path = bench.folder / name
    path.write_text(text, encoding="utf-8")
    visit(page, bench, name)
    page.wait_for_selector("#drawing:not(.outdated) svg")
    return path


def text_of(page):
    """Return the editor's text."""
    return page.evaluate("ace.edit('editor').getValue()")


def append(page, text):
    """Type at the end of the editor's text."""
    page.click("#editor")
    page.keyboard.press("Control+End")
    page.keyboard.insert_text(text)


def press(page, label):
    """Click the button with this label."""
    page.get_by_role("button", name=label, exact=True).click()


def return_to(page):
    """Tell the page that its window has the focus again, which a headless browser never does."""
    page.evaluate("dispatchEvent(new Event('focus'))")


def expect_measure(page, name, value):
    """Wait until the measures are up to date, and show this value."""
    row = page.locator("#panel-solve .answer:not(.outdated) tr", has=page.get_by_role("cell", name=name, exact=True))
    expect(row.locator("td").nth(1)).to_have_text(f"{value:.10g}")

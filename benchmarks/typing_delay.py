"""How long the workbench takes to follow an edit, timed inside headless Chromium."""

import shutil
import signal
import subprocess
from collections.abc import Iterator
from itertools import pairwise

from playwright.sync_api import sync_playwright
from timing import EXAMPLES, FOLDER, rel

# It types over some text, and waits for the first frame in which the diagram and the measures are both current.
_EDIT = """async ([before, after]) => {
  const editor = ace.edit("editor");
  const nextFrame = () => new Promise(requestAnimationFrame);
  editor.find(before);
  const start = performance.now();
  editor.insert(after);
  while (document.querySelector("#drawing.outdated, #panel-solve .outdated")) {
    await nextFrame();
  }
  await nextFrame();
  return (performance.now() - start) / 1000;
}"""


def delays(texts: list[str]) -> Iterator[float]:
    """Type each text over the one before it, and yield the seconds that the page takes, its pause included."""
    model = shutil.copy(EXAMPLES / "two_repairmen.rel", FOLDER)
    command = rel("open", model, "--no-browser --port 0")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        assert server.stdout
        try:
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page()
                address = server.stdout.readline().strip()
                page.goto(address)
                page.wait_for_selector("#panel-solve table")
                for before, after in pairwise(texts):
                    yield page.evaluate(_EDIT, [before, after])
        finally:
            server.send_signal(signal.SIGINT)

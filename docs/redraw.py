"""Draw the manual's diagrams and its page of a report, and take its screenshot again.

papers.md has the commands for its four plots.
"""

import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).resolve().parent.parent
PAPERS = ("two_server_maintenance", "two_phase_repair", "semi_up", "two_repairmen", "intermittent_use")

models = {name: ROOT / "examples" / f"{name}.rel" for name in ("cold_standby", *PAPERS)}
models |= {f"library_{path.stem}": path for path in (ROOT / "stdlib" / "models").glob("*.rel")}
for name, path in models.items():
    subprocess.run(["rel", "draw", path, "-o", ROOT / "docs" / "images" / f"{name}.svg"], check=True)

with tempfile.TemporaryDirectory() as folder:
    manual = (ROOT / "docs" / "manuscript.md").read_text(encoding="utf-8")
    voting = Path(folder, "voting.rel")
    voting.write_text(manual.partition("```rel voting.rel\n")[2].partition("```")[0], encoding="utf-8")
    for kind in ("blocks", "tree"):
        image = ROOT / "docs" / "images" / f"voting_{kind}.svg"
        subprocess.run(["rel", "draw", voting, "--kind", kind, "-o", image], check=True)

with tempfile.TemporaryDirectory() as folder:
    subprocess.run(["rel", "report", models["two_repairmen"], "-o", "report.tex"], cwd=folder, check=True)
    for _ in range(2):  # The second run fills in the references.
        subprocess.run(["pdflatex", "-interaction=batchmode", "report.tex"], cwd=folder, check=True)
    page_image = ROOT / "docs" / "images" / "report"
    subprocess.run(
        ["pdftoppm", "-f", "6", "-singlefile", "-r", "90", "-gray", "-png", "report.pdf", page_image],
        cwd=folder,
        check=True,
    )

command = ["rel", "open", str(models["two_repairmen"]), "--no-browser", "--port", "0"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
    assert server.stdout
    try:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(server.stdout.readline().strip())
        page.wait_for_selector("#panel-solve table")
        page.screenshot(path=ROOT / "docs" / "images" / "workbench.png")
    finally:
        server.send_signal(signal.SIGINT)

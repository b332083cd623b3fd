"""Draw the manual's state diagrams again. papers.md has the commands for its four plots."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAPERS = ("two_server_maintenance", "two_phase_repair", "semi_up", "two_repairmen", "intermittent_use")

models = {name: ROOT / "examples" / f"{name}.rel" for name in ("cold_standby", *PAPERS)}
models |= {f"library_{path.stem}": path for path in (ROOT / "stdlib" / "models").glob("*.rel")}
for name, path in models.items():
    subprocess.run(["rel", "draw", path, "-o", ROOT / "docs" / "images" / f"{name}.svg"], check=True)

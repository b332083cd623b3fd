from types import SimpleNamespace

import pytest
from helpers import UNIT
from hypothesis import HealthCheck, settings

from regenpoint._cli.main import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def rel(capsys):
    """Run the command in this process."""

    def run(*words):
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def estimate(tmp_path):
    """Fit a model to the text or the bytes of a CSV file."""

    def run(data, model=UNIT, measures="availability", **options):
        path = tmp_path / "data.csv"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return model.estimate(path, measures, **options)

    return run

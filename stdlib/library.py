"""The models that ship with the package."""

from pathlib import Path

_FOLDER = Path(__file__).with_name("models")
STARTER = Path(__file__).with_name("starter.rel")


def library_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.rel"))}

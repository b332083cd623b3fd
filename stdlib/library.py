"""The models that ship with the package."""

from pathlib import Path

_FOLDER = Path(__file__).with_name("models")
STARTER = Path(__file__).with_name("starter.rel")
"""The small model that `rel new` starts from."""


def library_paths() -> dict[str, Path]:
    """Return the files of the library models, by name and in alphabetical order."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.rel"))}

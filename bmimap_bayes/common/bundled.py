"""Where the charts and models that ship with the package are."""

from pathlib import Path
from typing import Literal


def bundled(folder: Literal["charts", "models"]) -> Path:
    """Find a data folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parent / folder

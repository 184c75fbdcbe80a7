"""Finds the real tables that some tests need. They lie in a folder beside the checkout, not in it."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    """Return the path of a file in that folder, or skip the test if the file is not there."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs {path}, which is not distributed with the project")
    return path

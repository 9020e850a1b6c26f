"""Real recordings, which are read in place and never committed."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("PVSENTRY_DATA", ROOT.parent / "shared" / "data"))
ABSENT = "the real recordings are absent: point PVSENTRY_DATA at their folder"
NO_HISTORY = "this checkout lacks the released commit: run `git fetch --unshallow`"


def recording(name):
    """The path of a real recording. Skips the test where the folder is absent."""
    if not DATA.is_dir():
        pytest.skip(ABSENT)
    return DATA / name

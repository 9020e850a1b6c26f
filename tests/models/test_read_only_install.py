"""Compiled code is found again where the install and the home cannot be written to."""

import os
import subprocess
import sys

import pytest

LOOP = """
from pvsentry.models.compiled import compiled

@compiled
def double(x):
    return 2 * x
"""
# Permissions do not stop root, so the check that Numba makes of a folder is made to fail.
RUN = """
import sys, tempfile
usual = tempfile.TemporaryFile

def guarded(dir):
    if dir.startswith(tuple(sys.argv[1:])):
        raise OSError(30, "Read-only file system")
    return usual(dir=dir)

tempfile.TemporaryFile = guarded
from loop import double
assert double(21) == 42
print("loaded" if double.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run(tmp_path):
    for name in ("install", "home", "tmp"):
        (tmp_path / name).mkdir()
    (tmp_path / "install/loop.py").write_text(LOOP)
    own = {"PYTHONPATH": "install", "XDG_CACHE_HOME": "home", "HOME": "home", "TMPDIR": "tmp"}
    env = os.environ | {name: str(tmp_path / folder) for name, folder in own.items()}
    env.pop("NUMBA_CACHE_DIR", None)

    def run(*read_only):
        words = [sys.executable, "-c", RUN, *(str(tmp_path / name) for name in read_only)]
        return subprocess.run(words, env=env, check=True, text=True, stdout=-1).stdout.strip()

    return run


def test_what_the_installer_compiled_is_loaded(run):
    assert run() == "compiled"
    assert run("install") == run("install", "home", "tmp") == "loaded"


def test_the_temporary_folder_serves_unless_others_can_write_to_it(run, tmp_path):
    assert [run("install", "home") for _ in range(2)] == ["compiled", "loaded"]
    (folder,) = (tmp_path / "tmp").iterdir()
    folder.chmod(0o777)
    assert run("install", "home") == "compiled"

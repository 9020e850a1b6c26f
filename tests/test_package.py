"""What is built holds the whole product. `.ci/packages` also installs it, on other Pythons."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from support.data import ROOT
from support.runs import ramp, steady

HOMES = {
    "pvsentry": "",
    **{name: f"{name}/" for name in ("agents", "models", "schemas", "streams")},
}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source archive of a checkout with no links, to show what any of them lacks."""
    folder = tmp_path_factory.mktemp("package")
    litter = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, folder / "source", ignore=litter, symlinks=True)
    for link in (folder / "source" / "pvsentry").iterdir():
        if link.is_symlink():  # As git writes it where there are no symbolic links.
            target = os.readlink(link)
            link.unlink()
            link.write_text(target)
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", "source"]
    subprocess.run(build, cwd=folder, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("dist/*.whl"))) as archive:
        yield archive


def test_the_wheel_holds_every_source_file_and_one_package(wheel):
    wanted = {
        f"pvsentry/{home}{path.relative_to(ROOT / folder)}"
        for folder, home in HOMES.items()
        for path in (ROOT / folder).rglob("*.*")
        if "__pycache__" not in path.parts
    }
    held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert wanted | {"pvsentry/infra/pom.xml"} <= held
    assert all(name.startswith("pvsentry/") for name in held)


def test_the_wheel_finds_a_fault_outside_the_checkout(wheel, tmp_path):
    wheel.extractall(tmp_path)
    ramp(steady(), 9, 9, v_pv=0.8).to_csv(tmp_path / "roof.csv", index=False)
    script = "from pvsentry.cli import main; print(main.__file__); main.run()"
    done = subprocess.run(
        [sys.executable, "-c", script, "detect", "roof.csv", "--json", "--report", "roof.html"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("compiling the numerics") == 1
    place, incident = done.stdout.splitlines()
    assert place == str(tmp_path / "pvsentry" / "cli" / "main.py")
    assert json.loads(incident)["detected_at"].startswith("1970-01-01T00:00:09.0")
    assert "uPlot" in (tmp_path / "roof.html").read_text()

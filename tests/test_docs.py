"""Each page's `sh` and `python` blocks run, in order, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import pvsentry
from pvsentry.cli.main import main
from pvsentry.schemas.config import load_config
from pvsentry.schemas.incidents import Incident
from pvsentry.schemas.settings import Section, Settings
from support.broker import broker
from support.data import ROOT

__all__ = ["broker"]

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BROKER = "localhost:9092"
REFERENCE = (ROOT / "docs" / "reference.md").read_text()


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in found if language in languages]


def pages_with(*languages):
    chosen = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pages_with("sh", "python")
def test_the_examples_run(page, request, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, code in blocks(page, "sh", "python"):
        if code.startswith("make "):  # Those run this suite, or are a command with its own test.
            continue
        if BROKER in code:
            code = code.replace(BROKER, request.getfixturevalue("broker"))
        program = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
        done = subprocess.run(
            [*program, "-c", code],
            cwd=tmp_path,
            env={**os.environ, "PATH": path},
            capture_output=True,
            text=True,
            timeout=400,
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


@pages_with("toml")
def test_the_configurations_load(page, tmp_path):
    for _, text in blocks(page, "toml"):
        (tmp_path / "plant.toml").write_text(text)
        assert load_config(tmp_path / "plant.toml") != load_config()


@pages_with("sh", "console")
def test_the_commands_flags_and_targets_exist(page):
    """Also in the blocks that cannot run here, such as a server's."""
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for _, code in blocks(page, "sh", "console"):
        assert set(re.findall(r"^(?:\$ )?make (\w+)", code, re.MULTILINE)) <= set(targets)
        lines = re.findall(r"^(?:\$ )?pvsentry ([^|#\n]*)", code.replace("\\\n", ""), re.MULTILINE)
        for line in lines:
            command, words = main, line.split()
            while hasattr(command, "get_command") and words and not words[0].startswith("-"):
                command = command.get_command(None, words.pop(0))
                assert command, line
            known = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
            assert set(re.findall(r"(?<= )--[\w-]+", line)) <= known | {"--help"}, line


def test_every_link_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert not broken


def setting_names(section, prefix=""):
    for name in type(section).model_fields:
        value = getattr(section, name)
        if isinstance(value, Section) or hasattr(value, "model_dump"):
            yield from setting_names(value, f"{prefix}{name}.")
        else:
            yield prefix + name


def test_the_reference_names_all_that_is_public():
    names = [*main.list_commands(None), *pvsentry.__all__, *Incident.model_fields]
    names += setting_names(Settings())
    assert [name for name in names if not re.search(rf"`{name}\b", REFERENCE)] == []


@pytest.mark.parametrize("name", main.list_commands(None))
def test_every_command_has_help(name):
    result = CliRunner().invoke(main, [name, "--help"])
    assert result.exit_code == 0
    assert main.get_command(None, name).help.split()[0] in result.stdout

"""Lists what a release offers to programs. It must run under every release, so it only explores.

python tests/support/surface.py
"""

import dataclasses
import importlib
import inspect
import json
import re
import tempfile
import typing
from pathlib import Path

import click
import pydantic
from click.testing import CliRunner

import pvsentry
from pvsentry.schemas.config import Config

KEYED_BY_DATA = {"levels", "statistics", "skipped", "lag", "workers", "confusion", "columns"}


def json_fields(value, path):
    if isinstance(value, list):
        for item in value:
            yield from json_fields(item, path)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            if key not in KEYED_BY_DATA:
                yield from json_fields(item, f"{path}.{key}")


def printed_fields(text, command):
    return json_fields([json.loads(line) for line in text.splitlines()], f"json {command} ")


def _commands(command, path):
    yield f"command {path}"
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            yield from (f"flag {path} {flag}" for flag in parameter.opts + parameter.secondary_opts)
            if parameter.envvar:
                yield f"variable {path} {parameter.envvar}"
        for choice in getattr(parameter.type, "choices", ()):
            yield f"choice {path} {parameter.opts[0]} {choice}"
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from _commands(command.get_command(None, name), f"{path} {name}")


def _fields(kind, path):
    """A model's fields, those of the models in it, and the words that each allows."""
    if typing.get_origin(kind) is typing.Literal:
        yield from (f"{path} = {word}" for word in typing.get_args(kind))
    elif isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
        for name, field in kind.model_fields.items():
            yield f"{path}.{name}"
            yield from _fields(field.annotation, f"{path}.{name}")
    else:
        for part in typing.get_args(kind):
            yield from _fields(part, path)


def _arguments(function, path):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"argument {path} {parameter.name}"
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"argument {path} {parameter.name} at {place}"
        if parameter.default is not parameter.empty:
            yield f"argument {path} {parameter.name} = {parameter.default!r}"


def _python():
    for name in pvsentry.__all__:
        yield f"python {name}"
        thing = getattr(pvsentry, name)
        if inspect.isfunction(thing):
            yield from _arguments(thing, name)
        elif isinstance(thing, type) and issubclass(thing, pydantic.BaseModel):
            yield from _fields(thing, f"field {name}")
        elif dataclasses.is_dataclass(thing):
            yield from (f"field {name}.{field.name}" for field in dataclasses.fields(thing))
        elif isinstance(thing, type):
            for method, function in vars(thing).items():
                if inspect.isfunction(function) and re.fullmatch(r"[a-z].*|__.*__", method):
                    yield from _arguments(function, f"{name}.{method}")


def _in_source():
    """Routes and variables, which only a running server would show otherwise."""
    package = Path(pvsentry.__file__).parent
    homes = package, Path(importlib.import_module("pvsentry.streams").__path__[0])
    for text in {path.read_text(encoding="utf-8") for home in homes for path in home.rglob("*.py")}:
        yield from (f"route {m[0]} {m[1]}" for m in re.findall(r'web\.(get|post)\("(.*?)"', text))
        yield from (f"variable {name}" for name in re.findall(r'"(PVSENTRY_[A-Z_]+)"', text))


def _printed(main):
    def run(*words):
        result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    agents = run("agents", "--json")
    yield from (f"agent {json.loads(line)['name']}" for line in agents.splitlines())
    yield from printed_fields(agents, "agents")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "east.csv")
        run(
            "simulate",
            "--fault=open_circuit",
            "--onset=6s",
            "--duration=8s",
            "--rate=1000",
            "--out",
            path,
        )
        yield from printed_fields(run("detect", path, "--json"), "detect")
        yield from printed_fields(run("inspect", path, "--json"), "inspect")
        yield from printed_fields(run("evaluate", path, "--json", "--detector=steps"), "evaluate")


def surface():
    from pvsentry.cli import main

    main = main.main if inspect.ismodule(main) else main
    from pvsentry.schemas.channels import UNITS
    from pvsentry.schemas.settings import PRESETS

    return {
        *_commands(main, "pvsentry"),
        *(line for line in _fields(Config, "setting ") if not line.startswith("setting .units.")),
        *(f"preset {name}" for name in PRESETS),
        *(f"channel {name} in {unit}".strip() for name, unit in UNITS.items()),
        *_python(),
        *_in_source(),
        *_printed(main),
    }


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")

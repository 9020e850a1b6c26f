"""Stored names and versions outlive classes."""

import ast
import importlib
import pkgutil
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pytest

import pvsentry
from pvsentry.schemas import migrations, wire
from pvsentry.schemas.arrays import Floats
from pvsentry.schemas.event import State, Storable
from support.data import ROOT

PACKAGES = ("pvsentry", "agents", "models", "schemas", "streams")


@dataclass
class Old(State, wire="Trial"):
    volts: Floats
    cases: dict[str, dict[str, int] | None]
    spare: int = 1


@dataclass
class New(State, wire="Trial", version=3):
    kilovolts: Floats
    cases: dict[str, dict[str, int] | None]
    added: list[int] = field(default_factory=list)


OLD = wire.encode(Old(np.array([500.0, 1500.0]), {"a": {"age": 1, "kept": 2}, "b": None}))


@pytest.fixture
def no_steps(monkeypatch):
    migrations.find_migrations("Trial", 1)
    monkeypatch.setattr(migrations, "_MIGRATIONS", {})


def test_steps_run_version_by_version_whatever_the_class_is_called(no_steps):
    @migrations.migration("Trial", 2)
    def in_kilovolts(stored, arrays):
        stored["kilovolts"] = arrays.write(arrays.read(stored["kilovolts"]) / 1000)

    migrations.discard("Trial", 1, "spare", "cases.*.age")
    migrations.rename("Trial", 1, "volts", "kilovolts")
    new = wire.decode(OLD, New)
    assert (new.kilovolts.tolist(), new.cases) == ([0.5, 1.5], {"a": {"kept": 2}, "b": None})


def test_a_missing_step_a_failed_step_and_a_later_version_are_refused(no_steps):
    migrations.discard("Trial", 1, "spare")
    with pytest.raises(wire.WireError, match="version 1 of Trial"):
        wire.decode(OLD, New)
    migrations.migration("Trial", 2)(lambda stored, arrays: stored["absent"])
    with pytest.raises(wire.WireError, match="no valid Trial of version 1"):
        wire.decode(OLD, New)
    with pytest.raises(wire.WireError, match="upgrade pvsentry"):
        wire.decode(wire.encode(New(np.empty(0), {})), Old)


def stored_types():
    for package in ("agents", "schemas", "streams.kafka", "streams.runtime", "models"):
        found = importlib.import_module(f"{pvsentry.__name__}.{package}")
        for module in pkgutil.walk_packages(found.__path__, f"{found.__name__}."):
            importlib.import_module(module.name)
    kinds, found = [Storable], set()
    while kinds:
        kinds += (kind := kinds.pop()).__subclasses__()
        if kind.wire_name and kind.__module__.startswith("pvsentry."):
            found.add(kind)
    return found


def test_each_stored_name_is_one_type_and_each_of_its_versions_has_a_step():
    kinds = stored_types()
    assert len({kind.wire_name for kind in kinds}) == len(kinds) > 40
    needed = {(kind.wire_name, old) for kind in kinds for old in range(1, kind.format_version)}
    assert all(migrations.find_migrations(*step) for step in needed)
    assert set(migrations._MIGRATIONS) == needed


def test_no_two_classes_share_a_name():
    paths = {path.resolve() for package in PACKAGES for path in (ROOT / package).rglob("*.py")}
    modules = (ast.parse(path.read_text(encoding="utf-8")) for path in paths)
    names = Counter(
        n.name for module in modules for n in module.body if isinstance(n, ast.ClassDef)
    )
    assert len(names) > 200
    assert [name for name, count in names.items() if count > 1] == []

"""The examples in the docstrings of `models` run."""

import doctest
import importlib

import pytest

from support.data import ROOT

WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "models").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_hold(name):
    failed, tried = doctest.testmod(importlib.import_module(f"pvsentry.{name}"))
    assert tried and not failed

import ast

import pytest

from support.data import ROOT

MAY_IMPORT = {
    "schemas": {"schemas"},
    "models": {"schemas", "models"},
    "agents": {"schemas", "models", "agents"},
    "streams": {"schemas", "models", "agents", "streams"},
}


def our_imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        else:
            continue
        yield from (f"{name}.".split(".")[1] for name in names if name.split(".")[0] == "pvsentry")


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        assert set(our_imports(path)) <= MAY_IMPORT[folder], path

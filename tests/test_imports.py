"""Imports run one way."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "mmjax"
# A part may import from the layers before its own. Top-level modules that are not named are the first layer.
LAYERS = [
    {"data"},
    {"formula"},
    {"models"},
    {"sampling", "optimisation"},
    {"results"},
    {"inference", "reporting"},
]
LAYERS += [{"studies"}, {"loading"}, {"__init__"}, {"cli"}, {"__main__"}]


def imports():
    """For each module, those that it imports anywhere, in functions too."""
    paths = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        names = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not node.level
                names |= {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
            elif isinstance(node, ast.Import):
                names |= {each.name + ".__init__" * (each.name == "mmjax") for each in node.names}
        graph[module] = {name[6:] for name in names if name.startswith("mmjax.")} & set(paths)
    return graph


def layer(module):
    return next((at for at, parts in enumerate(LAYERS) if module.split(".")[0] in parts), -1)


def test_no_cycle_and_no_import_from_a_later_layer():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph) > 100
    pairs = [(a, b) for a in graph for b in graph[a] if a.split(".")[0] != b.split(".")[0]]
    assert [(a, b) for a, b in pairs if layer(b) >= max(layer(a), 0)] == []


def test_the_engines_know_no_family_by_name():
    graph = imports()
    families = graph["models.families"] - {"models.base"} | {"models.families"}
    assert {module for module in graph if graph[module] & families} == {
        "__init__",
        "models.families",
        "inference.loading",
        "cli.modelling",
    }


def test_check_loads_no_jax():
    script = "import sys; from mmjax.cli.app import run; run(['check', sys.argv[1]]); sys.exit('jax' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script, PACKAGE.parent / "examples" / "cats.csv"]).returncode
        == 0
    )

"""Imports go one way, so that data does too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import imgcluster

ROOT = Path(imgcluster.__file__).parent

# A module or folder may import only those before it.
ORDER = """errors options indexing scores runtime reading similarity cues neighbors copies
graph peaks
estimators catalog findings grouping store output result pipeline folders
clusterer review cli __main__""".split()

KNOWS_NOTHING_OF = {
    "neighbors": {"reading"},
    "graph": {"reading", "similarity", "neighbors"},
    "peaks": {"reading", "similarity", "neighbors"},
    "estimators": {"reading", "similarity", "neighbors"},
    "store": {"graph", "peaks", "estimators", "grouping"},
    "output": {"neighbors", "graph", "peaks", "estimators", "grouping"},
}


def imports():
    """For each module, the package's modules that it imports, also inside functions."""
    files = (file for file in ROOT.rglob("*.py") if file.stem != "__init__")
    modules = {".".join(file.relative_to(ROOT).with_suffix("").parts): file for file in files}
    found = {}
    for name, file in modules.items():
        named = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
        found[name] = {other for other in modules if f"imgcluster.{other}" in named}
    return found


def test_no_stage_imports_a_later_one():
    edges = [(name, other) for name, others in imports().items() for other in others]
    assert len(edges) > 100
    for name, other in edges:
        room, other_room = name.split(".")[0], other.split(".")[0]
        assert ORDER.index(other_room) <= ORDER.index(room), f"{name} imports {other}"
        assert other_room not in KNOWS_NOTHING_OF.get(room, ()), f"{name} imports {other}"


def test_there_is_no_import_circle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)

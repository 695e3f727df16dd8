"""Imports go one way, so that data does too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import imgcluster
from imgcluster.options import CUES
from imgcluster.runtime.sources import files_behind

ROOT = Path(imgcluster.__file__).parent

# A module or a room may import only those before it.
ORDER = """errors text word_lists words options runtime reading networks similarity cues neighbors
copies graph peaks estimators grouping store names output page export finding result pipeline
folders clusterer review cli __main__""".split()
MODULES = """errors text word_lists words options finding result pipeline folders clusterer
__main__""".split()
ROOMS = set(ORDER) - set(MODULES)
IMAGES = {"reading", "networks", "similarity", "cues", "neighbors", "copies"}
GROUPING = {"graph", "peaks", "estimators", "grouping"}
KNOWS_NOTHING_OF = {
    "neighbors": {"reading", "cues"},
    "copies": {"cues"},
    "graph": IMAGES,
    "peaks": IMAGES,
    "estimators": IMAGES,
    "grouping": {"cues", "estimators"},
    "store": GROUPING,
    "output": GROUPING | {"neighbors"},
    "page": GROUPING | {"neighbors"},
    "export": GROUPING | {"neighbors"},
}
PLAIN_DATA = "grouping.findings"  # Every later room may read a result.
NAMES = "names.known"  # The names that were given are input, so copies and grouping read them.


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
        other_room = "reading" if other == NAMES and room != "names" else other_room
        assert ORDER.index(other_room) <= ORDER.index(room), f"{name} imports {other}"
        if other != PLAIN_DATA:
            assert other_room not in KNOWS_NOTHING_OF.get(room, ()), f"{name} imports {other}"


def test_only_the_rooms_and_a_few_modules_are_at_the_top():
    assert {path.stem for path in ROOT.glob("*.py")} == set(ORDER) - ROOMS | {"__init__"}
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == ROOMS


def test_no_cue_knows_of_another_and_no_code_tests_a_cues_name():
    names, graph = {*CUES, "network", "faces", "embeddings"}, imports()
    for name in names:
        assert not graph[f"cues.{name}"] & {f"cues.{other}" for other in names}
    for file in set(ROOT.rglob("*.py")) - {ROOT / "store" / "migrations.py"}:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Compare):
                texts = {x.value for x in ast.walk(node) if isinstance(x, ast.Constant)}
                assert not texts & names, f"{file.name}:{node.lineno}"


def test_there_is_no_import_circle():
    graph = imports()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_the_key_of_compiled_code_sees_every_import():
    for name, others in imports().items():
        files = {ROOT / f"{other.replace('.', '/')}.py" for other in (name, *others)}
        assert files <= files_behind(f"imgcluster.{name}")

"""The shape of the source: imports flow one way and through public faces; no folder is crowded."""

import ast
import collections
import graphlib
from pathlib import Path

import pytest

import napari_restore

PACKAGE = Path(napari_restore.__file__).parent


def imports(package):
    """Map each module to those of the package that it imports, inside functions too."""
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in package.rglob("*.py")
    }
    graph = {}
    for module, path in files.items():
        home, named = path.relative_to(package.parent).parts[:-1], set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                start = home[: len(home) + 1 - node.level] if node.level else ()
                base = ".".join([*start, *filter(None, [node.module])])
                inner = [f"{base}.{alias.name}" for alias in node.names]
                named |= {name if name in files else base for name in inner}
        graph[module] = named & files.keys() - {module}
    return graph


def test_no_module_imports_one_that_imports_it():
    graph = imports(PACKAGE)
    assert "napari_restore.backend.gpu" in graph["napari_restore.backend.devices"]
    graphlib.TopologicalSorter(graph).prepare()


def test_a_circle_inside_a_function_would_be_found(tmp_path):
    (tmp_path / "first.py").write_text("from .second import name")
    (tmp_path / "second.py").write_text("def name():\n    from . import first")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports(tmp_path)).prepare()


def intrusions(graph):
    """List the imports of a private module from outside the package that holds it."""
    return [
        (module, other)
        for module, others in graph.items()
        for other in others
        if "._" in other and not f"{module}.".startswith(other.rpartition("._")[0] + ".")
    ]


def test_no_package_imports_the_private_modules_of_another():
    assert intrusions(imports(PACKAGE)) == []
    graph = {"a.cli": {"a.io._read", "a._version", "a.io"}, "a.io": {"a.io._read"}}
    assert intrusions(graph) == [("a.cli", "a.io._read")]


def nodes(kind):
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield path.relative_to(PACKAGE), node


def test_the_package_imports_itself_by_relative_names():
    absolute = [(path, node.module) for path, node in nodes(ast.ImportFrom) if not node.level]
    assert [path for path, module in absolute if module.startswith("napari_restore")] == []


def test_no_type_of_a_front_end_shares_its_name():
    homes = collections.defaultdict(list)
    for path, node in nodes(ast.ClassDef):
        if not node.name.startswith("_"):
            homes[node.name].append(path.parts[0])
    front = {"batch", "cli", "io", "layers", "widgets", "workflow"}
    assert [name for name, found in homes.items() if found[1:] and front & {*found}] == []


def test_no_folder_has_more_than_twenty_files():
    folders = {path.parent for path in PACKAGE.rglob("*.py")}
    assert [folder.name for folder in folders if len(list(folder.glob("*.py"))) > 20] == []

"""Imports flow one way, the public surface is deliberate, and the wheel is whole."""

import ast
import doctest
import graphlib
import importlib
import inspect
import shutil
import subprocess
import sys
import zipfile

import jedi
import pytest
from helpers import EXAMPLES, ROOT

import regenpoint

LAYERS = [
    "dsl",
    "numerics",
    "data",
    "stdlib",
    "compiler",
    "solver",
    "algebra",
    "studies",
    "render",
    "api",
    "workbench",
    "cli",
]
# The folders that are not installed under their own names.
PACKAGES = {"api": "regenpoint", "cli": "regenpoint/_cli"}


def installed_name(path):
    """Return where a file of the checkout lies in the wheel."""
    folder, *rest = path.relative_to(ROOT).parts
    package = PACKAGES.get(folder, f"regenpoint/{folder}")
    return "/".join([package, *rest])


def module_name(path):
    return installed_name(path).removesuffix(".py").removesuffix("/__init__").replace("/", ".")


FILES = {module_name(path): path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}


def syntax_nodes(module, kind):
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def imports(module):
    """Return the project's modules that a module imports from, without the package itself, which loads nothing."""
    imported = set()
    for statement in syntax_nodes(module, ast.ImportFrom):
        for alias in statement.names:
            submodule = f"{statement.module}.{alias.name}"
            imported.add(submodule if submodule in FILES else statement.module)
    return (imported & set(FILES)) - {"regenpoint"}


def layer(module):
    if module == "regenpoint.__main__":
        # Python wants it in the package's own folder, but it is the command.
        return LAYERS.index("cli")
    return LAYERS.index(FILES[module].relative_to(ROOT).parts[0])


def test_imports_point_to_earlier_layers_and_never_in_a_circle():
    graph = {module: imports(module) for module in FILES}
    upward = [(module, other) for module in graph for other in graph[module] if layer(other) > layer(module)]
    assert upward == []
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(FILES)


def test_the_simulator_imports_nothing_of_the_exact_solvers():
    used = set()
    for module in FILES:
        if ".simulation" in module:
            used |= {other.split(".")[2] for other in imports(module) if ".solver." in other}
    assert used == {"accuracy", "settings", "simulation", "timing"}


def test_no_text_is_ever_evaluated():
    for module in FILES:
        called = [call.func for call in syntax_nodes(module, ast.Call)]
        names = {function.id for function in called if isinstance(function, ast.Name)}
        names |= {function.attr for function in called if isinstance(function, ast.Attribute)}
        assert not names & {"eval", "exec", "sympify", "parse_expr", "lambdify", "system", "Popen"}, module


def test_solving_loads_no_heavy_library():
    script = "import sys, regenpoint; regenpoint.load(sys.argv[1]).solve(); print(*sys.modules)"
    command = [sys.executable, "-c", script, EXAMPLES / "two_repairmen.rel"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"aiohttp", "sympy", "matplotlib", "networkx", "scipy.stats", "scipy.optimize", "pandas"} & set(loaded)


def test_the_public_surface():
    assert all(getattr(regenpoint, name) for name in regenpoint.__all__)
    assert [name for name in dir(regenpoint.Model) if not name.startswith("_")] == [
        "breakeven",
        "cuts",
        "draw",
        "equations",
        "estimate",
        "export",
        "formula",
        "fuzzy",
        "graph",
        "importance",
        "optimize",
        "replace",
        "report",
        "sensitivity",
        "solve",
        "study",
        "sweep",
        "title",
        "transient",
        "uncertainty",
        "verify",
        "warnings",
    ]


@pytest.mark.parametrize(
    "module", [module for module, path in FILES.items() if ">>>" in path.read_text(encoding="utf-8")]
)
def test_doctests(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.testmod(importlib.import_module(module)).failed == 0


def public_functions():
    """Return the package's functions and the methods of Model."""
    methods = [getattr(regenpoint.Model, name) for name in dir(regenpoint.Model) if not name.startswith("_")]
    return [regenpoint.load, regenpoint.loads, regenpoint.library, *filter(inspect.isfunction, methods)]


@pytest.mark.parametrize("function", public_functions())
def test_help_explains_every_parameter_and_gives_an_example(function):
    prose, _, example = inspect.getdoc(function).partition("\nExamples\n")
    explained = set()
    for line in prose.splitlines():
        explained.update(line.partition(" : ")[0].split(", "))
    assert set(inspect.signature(function).parameters) - {"self"} <= explained
    assert ">>>" in example


def test_the_wheel_holds_every_file_and_claims_one_name(tmp_path):
    for name in [*LAYERS, "examples"]:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    sources = [path for name in LAYERS for path in (ROOT / name).rglob("*.*") if "__pycache__" not in path.parts]
    expected = {installed_name(path) for path in [*sources, *EXAMPLES.glob("*.rel")]}

    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", tmp_path]
    subprocess.run(command, capture_output=True, check=True)
    [wheel] = tmp_path.glob("dist/*.whl")
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == expected


@pytest.mark.parametrize(
    ("module", "name", "home"),
    [("regenpoint", "load", "api/_model.py"), ("regenpoint.solver.methods", "METHODS", "solver/methods.py")],
)
def test_an_editor_finds_definitions_after_the_quick_start(module, name, home, tmp_path):
    script = jedi.Script(f"from {module} import {name}\n{name}", project=jedi.Project(tmp_path))
    [definition] = script.goto(2, 1, follow_imports=True)
    assert definition.module_path.read_bytes() == (ROOT / home).read_bytes()
    assert name in definition.get_line_code()

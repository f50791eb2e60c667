"""The rules of the house, which docs/contributing.md explains."""

import ast
import doctest
import importlib
import inspect
import re
from dataclasses import dataclass
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import derive

ROOT = Path(__file__).parent.parent
ORDER = "language algebra logic model chain solve forms process kernels study audit report interchange api cli"
PACKAGES = ORDER.split()
SHARED = {"derive.errors", "derive.limits", "derive.progress", "derive.files"}
HEAVY = {"sympy", "scipy", "numpy", "mpmath", "flint", "matplotlib", "jinja2", "lark", "rich", "click", "distributed"}
HEAVY |= {"openpyxl"}
# One exists only on some systems. The other is the whole referee, which takes as long to load as NumPy does.
ON_DEMAND = {"resource", "derive.api.audits"}
KINDS = re.compile(r"(?i)unbounded(_?chain)?|is_endless|finite_chain|(finite|birth_?death)_?process")

PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("derive", "codegen")
    for path in sorted((ROOT / package).rglob("*.py"))
}


@dataclass(frozen=True)
class Import:
    """`when` is "top", "function" or "types". A library is known by its first name."""

    module: str
    when: str


@cache
def syntax(module):
    return ast.parse(PATHS[module].read_text(encoding="utf-8"))


@cache
def nodes(module):
    return list(ast.walk(syntax(module)))


def imports_in(node, when="top"):
    if isinstance(node, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), "imports are absolute"
        for alias in node.names:
            name = alias.name if isinstance(node, ast.Import) else f"{node.module}.{alias.name}"
            while "." in name and name not in PATHS:
                name = name.rpartition(".")[0]
            yield Import(name, when)
    elif isinstance(node, ast.FunctionDef):
        when = "function"
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        when = "types"
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from imports_in(child, when)


@cache
def imports(module):
    return set(imports_in(syntax(module)))


def package_of(module):
    return module.split(".")[1] if module.startswith("derive.") else ""


def modules_of(packages):
    return [module for module in PATHS if package_of(module) in packages]


def test_every_kind_of_import_is_seen():
    source = (
        "import numpy.linalg\nif TYPE_CHECKING:\n from derive.api import Model\ndef f():\n from derive import files"
    )
    assert list(imports_in(ast.parse(source))) == [
        Import("numpy", "top"),
        Import("derive.api", "types"),
        Import("derive.files", "function"),
    ]


def test_there_is_no_import_cycle():
    try:
        TopologicalSorter({module: {item.module for item in imports(module)} - {module} for module in PATHS}).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_packages_import_one_way():
    assert {package_of(module) for module in PATHS if module not in SHARED} == {*PACKAGES, "", "__main__"}
    upwards = [
        (module, item.module)
        for rank, package in enumerate(PACKAGES)
        for module in modules_of([package])
        for item in imports(module)
        if package_of(item.module) in PACKAGES[rank + 1 :]
    ]
    assert upwards == []
    assert not [module for module in SHARED for item in imports(module) if package_of(item.module) in PACKAGES]
    codegen = [module for module in PATHS if module.startswith("codegen")]
    assert not [module for module in codegen for item in imports(module) if item.module.startswith("derive")]


def test_the_command_calls_only_the_api():
    ours = {(module, item.module) for module in modules_of(["cli"]) for item in imports(module) if item.module in PATHS}
    allowed = {"derive", *SHARED, *modules_of(["api", "cli"])}
    assert [(module, other) for module, other in ours if other not in allowed] == []
    attributes = [n for module in modules_of(["cli"]) for n in nodes(module) if isinstance(n, ast.Attribute)]
    assert [node.attr for node in attributes if re.match("_[a-z]", node.attr)] == []


@cache
def libraries_loaded_by(module):
    """The heavy libraries that are there once a module has been imported."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += [item.module for item in imports(name) if item.when == "top"] if name in PATHS else []
    return seen & HEAVY


def test_an_import_in_a_function_is_for_a_heavy_library():
    """It must put off a library that the module does not load anyway."""
    needless = [
        f"{module} imports {item.module}"
        for module in PATHS
        for item in imports(module)
        if item.when == "function" and item.module not in (*HEAVY, *ON_DEMAND)
        if libraries_loaded_by(item.module) <= libraries_loaded_by(module)
    ]
    assert not needless, "\n".join(sorted(needless))


def test_no_solver_reads_the_values_that_all_starts_share():
    """They are not the start of a model that has several. `Scope.starts` has all, and `Scope.initial` refuses."""
    for module in modules_of(PACKAGES[PACKAGES.index("model") + 1 : PACKAGES.index("report")]):
        read = (ast.unparse(node) for node in nodes(module) if getattr(node, "attr", None) == "initial")
        assert not any(text.endswith("definition.initial") for text in read), module


def test_nothing_above_the_face_asks_for_the_kind():
    kinds = set(modules_of(["process"])) - {
        f"derive.process.{name}" for name in ("face", "kinds", "general", "generating", "timed")
    }
    asking = set()
    for module in modules_of(PACKAGES[PACKAGES.index("process") + 1 :]):
        asking |= {f"{module} imports {item.module}" for item in imports(module) if item.module in kinds}
        names = (getattr(node, key, None) for node in nodes(module) for key in ("id", "attr", "name"))
        asking |= {f"{module} has {name}" for name in names if name and KINDS.fullmatch(name)}
    assert not asking, "\n".join(sorted(asking))


def test_the_manual_names_only_files_that_exist():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    pattern = r"`((?:derive|codegen|tests|tools|benchmarks)/[\w./-]*)`"
    named = {path for page in pages for path in re.findall(pattern, page.read_text("utf-8"))}
    assert len(named) > 10
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_sympys_parsers_and_eval_are_never_called():
    for module in PATHS:
        calls = [node.func for node in nodes(module) if isinstance(node, ast.Call)]
        names = {getattr(function, "attr", getattr(function, "id", "")) for function in calls}
        assert not names & {"eval", "sympify", "parse_expr"}, module


def test_the_public_api_has_real_types():
    functions = [getattr(derive, name) for name in derive.__all__ if inspect.isfunction(getattr(derive, name))]
    for owner in (derive.Model, derive.Chain):
        assert owner.__bases__ == (object,)
        functions += [method for name, method in inspect.getmembers(owner, inspect.isroutine) if name[0] != "_"]
    results = {f.__qualname__: f.__annotations__["return"] for f in functions if hasattr(f, "__qualname__")}
    assert len(results) > 20
    assert [name for name, result in results.items() if re.search(r"\bAny\b", str(result))] == []


@pytest.mark.parametrize("module", [module for module, path in PATHS.items() if ">>> " in path.read_text("utf-8")])
def test_docstring_examples_run(module):
    failed, attempted = doctest.testmod(importlib.import_module(module), extraglobs={"derive": derive})
    assert (failed, attempted > 0) == (0, True)

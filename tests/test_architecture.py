import ast
import doctest
from pathlib import Path

import derive
import derive.api.model

ROOT = Path(__file__).parent.parent
STAGES = [
    "language",
    "algebra",
    "logic",
    "model",
    "chain",
    "solve",
    "forms",
    "process",
    "kernels",
    "study",
    "audit",
    "report",
    "interchange",
    "api",
    "cli",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_one_way():
    for rank, stage in enumerate(STAGES):
        for path in (ROOT / "derive" / stage).rglob("*.py"):
            assert not [
                name for name in imports(path) if name[0] == "derive" and set(name[1:2]) & set(STAGES[rank + 1 :])
            ], path
    assert not [path for path in (ROOT / "codegen").glob("*.py") if any(name[0] == "derive" for name in imports(path))]


def test_sympys_parsers_and_eval_are_never_called():
    for path in [*(ROOT / "derive").rglob("*.py"), *(ROOT / "codegen").glob("*.py")]:
        calls = [node.func for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call)]
        assert not {getattr(f, "attr", getattr(f, "id", "")) for f in calls} & {"eval", "sympify", "parse_expr"}, path


def test_the_public_names_exist_and_their_examples_run():
    assert all(callable(getattr(derive, name)) for name in derive.__all__)
    for module in (derive, derive.api.model):
        failed, attempted = doctest.testmod(module)
        assert (failed, attempted > 0) == (0, True)

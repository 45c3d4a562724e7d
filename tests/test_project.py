"""The shape of the code, and that the documentation and the examples run."""

import ast
import importlib.util
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, cases, run

import spacegroups
import symrpa

LAYERS = [
    "errors",
    "numerics",
    "result",
    "machine",
    "entries",
    "blocks",
    "units",
    "melt",
    "samples",
    "titles",
    "parameters",
    "cell",
    "kernels",
    "scft",
    "resolution",
    "structures",
    "response",
    "zone",
    "observables",
    "boundaries",
    "landscape",
    "maps.diagram",
    "maps.table",
    "plot",
    "pages",
    "io",
    "maps",
    "cli",
    "__main__",
    "__init__",
]


def layer_of(module):
    """The results of maps are drawn and stored, so they come before the work that stores them."""
    return module if module in LAYERS else module.split(".")[0]


def imports(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield importlib.util.resolve_name("." * node.level + (node.module or ""), package), node.col_offset > 0
        elif isinstance(node, ast.Import):
            yield from ((alias.name, node.col_offset > 0) for alias in node.names)


def test_imports_point_one_way():
    for path in (ROOT / "symrpa").rglob("*.py"):
        layer = layer_of(".".join(path.relative_to(ROOT / "symrpa").with_suffix("").parts))
        for name, lazy in imports(path):
            top, _, inner = name.partition(".")
            assert top not in ("numba", "llvmlite") or layer == "kernels", path
            assert top != "spacegroups" or not inner, path
            if top == "symrpa" and inner and not (lazy and layer == "result"):  # .plot() and .save()
                assert LAYERS.index(layer_of(inner)) <= LAYERS.index(layer), f"{path} imports {name}"
    for path in (ROOT / "spacegroups").glob("*.py"):
        assert not {name.split(".")[0] for name, _ in imports(path)} & {"symrpa", "numba"}


def test_every_public_name_is_documented():
    for package, page in ((symrpa, "reference"), (spacegroups, "spacegroups")):
        text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
        for name in package.__all__:
            assert getattr(package, name).__doc__ and re.search(f"`{name}\\b", text), name


PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(path.name for path in (ROOT / "examples").glob("*.toml"))


@pytest.mark.parametrize("page", cases(PAGES, slow=["docs/tutorial.md"]))
def test_the_docs(page, capsys):
    """Blocks marked python, sh or toml run in order, and links lead somewhere. Slow commands are marked as text."""
    text, namespace = (ROOT / page).read_text(encoding="utf-8"), {}
    shutil.copytree(ROOT / "examples", "examples")
    for language, code in re.findall(r"```(python|sh|toml)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, namespace)
        elif language == "toml":
            Path("melt.toml").write_text(code, encoding="utf-8")
            assert symrpa.read_job("melt.toml").solve(tol=0.1).ordered
        for line in code.splitlines() if language == "sh" else ():
            status, _, err = run(capsys, "", *shlex.split(line, comments=True)[1:])
            assert status == 0, err
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert ((ROOT / page).parent / link).exists(), link


@pytest.mark.parametrize("name", cases(EXAMPLES, slow=["blend.toml"]))
def test_the_example_jobs(name, capsys):
    (line,) = re.findall(r"#   symrpa (.*)", (ROOT / "examples" / name).read_text(encoding="utf-8"))
    shutil.copytree(ROOT / "examples", "examples")
    status, out, err = run(capsys, line)
    assert status == 0 and "UNSTABLE" not in out and "UNRESOLVED" not in out, err


@pytest.mark.slow
def test_the_quick_parts_of_the_paper():
    command = [sys.executable, ROOT / "examples/paper.py", ".", "contour_step", "toward_lamellae"]
    assert "f = 0.4284" in subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    assert Path("contour-step.png").exists()

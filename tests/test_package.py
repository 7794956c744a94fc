import ast
import re

import pytest

import tal_deepxde as tal

from .helpers import ROOT, python

FORBIDDEN = {
    "training": {"suite", "solutions"},
    "analysis": {"suite", "solutions"},
    "nn": {"suite", "solutions", "training", "analysis"},
    "optimizers": {"suite", "solutions", "training", "analysis"},
    "mesh": {"suite", "solutions", "training", "analysis", "nn", "backend"},
    "solutions": {"suite", "training", "analysis", "nn", "backend"},
}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_point_one_way(package):
    """So training cannot see a reference solution."""
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "tal_deepxde" / package).glob("*.py")]
    modules = {n.module or "" for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)}
    assert modules and not {module.split(".")[0] for module in modules} & FORBIDDEN[package]


def test_every_export_exists_and_is_documented():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert all(getattr(tal, name).__doc__ and f"`{name}" in page for name in tal.__all__)


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_another_backend_is_told_how_to_switch():
    stderr = python("-c", "import tal_deepxde as tal; tal.solve", DDE_BACKEND="pytorch").stderr
    assert "'pytorch' is selected" in stderr and "DDE_BACKEND=tensorflow" in stderr


def test_the_installed_copy_of_the_papers_table_is_current():
    ours = ROOT / "tal_deepxde/suite/paper_errors.csv"
    assert ours.read_bytes() == (ROOT / "references/paper/errors.csv").read_bytes()

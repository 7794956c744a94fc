import ast
import re

import pytest

import tal_deepxde as tal

from .helpers import ROOT

PACKAGE = ROOT / "tal_deepxde"
# A part imports only from the lines above its own.
LAYERS = [
    "errors jets parallel",
    "files",
    "backend",
    "geometry",
    "mesh",
    "sampling",
    "problem",
    "nn optimizers",
    "training",
    "settings",
    "estimation",
    "quantities",
    "adaptivity",
    "inverse",
    "analysis",
    "plotting",
    "storage",
    "solver",
    "solutions",
    "suite",
    "pytest_plugin",
    "__init__ __main__",
]
SUITE_LAYERS = ["__init__ benchmark machine", "registry", "problems", "methods seeding", "tracking"]
SUITE_LAYERS += ["reporting options watching", "runner", "worker", "cluster", "sweep studies", "cli"]


def imports(path):
    """The full name of everything that a file imports when it runs, inside functions too."""
    package = path.relative_to(ROOT).parts[:-1]
    tree = ast.parse(path.read_text(encoding="utf-8"))
    tree.body = [node for node in tree.body if getattr(getattr(node, "test", None), "id", "") != "TYPE_CHECKING"]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield from ((*base, *filter(None, (node.module or "").split(".")), alias.name) for alias in node.names)


def importers(wanted):
    return {path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py") if any(map(wanted, imports(path)))}


@pytest.mark.parametrize(("folder", "layers"), [(PACKAGE, LAYERS), (PACKAGE / "suite", SUITE_LAYERS)])
def test_imports_point_one_way(folder, layers):
    """So training cannot see a reference solution."""
    level = {name: index for index, line in enumerate(layers) for name in line.split()}
    prefix, checked = folder.relative_to(ROOT).parts, 0
    for path in folder.rglob("*.py"):
        own = path.relative_to(folder).parts[0].removesuffix(".py")
        for other in {name[len(prefix)] for name in imports(path) if name[: len(prefix)] == prefix}:
            assert other in (own, "__version__") or level[other] < level[own], f"{path} imports {other}"
            checked += 1
    assert checked > 20


def test_only_the_backend_imports_a_framework():
    for folder, names in {"tensorflow": ("tensorflow", "keras"), "pytorch": ("torch",)}.items():
        assert {path.rpartition("/")[0] for path in importers(lambda name, own=names: name[0] in own)} == {
            f"backend/{folder}"
        }
    outside = {path for path in importers(lambda name: name[-1] == "tf") if not path.startswith("backend/")}
    assert outside == {"optimizers/soap.py", "suite/studies/step.py"}  # a Keras optimizer, and a stock Keras network


def test_any_stands_only_at_the_border_with_the_frameworks():
    """mypy's own rule against it also forbids a plain `np.ndarray`. The error estimators' insides are exempt."""
    pattern = re.compile(r"typing import .*\bAny\b|typing\.Any|Callable\[\.\.\.")
    users = {path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py") if pattern.search(path.read_text("utf-8"))}
    assert {path.parts[0] for path in users} == {"backend", "estimation"}


def test_every_export_exists_and_is_documented():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert all(getattr(tal, name).__doc__ and f"`{name}" in page for name in tal.__all__)
    generated = re.findall(r":: (\w+)$", (ROOT / "docs/reference.rst").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(tal.__all__) <= set(generated)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "CHANGELOG.md", *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"


def test_the_installed_copy_of_the_papers_table_is_current():
    ours = ROOT / "tal_deepxde/suite/tracking/paper_errors.csv"
    assert ours.read_bytes() == (ROOT / "references/paper/errors.csv").read_bytes()

"""The code that made a result: a digest of each package that the run loaded, and the method's commit."""

import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from .. import machine, registry
from ..benchmark import Run
from .schema import Code, Source

OURS = __name__.partition(".")[0]  # the name of this package
# The files of a package that its digest covers.
_CODE_AND_SETTINGS = (".py", ".so", ".pyd", ".json", ".toml", ".yaml", ".yml", ".ini", ".cfg", ".txt")
_NOT_ITS_OWN = (".", "__pycache__", "site-packages")  # how the folders that it leaves out begin
# The packages that are known by their version, if they are installed.
_LIBRARIES = {module for modules in machine.LIBRARIES.values() for module in modules}


def package_of(kind: str, name: str) -> str:
    """The top-level package or module that holds a problem or a method."""
    return registry.module_of(kind, name).partition(".")[0]


def locations(package: str) -> list[Path]:
    """A package's folders or its one file, or nothing if it cannot be found. It is not imported."""
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or [spec.origin or "built-in"]
    return [Path(place) for place in places if os.path.exists(place)]


def _is_installed(package: str) -> bool:
    """Whether a package is a copy in the environment, and not a folder that somebody works in."""
    return all({"site-packages", "dist-packages"} & set(place.parts) for place in locations(package))


def _files(place: Path) -> Iterator[Path]:
    """A package's code and settings, without any results that were written into it."""
    if place.is_file():
        yield place
    for folder, subfolders, names in os.walk(place):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith(_NOT_ITS_OWN))
        wanted = [name for name in names if name.endswith(_CODE_AND_SETTINGS) and not name.startswith(".")]
        yield from (Path(folder, name) for name in sorted(wanted) if name != "result.json")


def _digest(places: Iterable[Path]) -> str:
    """A short hash of the names and contents of a package's files, whichever line endings they have."""
    digest = hashlib.sha256()
    for place in places:
        for path in _files(place):
            digest.update(path.relative_to(place).as_posix().encode())
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def on_disk(name: str) -> str:
    """The entry of a `Code` for this name, as a new process would have it."""
    if name == "backend":
        return machine.backend()
    if name in _LIBRARIES and _is_installed(name):
        version = machine.version_of(name)
        if version:
            return version
    places = locations(name)
    return _digest(places) if places else "not found"


# A process goes on running the code that it has imported, even if the files are edited meanwhile.
_as_first_seen = cache(on_disk)


def own_code(run: Run) -> Code:
    """The digests of our package, the problem's and the method's. Call it before the last two are imported."""
    packages = [OURS, package_of("problem", run.problem), package_of("method", run.method)]
    return {package: _as_first_seen(package) for package in packages}


def loaded_packages() -> set[str]:
    """The top-level packages that this process has imported, without Python's own."""
    names = {name for name in list(sys.modules) if "." not in name and not name.startswith("__")}
    return {name for name in names - sys.stdlib_module_names if not name.startswith("_sysconfig") and locations(name)}


def loaded_code(run: Run, loaded_by_the_suite: set[str]) -> Code:
    """`own_code`, the numerical libraries, and every other package that the problem or the method may have imported."""
    others = [name for name in loaded_packages() if name not in loaded_by_the_suite or not _is_installed(name)]
    names = ["backend", *machine.LIBRARIES[machine.backend()], *sorted(others)]
    return own_code(run) | {name: _as_first_seen(name) for name in names}


def differences(code: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    """The names that both have, with different entries."""
    return [name for name in code if name in other and code[name] != other[name]]


def edited_here(code: Mapping[str, str]) -> list[str]:
    """The packages of another machine's code that somebody works on here, and whose files here are not the same."""
    return [name for name, digest in code.items() if not _is_installed(name) and on_disk(name) != digest]


def _git(folder: Path, *arguments: str) -> str:
    """What git prints. That is nothing outside a repository, and where git is not installed."""
    try:
        done = subprocess.run(["git", "-C", str(folder), *arguments], capture_output=True, stdin=subprocess.DEVNULL)
    except OSError:
        return ""
    return "" if done.returncode else os.fsdecode(done.stdout).strip()


def _commit(place: Path) -> Source:
    """The commit that is checked out, if the repository tracks this file or folder."""
    folder = place if place.is_dir() else place.parent
    if not _git(folder, "ls-files", "--", str(place)):
        return {}
    commit, _, date = _git(folder, "show", "--no-show-signature", "-s", "--format=%H %cI").partition(" ")
    if not commit:
        return {}
    changes = _git(folder, "status", "--porcelain", "--untracked-files=no", "--", str(place), ":/*.py")
    return {
        "commit": commit,
        "committed": date,
        "ancestors": int(_git(folder, "rev-list", "--count", "HEAD")),
        "modified": bool(changes),
    }


def _commit_of_installed(distribution: str, place: Path) -> Source:
    """The commit that an installed package came from, as pip has noted it (PEP 610).

    If it came from a folder, that folder's commit counts while it has the same Python code.
    """
    origin = json.loads(metadata.distribution(distribution).read_text("direct_url.json") or "{}")
    if "vcs_info" in origin:
        return {"commit": origin["vcs_info"]["commit_id"], "modified": False}
    if "dir_info" not in origin:
        return {}

    def python_code(root: Path) -> list[bytes]:
        return [path.read_bytes() for path in _files(root) if path.suffix == ".py"]

    project = Path(url2pathname(urlsplit(origin["url"]).path))
    for original in (project / place.name, project / "src" / place.name):
        if python_code(original) == python_code(place):
            return _commit(original)
    return {}


@cache
def origin_of(package: str) -> Source:
    """What the environment and git say of a package. As with the digests, the first answer holds for a process."""
    distribution = "tal-deepxde" if package == OURS else metadata.packages_distributions().get(package, [package])[0]
    version = machine.version_of(distribution)
    origin: Source = {"version": version} if version else {}
    places = locations(package)
    if places and not _is_installed(package):
        origin.update(_commit(places[0]))
    elif places and version:
        origin.update(_commit_of_installed(distribution, places[0]))
    return origin


def source(package: str) -> Source:
    """Where a method's package came from: its name and, where they are known, its version and its commit."""
    known: Source = {"package": package}
    known.update(origin_of(package))
    loaded_version = getattr(sys.modules.get(package), "__version__", None)
    if loaded_version:
        known["version"] = str(loaded_version)
    return known

"""The names of the suite's problems, methods, presets and studies, and the objects that they stand for.

A name maps to a target, the text `module:attribute`. So names can be listed and checked without loading DeepXDE or a
framework. Only `find` imports a target. The argument `kind` is "problem" or "method" throughout.
"""

import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Literal, overload

from ..errors import SetupError, require_choice, require_count, require_positive
from .benchmark import Method, Run
from .benchmark import Problem as Benchmark

PRESETS = ("fast", "paper", "smoke")
STUDIES = (
    "mechanism",
    "ablation",
    "cost",
    "variance",
    "bound",
    "ingredients",
    "coordinate",
    "step",
    "readme",
    "estimate",
    "steady-estimate",
    "error-bars",
    "noise",
    "break-even",
    "time-to-accuracy",
)

# The problems' names, by the module of `problems` that defines them.
PAPER_PROBLEMS = ("burgers-stationary", "burgers-moving", "sod", "lax", "burgers-2d")
_TEXTBOOK = (
    "long-burgers",
    "many-shocks",
    "square-wave",
    "shu-osher",
    "blast",
    "round-dam",
    "riemann-2d",
    "buckley-2d",
    "longer-burgers",
)
_EVERYDAY = ("channel", "flood-wave", "water-flood", "chromatography", "infiltration")
_AWKWARD = ("solitons", "damp-paper", "melting", "log-fisher", "dry-bed", "wall")
_AS_WRITTEN = (
    "inviscid-sod",
    "inviscid-lax",
    "inviscid-burgers",
    "inviscid-dam",
    "inviscid-flood",
    "green-light",
    "primitive",
    "string",
    "heat",
)
_STEADY = ("pipe", "hemker", "corner", "cavity", "ramp", "reflection", "bow")
_SMOOTH = ("poisson", "helmholtz", "kovasznay", "beam", "oscillator")
_SHAPES = ("pillar", "front-3d", "explosion", "weld")
_FAMILIES = ("peclet", "sines", "tubes", "ramps")
_COLUMN = ("column", "column-correlated")
_INVERSE = ("identify", "traffic", "gamma", "identify-0", "identify-5", "identify-10")

# A group's name stands for its problems, wherever a command takes those.
GROUPS = {
    "pinnacle": (
        "burgers1d",
        "poisson2d-c",
        "poisson3d-cg",
        "heat2d-ms",
        "heat2d-cg",
        "heat2d-lt",
        "ns2d-lt",
        "wave1d",
        "gray-scott",
        "ks",
        "poisson-nd",
        "poisson-inv",
    )
}

_LARGEST_SEED = 2**31 - 1  # the largest signed integer of 32 bits


def _problem_targets(module: str, names: Iterable[str]) -> dict[str, str]:
    """The targets of problems whose benchmarks are constants of one module: "long-burgers" is `LONG_BURGERS`."""
    return {name: f"problems.{module}:{name.upper().replace('-', '_')}" for name in names}


# The targets, relative to this package.
_BUILT_IN = {
    "problem": {
        **_problem_targets("paper", PAPER_PROBLEMS),
        **_problem_targets("on_boxes", _TEXTBOOK + _EVERYDAY + _AWKWARD + _AS_WRITTEN),
        **_problem_targets("on_shapes", _STEADY + _SMOOTH + _SHAPES),
        **_problem_targets("families", _FAMILIES),
        **_problem_targets("column", _COLUMN),
        **_problem_targets("inverse", _INVERSE),
        **_problem_targets("pinnacle_grids", GROUPS["pinnacle"]),
    },
    "method": {
        "tal": "methods.ablations:tal",
        "tal-paper-viscosity": "methods.ablations:tal_paper_viscosity",
        "vanilla": "methods.ablations:vanilla",
        "vanilla-coarse": "methods.ablations:vanilla_coarse",
        "vc": "methods.ablations:vc",
        "as-vc": "methods.ablations:as_vc",
        "deepxde": "methods.stock:deepxde",
        "deepxde-rar": "methods.stock:deepxde_rar",
        "finite-volume": "methods.classical:finite_volume",
    },
}


@cache
def targets(kind: str) -> dict[str, str]:
    """The target of every registered name: the built-in ones, and then those of installed packages.

    A package lists its own in the entry-point group `tal_deepxde.problems` or `tal_deepxde.methods`. It cannot take
    over a built-in name.
    """
    built_in = {name: f"{__package__}.{target}" for name, target in _BUILT_IN[kind].items()}
    entries = entry_points(group=f"tal_deepxde.{kind}s")
    installed = {entry.name: entry.value for entry in entries if entry.name not in built_in}
    return built_in | installed


def problems_in(names: Iterable[str]) -> list[str]:
    """The names, with each group's replaced by those of its problems."""
    return [problem for name in names for problem in GROUPS.get(name, [name])]


def module_of(kind: str, name: str) -> str:
    """The name of the module that holds a problem or a method. The module is not imported."""
    target = targets(kind).get(name, name)
    return target.partition(":")[0]


@overload
def find(kind: Literal["problem"], name: str) -> Benchmark: ...
@overload
def find(kind: Literal["method"], name: str) -> Method: ...
@overload
def find(kind: str, name: str) -> object: ...
def find(kind: str, name: str) -> object:
    """Import a problem or a method, by its registered name or by `module:attribute`.

    Raises:
        SetupError: If there is no such name, module or attribute.
    """
    if ":" not in name:
        require_choice(kind, name, targets(kind))
        return resolve_name(targets(kind)[name])
    try:
        return resolve_name(name)
    except (ModuleNotFoundError, AttributeError, ValueError) as error:
        raise SetupError(f"Cannot find the {kind} {name!r}: {error}. Put its module on PYTHONPATH.") from error


def _names_in(run: Run) -> list[tuple[str, str]]:
    """The kind and the name of a run's problem, and of its method."""
    return [("problem", run.problem), ("method", run.method)]


def _can_import(package: str) -> bool:
    if not package:
        return False
    return package in sys.modules or find_spec(package) is not None


def require_modules(runs: Iterable[Run]) -> None:
    """Raise `SetupError` if the top-level module of a run's problem or method is missing. Nothing is imported."""
    names: set[tuple[str, str]] = set()
    for run in runs:
        names.update(_names_in(run))
    for kind, name in names:
        package = module_of(kind, name).partition(".")[0]
        if not _can_import(package):
            raise SetupError(f"Cannot find the {kind} {name!r}: there is no module {package!r}. Put it on PYTHONPATH.")


def check(run: Run) -> Run:
    """Return the run, or raise `SetupError` if one of its names is unknown or one of its numbers is out of range."""
    for kind, name in _names_in(run):
        if ":" not in name:
            require_choice(kind, name, targets(kind))
    require_choice("preset", run.preset, PRESETS)
    require_count("The seed", run.seed, 0, _LARGEST_SEED)
    if run.iterations is not None:
        require_count("iterations", run.iterations)
    if run.tolerance is not None:
        require_positive("The tolerance", run.tolerance)
    if run.seconds is not None:
        require_positive("The budget in seconds", run.seconds)
    if run.seconds and run.iterations:
        raise SetupError(f"There are two budgets, {run.iterations} iterations and {run.seconds:g} seconds. Give one.")
    return run

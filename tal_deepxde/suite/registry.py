"""Names of problems, methods, presets and studies. Looking one up does not load TensorFlow."""

import sys
from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import Any

from ..errors import SetupError, require_choice, require_count, require_positive
from .benchmark import Run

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
)
PAPER_PROBLEMS = ("burgers-stationary", "burgers-moving", "sod", "lax", "burgers-2d")
_ON_A_PLANE = "round-dam", "riemann-2d", "buckley-2d"
TEXTBOOK = ("long-burgers", "many-shocks", "square-wave", "shu-osher", "blast", *_ON_A_PLANE)
EVERYDAY = ("channel", "flood-wave", "water-flood", "chromatography", "infiltration")
AWKWARD = ("solitons", "damp-paper", "melting", "log-fisher", "dry-bed", "wall")
INVISCID = ("inviscid-sod", "inviscid-lax", "inviscid-burgers", "inviscid-dam", "inviscid-flood", "green-light")
AS_WRITTEN = (*INVISCID, "primitive", "string", "heat")
STEADY = ("pipe", "hemker", "corner", "cavity", "ramp", "reflection", "bow")
SMOOTH = ("poisson", "helmholtz", "kovasznay", "beam", "oscillator")
SHAPES = ("pillar", "front-3d", "explosion", "weld")
FAMILIES = ("peclet", "sines", "tubes", "ramps")
MEASURED = ("identify", "traffic", "gamma")


def _named(module: str, names: tuple[str, ...]) -> dict[str, str]:
    return {name: f"problems.{module}:{name.upper().replace('-', '_')}" for name in names}


_BUILT_IN = {
    "problem": {
        **_named("paper", PAPER_PROBLEMS),
        **_named("runnable", (*TEXTBOOK, "longer-burgers", *EVERYDAY, *AWKWARD, *AS_WRITTEN)),
        **_named("on_shapes", (*STEADY, *SMOOTH, *SHAPES)),
        **_named("families", FAMILIES),
        **_named("column", ("column", "column-correlated")),
        **_named("measured", (*MEASURED, "identify-0", "identify-5", "identify-10")),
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
    """Ours, then those that installed packages list as `tal_deepxde.problems` or `.methods`."""
    ours = {name: f"{__package__}.{target}" for name, target in _BUILT_IN[kind].items()}
    return ours | {e.name: e.value for e in entry_points(group=f"tal_deepxde.{kind}s") if e.name not in ours}


def module_of(kind: str, name: str) -> str:
    """The module that holds a problem or a method. It is not imported."""
    return targets(kind).get(name, name).partition(":")[0]


def find(kind: str, name: str) -> Any:
    """A problem or a method by its name, or by `module:attribute`."""
    if ":" not in name:
        require_choice(kind, name, targets(kind))
        return resolve_name(targets(kind)[name])
    try:
        return resolve_name(name)
    except (ModuleNotFoundError, AttributeError, ValueError) as error:
        raise SetupError(f"Cannot find the {kind} {name!r}: {error}. Put its module on PYTHONPATH.") from error


def require_modules(runs: Iterable[Run]) -> None:
    """Refuse a mistyped module at once. Nothing is imported."""
    for kind, name in {(kind, getattr(run, kind)) for run in runs for kind in ("problem", "method")}:
        package = module_of(kind, name).partition(".")[0]
        if not package or (package not in sys.modules and find_spec(package) is None):
            raise SetupError(f"Cannot find the {kind} {name!r}: there is no module {package!r}. Put it on PYTHONPATH.")


def check(run: Run) -> Run:
    for kind in ("problem", "method"):
        if ":" not in getattr(run, kind):
            require_choice(kind, getattr(run, kind), targets(kind))
    require_choice("preset", run.preset, PRESETS)
    require_count("The seed", run.seed, 0, 2**31 - 1)
    if run.iterations is not None:
        require_count("iterations", run.iterations)
    if run.tolerance is not None:
        require_positive("The tolerance", run.tolerance)
    if run.seconds is not None:
        require_positive("The budget in seconds", run.seconds)
    if run.seconds and run.iterations:
        raise SetupError(f"There are two budgets, {run.iterations} iterations and {run.seconds:g} seconds. Give one.")
    return run

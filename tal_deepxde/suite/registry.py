"""Names of problems, methods, presets and studies. Looking one up does not load TensorFlow."""

from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from ..errors import SetupError, require_choice, require_count
from .benchmark import Run

PRESETS = ("fast", "paper", "smoke")
STUDIES = ("mechanism", "ablation", "cost", "variance", "bound", "ingredients", "step", "readme", "estimate")
_BUILT_IN = {
    "problem": {
        "burgers-stationary": "problems.paper:BURGERS_STATIONARY",
        "burgers-moving": "problems.paper:BURGERS_MOVING",
        "sod": "problems.paper:SOD",
        "lax": "problems.paper:LAX",
        "burgers-2d": "problems.paper:BURGERS_2D",
    },
    "method": {
        "tal": "methods.ablations:tal",
        "vanilla": "methods.ablations:vanilla",
        "vanilla-coarse": "methods.ablations:vanilla_coarse",
        "vc": "methods.ablations:vc",
        "as-vc": "methods.ablations:as_vc",
        "deepxde": "methods.stock:deepxde",
        "deepxde-rar": "methods.stock:deepxde_rar",
        "finite-volume": "methods.classical:finite_volume",
    },
}
PAPER_PROBLEMS = tuple(_BUILT_IN["problem"])


def targets(kind: str) -> dict[str, str]:
    """Ours, then those that installed packages list as `tal_deepxde.problems` or `.methods`."""
    ours = {name: f"{__package__}.{target}" for name, target in _BUILT_IN[kind].items()}
    return ours | {e.name: e.value for e in entry_points(group=f"tal_deepxde.{kind}s") if e.name not in ours}


def find(kind: str, name: str) -> Any:
    """A problem or a method by its name, or by `module:attribute`."""
    if ":" not in name:
        require_choice(kind, name, targets(kind))
        return resolve_name(targets(kind)[name])
    try:
        return resolve_name(name)
    except (ModuleNotFoundError, AttributeError, ValueError) as error:
        raise SetupError(f"Cannot find the {kind} {name!r}: {error}. Put its module on PYTHONPATH.") from error


def check(run: Run) -> Run:
    for kind in ("problem", "method"):
        if ":" not in getattr(run, kind):
            require_choice(kind, getattr(run, kind), targets(kind))
    require_choice("preset", run.preset, PRESETS)
    require_count("The seed", run.seed, 0, 2**31 - 1)
    if run.iterations is not None:
        require_count("iterations", run.iterations)
    return run

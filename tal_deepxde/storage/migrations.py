"""From what earlier releases stored to today's values."""

from collections.abc import Callable
from typing import Any

from ..mesh import monitors
from ..problem.problem import Problem
from ..settings import Architecture, Fitting, Meshing, Sampling, Settings, Stage, describe

# A field that is added to the settings gets an entry here, with the value that behaves as before it existed.
ADDED_FIELDS: dict[type, dict[str, Any]] = {
    Architecture: {"shrink": (), "onset": 0.0, "scale_features": False, "walls": (), "corners": ()},
    Settings: {"by_noise": False, "ridge": 0.0, "smoothness": 0.0, "corrections": 1, "memory": 0.0},
    Meshing: {"particles": False},
    Fitting: {"target": "mesh"},
    Stage: {"ramp": 0.0, "softness": 0.0},
    Sampling: {
        "early_sides": 1.0,
        "largest_cell": 1.0,
        "volumes": 0,
        "least_slope_weight": 1.0,
        "emphasis": (),
        "most_fixed": 0,
    },
}


def _made(kind: type, fields: dict[str, Any] | None) -> Any:
    return None if fields is None else kind(**ADDED_FIELDS.get(kind, {}) | fields)


def _monitor(stored: Any, offered: Callable[..., Any] | None) -> Any:
    """A user's own monitor is code, so only its name is stored, and it must be given again."""
    if offered is not None and describe(offered) == stored:
        return offered
    if isinstance(stored, dict) and stored["name"] in ("Arclength", "Compression"):
        return getattr(monitors, stored["name"])(**{key: value for key, value in stored.items() if key != "name"})
    raise LookupError(stored)


def stored_settings(described: dict[str, Any], monitor: Callable[..., Any] | None = None) -> Settings:
    """The inverse of `describe`, for the settings of any release."""
    meshing = described["meshing"]
    parts = {
        "stages": tuple(_made(Stage, stage) for stage in described["stages"]),
        "network": _made(Architecture, described["network"]),
        "coordinate": _made(Architecture, described["coordinate"]),
        "sampling": _made(Sampling, described["sampling"]),
        "meshing": _made(Meshing, meshing and meshing | {"monitor": _monitor(meshing["monitor"], monitor)}),
        "fitting": _made(Fitting, described["fitting"]),
        "periodic": tuple(described["periodic"]),
    }
    return _made(Settings, described | parts)


def migrated_model(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 held one network, at the top level. Versions 1 and 2 kept no viscosity, and had boxes in time.

    Versions 1 to 3 kept no diagnosis.
    """
    if content["format_version"] == 1:
        content = content | {"windows": [content], "windowed": False, "spread": None}
    for box in (window["box"] for window in content["windows"]):
        box |= {"time": len(box["lower"]) - 1, "parameters": [], "outline": []} | box
    return {"viscosity": None, "diagnosis": None} | content


def migrated_checkpoint(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept the seed and the float type among the settings, and its one pass among the callbacks.

    Versions 1 and 2 know no families, have no fingerprint, and their stages have fixed lengths. Versions 1 to 3
    trained every variable that the problem read, unless the caller listed others.
    """
    if content["format_version"] == 1:
        settings = dict(content["settings"])
        moved = {key: settings.pop(key) for key in ("seed", "dtype")}
        content = content | moved | {"settings": settings, "default": None, "scales": None, "start": None}
        continuation, *others = content["callbacks"]
        content |= {"continuation": continuation, "callbacks": others, "course": None, "one_pass": True}
    for outcome in content["course"]["outcomes"] if content["course"] else ():
        outcome.pop("converged", None)  # It told two recipes apart.
    earlier = {"fingerprint": None, "converging": False, "trains_variables": True}
    return earlier | {"families": content["format_version"] > 2} | content


def read_otherwise(problem: Problem, version: int) -> bool:
    """Whether the release that wrote a checkpoint of this version may have drawn other points for the same problem.

    Up to version 3, points could be missing from an outline, from a set of readings and from the user's own, and
    auxiliary variables had no derivatives. The problem's fingerprint then differs, though the script is the same.
    """
    data, regions = problem.data, [region for condition in problem.conditions for region in condition.regions]
    return version < 4 and bool(
        not problem.domain.is_box
        or problem.auxiliary.differentiated
        or data.exclusions is not None
        or any(region.scattered for region in regions)
        or any(getattr(source, "batch_size", None) for source in data.bcs)
    )

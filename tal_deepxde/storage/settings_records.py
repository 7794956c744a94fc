"""Settings as checkpoints, models and results store them. A baseline's digest is taken of that form too."""

from collections.abc import Mapping
from typing import TypeVar, cast

from ..mesh.monitors import Arclength, Compression
from ..settings import Architecture, Fitting, Meshing, Sampling, Settings, Stage, describe

Record = dict[str, object]
Part = TypeVar("Part")

# The keys that the first release stored for each class.
FIRST_KEYS: dict[type, tuple[str, ...]] = {
    Settings: (
        *("stages", "network", "coordinate", "sampling", "meshing", "fitting", "optimizer"),
        *("initial_weight", "boundary_weight", "data_weight", "scaled", "periodic"),
    ),
    Stage: ("viscosity", "iterations", "refit", "blur"),
    Architecture: ("fourier", "hidden", "branch", "activation", "frequency", "normalize"),
    Sampling: (
        *("interior", "initial", "boundary", "sequence", "measure", "power"),
        *("conservation", "windows", "early", "adapt_initial"),
    ),
    Meshing: ("monitor", "nodes", "levels", "smoothing", "grading", "focus"),
    Fitting: ("optimizer", "iterations", "batch", "fold_weight", "fold_margin"),
}
# The keys that came later, each with the value that behaves as before it existed. A new field needs an entry here.
ADDED_KEYS: dict[type, Record] = {
    Settings: {
        "by_noise": False,
        "ridge": 0.0,
        "smoothness": 0.0,
        "corrections": 1,
        "memory": 0.0,
        "layer_penalty": 0.0,
        "precondition_biases": True,
    },
    Stage: {"ramp": 0.0, "softness": 0.0, "data_factor": 1.0, "warm": False},
    Architecture: {
        "shrink": (),
        "onset": 0.0,
        "scale_features": False,
        "walls": (),
        "corners": (),
        "pulses": (),
        "splits": (),
        "plain": (),
        "interfaces": (),
        "random_features": 0,
    },
    Sampling: {
        "early_sides": 1.0,
        "largest_cell": 1.0,
        "volumes": 0,
        "least_slope_weight": 1.0,
        "emphasis": (),
        "most_fixed": 0,
        "sampler": None,
        "pulses": (),
        "topping_up": 0,
        "self_normalized": True,
    },
    Meshing: {"particles": False, "monitor_refinement": 2, "largest_move": 0.0},
    Fitting: {"target": "mesh"},
}
_REMOVED_KEYS: dict[type, set[str]] = {Fitting: {"carry_over"}}  # Checkpoints up to version 3 have these.
_MONITORS = {"Arclength": Arclength, "Compression": Compression}


class MissingCode(Exception):
    """Stored settings name a function or class of the user's that was not given again. The message says which."""


def _stored(value: object, brief: bool) -> object:
    if isinstance(value, tuple | list):
        return [_stored(item, brief) for item in value]
    for kind in FIRST_KEYS:
        if isinstance(value, kind):
            return _record(value, kind, brief)
    return describe(value)


def _record(part: object, kind: type, brief: bool) -> Record:
    keys = list(FIRST_KEYS[kind])
    keys += [key for key, as_before in ADDED_KEYS[kind].items() if not (brief and getattr(part, key) == as_before)]
    return {key: _stored(getattr(part, key), brief) for key in keys}


def settings_record(settings: Settings) -> Record:
    """The settings with every key, as a checkpoint stores them."""
    return _record(settings, Settings, brief=False)


def brief_settings_record(settings: Settings) -> Record:
    """The settings without the added keys that change nothing. Results hold this, so older baselines know them."""
    return _record(settings, Settings, brief=True)


def architecture_record(architecture: Architecture) -> Record:
    return _record(architecture, Architecture, brief=False)


def _part(kind: type[Part], record: object, **replaced: object) -> Part:
    """One class of the settings from its record of any release, with some values replaced by what they stand for."""
    values = ADDED_KEYS[kind] | cast(Record, record) | replaced
    return kind(**{key: value for key, value in values.items() if key not in _REMOVED_KEYS.get(kind, ())})


def architecture_from(record: object) -> Architecture:
    return _part(Architecture, record)


def _meshing_from(record: object, offered: Meshing | None) -> Meshing:
    stored = cast(Record, record)["monitor"]
    if offered is not None and describe(offered.monitor) == stored:
        return _part(Meshing, record, monitor=offered.monitor)
    if isinstance(stored, Mapping) and stored["name"] in _MONITORS:
        arguments = {key: value for key, value in stored.items() if key != "name"}
        return _part(Meshing, record, monitor=_MONITORS[stored["name"]](**arguments))
    raise MissingCode(f"meshing, whose monitor was {stored}")


def _sampling_from(record: object, offered: Sampling) -> Sampling:
    stored = cast(Record, record).get("sampler")
    if stored is None:
        return _part(Sampling, record)
    if describe(offered.sampler) != stored:
        raise MissingCode(f"sampling, whose sampler was {stored}")
    return _part(Sampling, record, sampler=offered.sampler)


def settings_from(record: Record, offered: Settings) -> Settings:
    """The inverse of `settings_record`, for any release.

    Args:
        offered: The settings of the present call. A user's own monitor or sampler is code, of which only the name is
            stored, so it is taken from these.

    Raises:
        MissingCode: If they lack it.
    """
    return _part(
        Settings,
        record,
        stages=tuple(_part(Stage, stage) for stage in cast(list[Record], record["stages"])),
        network=architecture_from(record["network"]),
        coordinate=None if record["coordinate"] is None else architecture_from(record["coordinate"]),
        sampling=_sampling_from(record["sampling"], offered.sampling),
        meshing=None if record["meshing"] is None else _meshing_from(record["meshing"], offered.meshing),
        fitting=_part(Fitting, record["fitting"]),
        periodic=tuple(cast(list[int], record["periodic"])),
    )

"""Going on from a checkpoint, under the settings that it stores, unless it is from another run."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..backend import dde, variables
from ..errors import SetupError, StorageError
from ..files import PathLike
from ..optimizers.state import set_state
from ..settings import Settings, describe
from ..storage.archives import read_archive
from ..storage.checkpoints import FILE, VERSION, Checkpoint
from ..storage.fingerprints import TERMS, differences, fingerprint
from ..storage.history import set_history
from ..storage.migrations import migrated_checkpoint, read_otherwise, stored_settings
from .course import Course
from .request import Request


def _another_run(path: Path, differing: Sequence[str]) -> StorageError:
    return StorageError(
        f"{path} is from a run with other {', '.join(dict.fromkeys(differing))}. "
        "Resume with the original ones, or choose another folder."
    )


def stored_run(folder: PathLike | None, resume: bool, request: Request) -> dict[str, Any] | None:
    """The folder's checkpoint, if it has one, whose plan then replaces the request's.

    Settings may differ because the caller changed them, or because a release changed their defaults.
    Only the first is refused, as far as the two can be told apart.
    """
    if resume and folder is None:
        raise SetupError("resume=True needs a checkpoint. Give checkpoint= the folder of the earlier run.")
    if folder is None or not (path := Path(folder) / FILE).exists():
        return None
    if not resume:
        raise StorageError(f"{folder} already holds a checkpoint. Pass resume=True, or choose another folder.")
    asked, given = request.settings, request.given_settings
    usual_dtype = dde.config.default_float() if request.net is None else request.net.dtype
    try:
        content = migrated_checkpoint(read_archive(path, "checkpoint", VERSION))
        stored = stored_settings(content["settings"], asked.meshing.monitor if asked.meshing else None)
    except (KeyError, TypeError, ValueError) as error:
        raise StorageError(f"{path} is damaged ({error!r}). Restore it from a copy, or train again.") from error
    except LookupError as error:
        raise _another_run(path, [f"meshing, whose monitor was {error}"]) from error
    differing = [key for key, value in describe(asked).items() if describe(getattr(stored, key)) != value]
    certain = {
        # Version 1 ignored DeepXDE's own seed.
        "seed": content["seed"] != request.seed and (request.given_seed is not None or content["default"] is not None),
        "dtype": content["dtype"] not in (request.dtype, usual_dtype),
        "viscosity": stored.stages[-1].viscosity != asked.stages[-1].viscosity and request.viscosity.origin != "added",
        "iterations": request.iterations not in (None, None if content["converging"] else stored.iterations),
        "stages": isinstance(given, Settings) and "stages" in differing,
        "optimizer": "optimizer" in differing,
        "coordinate": (stored.coordinate is None) != (asked.coordinate is None),
        "meshing": (stored.meshing is None) != (asked.meshing is None),
    }
    refused = [name for name, changed in certain.items() if changed]
    if content["default"] == describe(request.default):
        refused += differing
    if refused:
        raise _another_run(path, refused)
    if differing and given is not None:
        message = f"{path} continues with the {', '.join(differing)} that it stores. A new run would use others."
        warnings.warn(message, stacklevel=3)
    request.settings, request.seed, request.dtype = stored, content["seed"], content["dtype"]
    request.max_work = 0 if content["one_pass"] else request.max_work
    return content


def keeper_of(folder: PathLike, course: Course, callbacks: Sequence[Any], stored: dict[str, Any] | None) -> Checkpoint:
    """The callback that keeps a new course's checkpoint. The course is first brought to what is `stored`."""
    keeper = Checkpoint(folder, course, callbacks)
    keeper.write() if stored is None else _resume(keeper, stored)
    return keeper


def _resume(keeper: Checkpoint, content: dict[str, Any]) -> None:
    model, untouched = keeper.model, keeper.identity["start"]
    if len(content["callbacks"]) != len(keeper.stateful):
        raise _another_run(keeper.path, ["callbacks"])
    comparable = not read_otherwise(model.data.problem, content["format_version"])
    try:
        same = _takes_over(keeper, content)
    except (ValueError, IndexError):  # Other numbers of outputs, conditions or unknowns.
        same, comparable = False, True
    keeper.identity["fingerprint"] = own = fingerprint(model.data)
    differing = differences(own, content["fingerprint"]) if content["fingerprint"] else []
    differing = differing or ([] if same else [TERMS])
    if differing == [TERMS] and not comparable:
        warnings.warn(
            f"{keeper.path} is from an earlier release, which drew other points for such a problem, so it cannot be "
            "told whether the problem is the same. The run goes on, and its verdict is on the problem as it is now.",
            stacklevel=4,
        )
    elif differing:
        keeper.continuation.restore(untouched)
        raise _another_run(keeper.path, differing)
    keeper.identity |= {name: content[name] for name in ("default", "converging")}
    keeper.identity["scales"] = model.data.get_scales()
    model.train_state.step = model.train_state.iteration = content["step"]
    if content["course"] is None:
        keeper.continuation.set_state(content["continuation"])
    else:
        keeper.course.set_state(content["course"])
    for callback, state in zip(keeper.stateful, content["callbacks"], strict=True):
        callback.set_state(state)
    set_state(model.opt, content["optimizer"], [*model.net.trained_weights, *model.external_trainable_variables])
    set_history(model, content["history"])
    for section, seconds in content["seconds"].items():
        model.clock.spent[section] += seconds
    keeper.stages = len(model.data.stages)


def _takes_over(keeper: Checkpoint, content: dict[str, Any]) -> bool:
    """Adopt the stored run's start and scales. False if its problem was another."""
    if content["start"] is None:
        same = _takes_over_version_1(keeper, content)
        keeper.continuation.restore(keeper.identity["start"])
        return same
    keeper.model.data.set_scales(content["scales"])
    keeper.continuation.restore(content["start"])
    keeper.identity["start"], keeper.signature = content["start"], keeper.losses()
    return _close(keeper.signature, content["signature"])


def _takes_over_version_1(keeper: Checkpoint, content: dict[str, Any]) -> bool:
    """Its start follows from the seed and its outputs' scales. Its errors' scales must be inferred."""
    net, data, continuation, state = keeper.model.net, keeper.model.data, keeper.continuation, content["continuation"]
    continuation.restore(state["now"])
    output_scales = [(v, variables.read(v)) for v in (net.offset, net.scale)]
    continuation.restore(keeper.identity["start"])
    for variable, value in output_scales:
        variables.assign(variable, value)
    if data.scaled and net._output_transform is None:  # Then these are the amplitudes.
        data.set_scales(data.get_scales() | {"amplitude": variables.read(net.scale).astype(float)})
    keeper.identity["start"], keeper.signature = continuation.snapshot(), keeper.losses()
    if _close(keeper.signature, content["signature"]):
        return True
    # Either the scales have changed since, or the problem has. Suppose the first: then the scales that
    # give the stored signature must also give the loss that was recorded for the last good state.
    factors = np.sqrt((keeper.signature + 1e-300) / (content["signature"] + 1e-300))
    errors = [part.scale * (factors @ (part.losses > 0)) for part in data.parts]
    data.set_scales(data.get_scales() | {"errors": errors})
    keeper.signature = keeper.losses()
    if state["good"] is None:  # Nothing was trained yet.
        return True
    continuation.restore(state["good"])
    if not state["stages"]:
        continuation.viscosity.assign(continuation.stages[0].viscosity)
        data.smoothing = data.smoothing._replace(blur=continuation.stages[0].blur)
    recorded = state["stages"][-1]["loss"] if state["stages"] else state["record"]["first_loss"]
    return bool(np.isclose(continuation.loss(), recorded, rtol=0.05, atol=1e-9))


def _close(ours: np.ndarray, stored: np.ndarray) -> bool:
    if ours.shape != stored.shape:
        raise ValueError("The numbers of losses differ.")
    return bool(np.allclose(stored, ours, rtol=1e-3, atol=0, equal_nan=True))

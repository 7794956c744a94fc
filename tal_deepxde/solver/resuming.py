"""Going on from a checkpoint, under the settings that it stores, unless it is from another problem or call."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..backend import dde, variables
from ..errors import SetupError, StorageError
from ..files import PathLike
from ..settings import Settings
from ..storage.checkpoints import FILE, Checkpoint, StoredCheckpoint, read_checkpoint
from ..storage.fingerprints import TERMS, differences, fingerprint
from ..storage.migrations import drew_other_points
from ..storage.settings_records import MissingCode, settings_record
from ..training.continuation import ContinuationState
from .request import Plan, Request


def _another_run(path: Path, differing: Sequence[str]) -> StorageError:
    return StorageError(
        f"{path} is from a run with other {', '.join(dict.fromkeys(differing))}. "
        "Resume with the original ones, or choose another folder."
    )


def find_checkpoint(folder: PathLike | None, resume: bool, plan: Plan) -> StoredCheckpoint | None:
    """The checkpoint in the folder, or None if there is none. One that is not to be resumed is never overwritten."""
    if folder is None:
        if resume:
            raise SetupError("resume=True needs a checkpoint. Give checkpoint= the folder of the earlier run.")
        return None
    path = Path(folder) / FILE
    if not path.exists():
        return None
    if not resume:
        raise StorageError(f"{folder} already holds a checkpoint. Pass resume=True, or choose another folder.")
    try:
        return read_checkpoint(path, plan.settings)
    except MissingCode as error:
        raise _another_run(path, [str(error)]) from error


def _changed_by_the_caller(stored: StoredCheckpoint, request: Request, plan: Plan, differing: list[str]) -> list[str]:
    """What differs from the stored run, and cannot be put down to a release with other defaults."""
    identity = stored.identity
    old = identity.settings
    new = plan.settings
    usual_dtype = dde.config.default_float() if request.net is None else request.net.dtype
    changed = {
        # Version 1 ignored DeepXDE's own seed.
        "seed": identity.seed != plan.seed and (request.seed is not None or identity.default is not None),
        "dtype": identity.dtype not in (plan.dtype, usual_dtype),
        "viscosity": old.stages[-1].viscosity != new.stages[-1].viscosity and request.viscosity.origin != "added",
        "iterations": request.iterations is not None and (identity.converging or request.iterations != old.iterations),
        "stages": isinstance(request.settings, Settings) and "stages" in differing,
        "optimizer": "optimizer" in differing,
        "coordinate": (old.coordinate is None) != (new.coordinate is None),
        "meshing": (old.meshing is None) != (new.meshing is None),
        "sampler": (old.sampling.sampler is None) != (new.sampling.sampler is None),
    }
    names = [name for name, is_changed in changed.items() if is_changed]
    same_defaults = identity.default is not None and settings_record(identity.default) == settings_record(plan.default)
    return names + differing if same_defaults else names


def stored_plan(stored: StoredCheckpoint, request: Request, plan: Plan) -> Plan:
    """The checkpoint's plan, in place of the one that the call would give.

    Settings may differ because the caller changed them, or because a release changed their defaults. Only the first is
    refused, as far as the two can be told apart.
    """
    identity = stored.identity
    old = settings_record(identity.settings)
    differing = [name for name, value in settings_record(plan.settings).items() if old[name] != value]
    refused = _changed_by_the_caller(stored, request, plan, differing)
    if refused:
        raise _another_run(stored.path, refused)
    if differing and request.settings is not None:
        message = f"{stored.path} continues with the {', '.join(differing)} that it stores. A new run would use others."
        warnings.warn(message, stacklevel=3)
    goal = replace(plan.goal, max_work=0.0) if identity.one_run else plan.goal
    return replace(plan, settings=identity.settings, seed=identity.seed, dtype=identity.dtype, goal=goal)


def resume(writer: Checkpoint, stored: StoredCheckpoint) -> None:
    """Bring a new solve to the stored state.

    Raises:
        StorageError: If that is from another problem. The solve's first run is then as it was.
    """
    first = writer.solver.first
    untouched = first.continuation.snapshot()
    if len(stored.callbacks) != len(writer.stateful):
        raise _another_run(stored.path, ["callbacks"])
    comparable = not drew_other_points(first.problem, stored.version)
    try:
        same_losses = _adopt_start(writer, stored)
    except (ValueError, IndexError):  # It has other numbers of outputs, conditions or unknowns.
        same_losses = False
        comparable = True
    ours = fingerprint(first.data)
    differing = differences(ours, stored.identity.fingerprint) if stored.identity.fingerprint else []
    if not differing and not same_losses:
        differing = [TERMS]
    if differing == [TERMS] and not comparable:
        warnings.warn(
            f"{stored.path} is from an earlier release, which drew other points for such a problem, so it cannot be "
            "told whether the problem is the same. The run goes on, and its verdict is on the problem as it is now.",
            stacklevel=3,
        )
    elif differing:
        first.continuation.restore(untouched)
        raise _another_run(stored.path, differing)
    writer.identity = replace(
        writer.identity,
        default=stored.identity.default,
        converging=stored.identity.converging,
        scaling=first.data.scaling,
        fingerprint=ours,
    )
    writer.restore(stored)


def _adopt_start(writer: Checkpoint, stored: StoredCheckpoint) -> bool:
    """Give the first run the stored first weights and scaling. Returns whether its losses are then the stored ones."""
    first = writer.solver.first
    identity = stored.identity
    if identity.start is None or identity.scaling is None:
        assert stored.only_run is not None
        same = _adopt_start_of_version_1(writer, stored.only_run, identity.signature)
        assert writer.identity.start is not None
        first.continuation.restore(writer.identity.start)
        return same
    first.data.adopt(identity.scaling)
    first.continuation.restore(identity.start)
    writer.note_start()
    return _close(writer.identity.signature, identity.signature)


def _adopt_start_of_version_1(writer: Checkpoint, state: ContinuationState, signature: np.ndarray) -> bool:
    """Version 1 stored neither. The start follows from the seed and the outputs' scales; the scaling is inferred."""
    first = writer.solver.first
    net = first.net
    data = first.data
    continuation = first.continuation
    random_weights = continuation.snapshot()
    continuation.restore(state.now)
    offset = variables.read(net.offset)
    scale = variables.read(net.scale)
    continuation.restore(random_weights)
    variables.assign(net.offset, offset)
    variables.assign(net.scale, scale)
    if data.scaled and net._output_transform is None:  # Then the outputs' scales are their amplitudes.
        data.adopt(replace(data.scaling, amplitude=scale.astype(float)))
    writer.note_start()
    if _close(writer.identity.signature, signature):
        return True

    # Either the scales have changed since, or the problem has. Suppose the first: then the scales that give the stored
    # signature must also give the loss that was recorded for the last good state.
    factors = np.sqrt((writer.identity.signature + 1e-300) / (signature + 1e-300))
    residual_scales = [part.scale * (factors @ (part.losses > 0)) for part in data.loss_terms]
    data.adopt(replace(data.scaling, residual_scales=residual_scales))
    writer.note_start()
    if state.last_good is None:  # Nothing was trained yet.
        return True
    continuation.restore(state.last_good)
    if state.stages:
        recorded = state.stages[-1]["loss"]
    else:
        assert state.record is not None
        continuation.viscosity.assign(continuation.stages[0].viscosity)
        data.smoothing = data.smoothing._replace(blur=continuation.stages[0].blur)
        recorded = state.record["first_loss"]
    return bool(np.isclose(continuation.loss(), recorded, rtol=0.05, atol=1e-9))


def _close(ours: np.ndarray, stored: np.ndarray) -> bool:
    if ours.shape != stored.shape:
        raise ValueError("The numbers of losses differ.")
    return bool(np.allclose(stored, ours, rtol=1e-3, atol=0, equal_nan=True))

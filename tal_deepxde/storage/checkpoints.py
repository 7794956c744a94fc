"""Checkpoints from which a run continues as if it had not been stopped, under the settings that they store."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any, Protocol

import numpy as np

from ..backend import dde, variables
from ..errors import StorageError
from ..files import PathLike
from ..optimizers.state import get_state, set_state
from ..settings import Settings, describe
from ..training.continuation import ViscosityContinuation
from ..training.least_squares import batch_losses
from .archives import read_archive, write_archive
from .fingerprints import differences, fingerprint
from .history import history_of, set_history
from .migrations import migrated_checkpoint, stored_settings

FILE, VERSION = "checkpoint.npz", 3


@dataclass(frozen=True)
class Request:
    """What a call of `solve` asks for.

    Attributes:
        settings: What a new run would use.
        default: What this release derives for the problem, before the caller's changes.
        given: The caller's `settings=`.
        iterations: The caller's `iterations=`.
        default_dtype: The float type before `solve` raised it for the tolerance or the domain.
    """

    settings: Settings
    default: Settings
    given: Any
    iterations: int | None
    seed: int
    seed_given: bool
    dtype: str
    default_dtype: str


class Course(Protocol):
    """The passes and windows of a solve."""

    @property
    def continuation(self) -> ViscosityContinuation: ...

    def get_state(self) -> dict[str, Any]: ...

    def set_state(self, state: dict[str, Any]) -> None: ...


def _another_run(path: Path, differing: Sequence[str]) -> StorageError:
    return StorageError(
        f"{path} is from a run with other {', '.join(dict.fromkeys(differing))}. "
        "Resume with the original ones, or choose another folder."
    )


def read_checkpoint(folder: PathLike, request: Request) -> tuple[dict[str, Any], Settings]:
    """A checkpoint's content and settings, unless the request is plainly for another run.

    Settings may differ because the caller changed them, or because a release changed their defaults.
    Only the first is refused, as far as the two can be told apart.
    """
    path, asked = Path(folder) / FILE, request.settings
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
        "seed": content["seed"] != request.seed and (request.seed_given or content["default"] is not None),
        "dtype": content["dtype"] not in (request.dtype, request.default_dtype),
        "viscosity": stored.stages[-1].viscosity != asked.stages[-1].viscosity,
        "iterations": request.iterations not in (None, stored.iterations),
        "stages": isinstance(request.given, Settings) and "stages" in differing,
        "optimizer": "optimizer" in differing,
        "coordinate": (stored.coordinate is None) != (asked.coordinate is None),
        "meshing": (stored.meshing is None) != (asked.meshing is None),
    }
    refused = [name for name, changed in certain.items() if changed]
    if content["default"] == describe(request.default):
        refused += differing
    if refused:
        raise _another_run(path, refused)
    if differing and request.given is not None:
        message = f"{path} continues with the {', '.join(differing)} that it stores. A new run would use others."
        warnings.warn(message, stacklevel=3)
    return content, stored


class Checkpoint(dde.callbacks.Callback):
    """Writes the run's state after each stage, and every `interval` seconds within one.

    Batches depend only on the seed and the step, so there is no random state to store. Other
    callbacks are stored too if they have `get_state` and `set_state`.
    """

    interval = 20.0

    def __init__(
        self, folder: PathLike, model: Any, course: Course, others: Sequence[Any], request: Request, one_pass: bool
    ) -> None:
        """The model is that of the first pass on the whole time span, untrained. It tells one run from another."""
        super().__init__()
        self.path, self.model, self.course, self.continuation = Path(folder) / FILE, model, course, course.continuation
        self.stateful = [c for c in others if hasattr(c, "get_state") and hasattr(c, "set_state")]
        self.identity = {
            "settings": describe(model.settings),
            "default": describe(request.default),
            "seed": model.data.seed,
            "dtype": request.dtype,
            "start": self.continuation.snapshot(),
            "scales": model.data.get_scales(),
            "one_pass": one_pass,
            "fingerprint": fingerprint(model.data),
        }
        self.signature = self._losses()
        self._written, self._stages = monotonic(), 0

    def _losses(self) -> np.ndarray:
        """At the start, these tell a very different problem. Before version 3 nothing else did."""
        return batch_losses(self.model.data, self.model.data.draw(0))

    def on_epoch_end(self) -> None:
        stages = len(self.model.data.stages)
        if stages != self._stages or monotonic() - self._written > self.interval:
            with self.model.clock("checkpoint"):
                self.write()

    def write(self) -> None:
        model = self.model
        content = self.identity | {
            "signature": self.signature,
            "course": self.course.get_state(),
            "step": model.train_state.step,
            "optimizer": get_state(model.opt),
            "callbacks": [callback.get_state() for callback in self.stateful],
            "history": history_of(model),
            "seconds": model.clock.seconds(),
        }
        write_archive(self.path, "checkpoint", VERSION, content)
        self._written, self._stages = monotonic(), len(model.data.stages)

    def resume(self, content: dict[str, Any]) -> None:
        model, untouched = self.model, self.identity["start"]
        if len(content["callbacks"]) != len(self.stateful):
            raise _another_run(self.path, ["callbacks"])
        try:
            same = self._takes_over(content)
        except (ValueError, IndexError):  # Other numbers of outputs, conditions or unknowns.
            same = False
        self.identity["fingerprint"] = own = fingerprint(model.data)
        differing = differences(own, content["fingerprint"]) if content["fingerprint"] else []
        if differing or not same:
            self.continuation.restore(untouched)
            raise _another_run(self.path, differing or ["equation or conditions"])
        self.identity["default"] = content["default"]
        self.identity["scales"] = model.data.get_scales()
        model.train_state.step = model.train_state.iteration = content["step"]
        if content["course"] is None:
            self.continuation.set_state(content["continuation"])
        else:
            self.course.set_state(content["course"])
        for callback, state in zip(self.stateful, content["callbacks"], strict=True):
            callback.set_state(state)
        set_state(model.opt, content["optimizer"], [*model.net.trained_weights, *model.external_trainable_variables])
        set_history(model, content["history"])
        for section, seconds in content["seconds"].items():
            model.clock.spent[section] += seconds
        self._stages = len(model.data.stages)

    def _takes_over(self, content: dict[str, Any]) -> bool:
        """Adopt the stored run's start and scales. False if its problem was another."""
        if content["start"] is None:
            same = self._takes_over_version_1(content)
            self.continuation.restore(self.identity["start"])
            return same
        self.model.data.set_scales(content["scales"])
        self.continuation.restore(content["start"])
        self.identity["start"], self.signature = content["start"], self._losses()
        return _close(self.signature, content["signature"])

    def _takes_over_version_1(self, content: dict[str, Any]) -> bool:
        """Its start follows from the seed and its outputs' scales. Its errors' scales must be inferred."""
        net, data, continuation, state = self.model.net, self.model.data, self.continuation, content["continuation"]
        continuation.restore(state["now"])
        output_scales = [(v, variables.read(v)) for v in (net.offset, net.scale)]
        continuation.restore(self.identity["start"])
        for variable, value in output_scales:
            variables.assign(variable, value)
        if data.scaled and net._output_transform is None:  # Then these are the amplitudes.
            data.set_scales(data.get_scales() | {"amplitude": variables.read(net.scale).astype(float)})
        self.identity["start"], self.signature = continuation.snapshot(), self._losses()
        if _close(self.signature, content["signature"]):
            return True
        # Either the scales have changed since, or the problem has. Suppose the first: then the scales that
        # give the stored signature must also give the loss that was recorded for the last good state.
        factors = np.sqrt((self.signature + 1e-300) / (content["signature"] + 1e-300))
        errors = [part.scale * (factors @ (part.losses > 0)) for part in data.parts]
        data.set_scales(data.get_scales() | {"errors": errors})
        self.signature = self._losses()
        if state["good"] is None:  # Nothing was trained yet.
            return True
        continuation.restore(state["good"])
        if not state["stages"]:
            continuation.viscosity.assign(continuation.stages[0].viscosity)
            data.blur = continuation.stages[0].blur
        recorded = state["stages"][-1]["loss"] if state["stages"] else state["record"]["first_loss"]
        return bool(np.isclose(continuation.loss(), recorded, rtol=0.05, atol=1e-9))


def _close(ours: np.ndarray, stored: np.ndarray) -> bool:
    if ours.shape != stored.shape:
        raise ValueError("The numbers of losses differ.")
    return bool(np.allclose(stored, ours, rtol=1e-3, atol=0, equal_nan=True))

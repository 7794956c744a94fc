"""Checkpoints, from which a solve continues as if it had not been stopped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import NotRequired, TypedDict, cast

import numpy as np

from ..adaptivity.loop import ForwardSolve
from ..backend import dde
from ..errors import StorageError
from ..files import PathLike
from ..inverse.fit import Fit
from ..optimizers.state import get_state, set_state
from ..settings import Settings
from ..training.batch_residuals import batch_losses
from ..training.continuation import ContinuationState, Snapshot
from ..training.lifted_pde import LossScaling
from .archives import read_archive, write_archive
from .fingerprints import Fingerprint, fingerprint
from .history import StoredHistory, history_of, set_history
from .migrations import migrated_checkpoint
from .run_records import (
    StoredContinuation,
    StoredScaling,
    StoredSnapshot,
    continuation_from,
    scaling_from,
    snapshot_from,
    stored_scaling,
    stored_snapshot,
)
from .settings_records import Record, settings_from, settings_record
from .solver_records import StoredSolver, restore_solver, stored_solver

FILE = "checkpoint.npz"
VERSION = 4


class _Content(TypedDict):
    """The keys of a checkpoint, after any migration. docs/formats.md describes them."""

    format_version: NotRequired[int]  # The archive adds it.
    settings: Record
    default: Record | None
    seed: int
    dtype: str
    start: StoredSnapshot | None
    scales: StoredScaling | None
    one_pass: bool
    converging: bool
    fingerprint: Fingerprint | None
    trains_variables: bool
    signature: np.ndarray
    course: StoredSolver | None
    continuation: NotRequired[StoredContinuation]  # in version 1, in place of the last
    step: int
    optimizer: Sequence[object]
    callbacks: list[object]
    history: StoredHistory
    seconds: dict[str, float]


@dataclass(frozen=True)
class Identity:
    """What tells one solve from another. It is taken of the first run, on the whole time span, before any training.

    What may be None is missing in the checkpoints of some earlier version.

    Attributes:
        default: The settings that its release derived, without the caller's changes.
        start: The first weights and unknowns.
        signature: The losses that those gave. They tell only a very different problem.
        one_run: Whether only one training run is made.
        converging: Whether stages end when they have converged.
    """

    settings: Settings
    default: Settings | None
    seed: int
    dtype: str
    start: Snapshot | None
    scaling: LossScaling | None
    signature: np.ndarray
    fingerprint: Fingerprint | None
    one_run: bool
    converging: bool
    trains_variables: bool


@dataclass(frozen=True)
class StoredCheckpoint:
    """A checkpoint that has been read.

    Attributes:
        only_run: In version 1, the state of its one training run.
    """

    path: Path
    version: int
    identity: Identity
    only_run: ContinuationState | None
    content: _Content

    @property
    def families(self) -> bool:
        """Whether its release took a column by which `pde` takes no derivative for a parameter."""
        return self.version > 2

    @property
    def callbacks(self) -> list[object]:
        return self.content["callbacks"]


def read_checkpoint(path: Path, offered: Settings) -> StoredCheckpoint:
    """Read a checkpoint of any release. `offered` is as in `settings_from`."""
    try:
        content = cast(_Content, migrated_checkpoint(read_archive(path, "checkpoint", VERSION)))
        identity = Identity(
            settings=settings_from(content["settings"], offered),
            default=None if content["default"] is None else settings_from(content["default"], offered),
            seed=content["seed"],
            dtype=content["dtype"],
            start=None if content["start"] is None else snapshot_from(content["start"]),
            scaling=None if content["scales"] is None else scaling_from(content["scales"]),
            signature=content["signature"],
            fingerprint=content["fingerprint"],
            one_run=content["one_pass"],
            converging=content["converging"],
            trains_variables=content["trains_variables"],
        )
        only_run = continuation_from(content["continuation"]) if content["course"] is None else None
    except (KeyError, TypeError, ValueError) as error:
        raise StorageError(f"{path} is damaged ({error!r}). Restore it from a copy, or train again.") from error
    return StoredCheckpoint(path, content["format_version"], identity, only_run, content)


class Checkpoint(dde.callbacks.Callback):
    """The callback that writes a solve's state after each stage, and every `interval` seconds within one.

    Batches depend only on the seed and the step, so there is no random state to store.

    Args:
        outer_loop: A solve that has not begun.
        default: As in `Identity`.
        others: The user's callbacks. Those that have `get_state` and `set_state` are stored too.
    """

    interval = 20.0

    def __init__(
        self,
        folder: PathLike,
        outer_loop: ForwardSolve | Fit,
        default: Settings,
        others: Sequence[dde.callbacks.Callback],
    ) -> None:
        super().__init__()
        self.path = Path(folder) / FILE
        self.outer_loop = outer_loop
        self.solver = outer_loop.solver
        self.model = self.solver.model
        self.stateful = [other for other in others if hasattr(other, "get_state") and hasattr(other, "set_state")]
        first = self.solver.first
        self.identity = Identity(
            settings=first.settings,
            default=default,
            seed=first.data.seed,
            dtype=first.problem.dtype,
            start=first.continuation.snapshot(),
            scaling=first.data.scaling,
            signature=self._first_losses(),
            fingerprint=fingerprint(first.data),
            one_run=not self.solver.goal.max_work,
            converging=self.solver.goal.until_converged,
            trains_variables=bool(self.solver.unknowns),
        )
        self._written_at = monotonic()
        self._stages_written = 0

    def _first_losses(self) -> np.ndarray:
        data = self.solver.first.data
        return batch_losses(data, data.draw(0))

    def note_start(self) -> None:
        """Take the first run's present weights for the start of the solve."""
        start = self.solver.first.continuation.snapshot()
        self.identity = replace(self.identity, start=start, signature=self._first_losses())

    def on_epoch_end(self) -> None:
        stage_ended = len(self.model.data.stages) != self._stages_written
        if stage_ended or monotonic() - self._written_at > self.interval:
            with self.model.clock("checkpoint"):
                self.write()

    def write(self) -> None:
        model = self.model
        identity = self.identity
        content = _Content(
            settings=settings_record(identity.settings),
            default=None if identity.default is None else settings_record(identity.default),
            seed=identity.seed,
            dtype=identity.dtype,
            start=None if identity.start is None else stored_snapshot(identity.start),
            scales=None if identity.scaling is None else stored_scaling(identity.scaling),
            one_pass=identity.one_run,
            converging=identity.converging,
            fingerprint=identity.fingerprint,
            trains_variables=identity.trains_variables,
            signature=identity.signature,
            course=stored_solver(self.outer_loop),
            step=model.train_state.step,
            optimizer=get_state(model.opt),
            callbacks=[callback.get_state() for callback in self.stateful],
            history=history_of(model),
            seconds=model.clock.seconds(),
        )
        write_archive(self.path, "checkpoint", VERSION, content)
        self._written_at = monotonic()
        self._stages_written = len(model.data.stages)

    def restore(self, stored: StoredCheckpoint) -> None:
        """Bring the solve, the optimizer and the callbacks to the state of a checkpoint of the same problem."""
        model = self.model
        content = stored.content
        model.train_state.step = content["step"]
        model.train_state.iteration = content["step"]
        if content["course"] is not None:
            restore_solver(self.outer_loop, content["course"])
        elif stored.only_run is not None:
            self.solver.first.continuation.resume(stored.only_run)
        for callback, state in zip(self.stateful, content["callbacks"], strict=True):
            callback.set_state(state)
        set_state(model.opt, content["optimizer"], [*model.net.trained_weights, *self.solver.unknowns])
        set_history(model, content["history"])
        for section, seconds in content["seconds"].items():
            model.clock.spent[section] += seconds
        self._stages_written = len(model.data.stages)

"""One training run as a checkpoint stores it. A key that is not required is missing in some earlier version."""

from typing import NotRequired, TypedDict

import numpy as np

from ..adaptivity.training_run import RunRecord
from ..problem.terms import Smoothing
from ..settings import Settings
from ..training.continuation import ContinuationState, Snapshot
from ..training.convergence import Convergence
from ..training.lifted_pde import LossScaling
from ..training.stages import StageRecord
from .settings_records import Record, settings_from, settings_record


class StoredSnapshot(TypedDict):
    values: list[np.ndarray]
    probes: np.ndarray | None  # the solution at the monitored points
    sampler: NotRequired[dict[str, np.ndarray]]
    mesh: NotRequired[np.ndarray]  # Up to version 3, this and the next stood in for the sampler's state.
    cloud: NotRequired[np.ndarray | None]
    blur: NotRequired[float]
    ramp: NotRequired[float]
    softness: NotRequired[float]


class StoredScaling(TypedDict):
    amplitude: np.ndarray
    errors: list[np.ndarray]  # the residuals' scales
    trust: list[np.ndarray]  # the observations' weights
    cost_of_misfit: float
    bends: list[np.ndarray]  # the curvatures' factors


class StoredConvergence(TypedDict):
    tolerance: float
    spare: float
    losses: list[float]
    values: list[np.ndarray]


class StoredContinuation(TypedDict):
    now: StoredSnapshot
    good: StoredSnapshot | None
    position: int
    attempt: int
    record: StageRecord | None
    stages: list[StageRecord]
    convergence: NotRequired[StoredConvergence | None]


class StoredRun(TypedDict):
    span: list[float]
    settings: Record
    seed: int
    seen: np.ndarray | None  # the earlier attempt's values
    unknowns: NotRequired[list[np.ndarray]]
    apart: NotRequired[bool]  # whether the unknowns are held
    scales: StoredScaling
    continuation: StoredContinuation
    excess: NotRequired[float | None]  # the error ratio


def stored_snapshot(snapshot: Snapshot) -> StoredSnapshot:
    return StoredSnapshot(
        values=snapshot.values,
        probes=snapshot.solution,
        sampler=dict(snapshot.sampler),
        blur=snapshot.smoothing.blur,
        ramp=snapshot.smoothing.ramp,
        softness=snapshot.smoothing.softness,
    )


def snapshot_from(stored: StoredSnapshot) -> Snapshot:
    if "sampler" in stored:
        sampler = stored["sampler"]
    else:
        cloud = stored["cloud"]
        sampler = {"mesh": stored["mesh"]} if cloud is None else {"mesh": stored["mesh"], "cloud": cloud}
    smoothing = Smoothing(stored.get("blur", 0.0), stored.get("ramp", 0.0), stored.get("softness", 0.0))
    return Snapshot(stored["values"], sampler, smoothing, stored["probes"])


def stored_scaling(scaling: LossScaling) -> StoredScaling:
    return StoredScaling(
        amplitude=scaling.amplitude,
        errors=scaling.residual_scales,
        trust=scaling.observation_weights,
        cost_of_misfit=scaling.cost_of_misfit,
        bends=scaling.curvature_factors,
    )


def scaling_from(stored: StoredScaling) -> LossScaling:
    return LossScaling(
        amplitude=stored["amplitude"],
        residual_scales=stored["errors"],
        observation_weights=stored["trust"],
        cost_of_misfit=stored["cost_of_misfit"],
        curvature_factors=stored["bends"],
    )


def _stored_continuation(state: ContinuationState) -> StoredContinuation:
    test = state.convergence
    convergence = None
    if test is not None:
        convergence = StoredConvergence(
            tolerance=test.tolerance, spare=test.spare, losses=test.losses, values=test.values
        )
    return StoredContinuation(
        now=stored_snapshot(state.now),
        good=None if state.last_good is None else stored_snapshot(state.last_good),
        position=state.position,
        attempt=state.attempt,
        record=state.record,
        stages=state.stages,
        convergence=convergence,
    )


def continuation_from(stored: StoredContinuation) -> ContinuationState:
    test = stored.get("convergence")
    convergence = None
    if test is not None:
        convergence = Convergence(test["tolerance"], test["spare"], test["losses"], test["values"])
    return ContinuationState(
        now=snapshot_from(stored["now"]),
        last_good=None if stored["good"] is None else snapshot_from(stored["good"]),
        position=stored["position"],
        attempt=stored["attempt"],
        record=stored["record"],
        stages=stored["stages"],
        convergence=convergence,
    )


def stored_run(run: RunRecord) -> StoredRun:
    return StoredRun(
        span=list(run.span),
        settings=settings_record(run.settings),
        seed=run.seed,
        seen=run.earlier_values,
        unknowns=run.unknowns,
        apart=run.unknowns_held,
        scales=stored_scaling(run.scaling),
        continuation=_stored_continuation(run.continuation),
        excess=run.error_ratio,
    )


def run_from(stored: StoredRun, offered: Settings) -> RunRecord:
    """`offered` is as in `settings_from`."""
    start, end = stored["span"]
    return RunRecord(
        span=(start, end),
        settings=settings_from(stored["settings"], offered),
        seed=stored["seed"],
        earlier_values=stored["seen"],
        unknowns=stored.get("unknowns", []),
        unknowns_held=stored.get("apart", False),
        scaling=scaling_from(stored["scales"]),
        continuation=continuation_from(stored["continuation"]),
        error_ratio=stored.get("excess"),
    )

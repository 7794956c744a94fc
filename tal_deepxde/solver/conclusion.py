"""The end of a solve: the model gets its diagnosis, and the user a warning unless that trusts it."""

import warnings

from ..adaptivity.adaptive_solver import AdaptiveSolver
from ..analysis.diagnostics import diagnose, examine
from ..errors import TrustWarning
from .preparation import SINGLE_PRECISION


def _why_not_trusted(solver: AdaptiveSolver) -> str:
    """Sentences that go before the diagnosis in the warning. They may be none."""
    model = solver.model
    goal = solver.goal
    error = model.diagnosis.error
    if not solver.state.finished:
        step = model.train_state.step
        reason = f"A callback stopped training at step {step} of {step + solver.state.run.continuation.remaining}. "
    elif (
        not goal.max_work
        or error is None
        or max(error) < goal.tolerance / 2
        or not solver.state.accepted[-1].error_ratio
    ):
        reason = ""
    elif solver.state.limited:
        reason = f"The tolerance was not reached within max_work={goal.max_work:g}. This is the best model found. "
    else:
        reason = "The tolerance was not reached, and more effort does not help. This is the best model found. "
    if goal.tolerance < SINGLE_PRECISION and model.net.dtype == "float32":
        reason += (
            f"It is in float32, which limits the error to about {SINGLE_PRECISION:g}, as the network or the problem "
            "holds float32 tensors. Call dde.config.set_default_float('float64') first, and make those float64. "
        )
    return reason


def conclude(solver: AdaptiveSolver) -> None:
    model = solver.model
    state = solver.state
    if model.train_state.X_test is None or model.data is not state.run.data:
        # DeepXDE's own records, such as the best predictions, are of another network or of none.
        model.train_state.disregard_best()
        model.train(iterations=0, verbose=0)
    with model.clock("diagnosis"):
        model.tolerance = solver.goal.tolerance
        model.quantities = solver.goal.quantities
        model.work = solver.work
        model.examiner = diagnose
        exhausted = bool(solver.goal.max_work) and state.finished and not state.limited
        estimates = solver.estimates if state.finished else None
        model.keep_verdict(*examine(model, None, found=estimates, exhausted=exhausted))
    if not state.finished or not model.diagnosis.trusted:
        warnings.warn(f"{_why_not_trusted(solver)}{model.diagnosis}", TrustWarning, stacklevel=3)

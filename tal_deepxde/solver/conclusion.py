"""What `solve` says at its end."""

import warnings

from ..analysis.diagnostics import diagnose, examine
from ..errors import TrustWarning
from .course import Course
from .recipe import SINGLE_PRECISION


def conclude(course: Course) -> None:
    """Bring DeepXDE's own records up to date, diagnose, and warn."""
    model, stopped, goal, step = course.model, not course.books.ended, course.goal, course.model.train_state.step
    if model.train_state.X_test is None or model.data is not course.trainer.current.data:
        model.train_state.disregard_best()
        model.train(0, verbose=0)
    with model.clock("diagnosis"):
        model.tolerance, model.work, model.examiner = goal.tolerance, course.trainer.work, diagnose
        exhausted = bool(goal.max_work) and not (stopped or course.limited)
        model.diagnosis = examine(model, None, found=None if stopped else course.estimate, exhausted=exhausted)[0]
    if stopped:
        reason = f"A callback stopped training at step {step} of {step + course.continuation.remaining}. "
    elif model.diagnosis.trusted:
        return
    elif not goal.max_work or model.diagnosis.error is None or max(model.diagnosis.error) < goal.tolerance / 2:
        reason = ""
    elif course.limited:
        reason = f"The tolerance was not reached within max_work={goal.max_work:g}. This is the best model found. "
    else:
        reason = "The tolerance was not reached, and more effort does not help. This is the best model found. "
    if goal.tolerance < SINGLE_PRECISION and model.net.dtype == "float32":
        reason += (
            f"It is in float32, which limits the error to about {SINGLE_PRECISION:g}, as the network or the problem "
            "holds float32 tensors. Call dde.config.set_default_float('float64') first, and make those float64. "
        )
    warnings.warn(f"{reason}{model.diagnosis}", TrustWarning, stacklevel=3)

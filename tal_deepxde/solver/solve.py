"""The whole method in one call."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from ..analysis.diagnostics import TOLERANCE, diagnose, examine
from ..analysis.wording import HELD
from ..errors import SetupError, TrustWarning, require_positive
from ..files import PathLike
from ..problem.problem import Problem
from ..problem.regions import selects_ends
from ..problem.viscosity import Viscosity
from ..settings import Settings
from ..training.clock import Clock
from ..training.lifted_pde import LiftedPDE
from ..training.model import Model
from . import resuming
from .budget import require_affordable
from .course import Course
from .fitting import FittingCourse
from .intake import SINGLE_PRECISION, Intake
from .passes import Pass, new_network
from .progress import Progress
from .request import Request
from .users_network import hand_over

_LEAST_TOLERANCE = 1e-9  # The best error that has been reached, on a smooth problem, is a few times this.


def _unknowns(unknowns: Any, viscosity: Viscosity) -> list[Any]:
    """An unknown viscosity is trained whether or not the caller lists it."""
    listed = [v for v in (unknowns if isinstance(unknowns, list) else [unknowns]) if v is not viscosity]
    if viscosity.log_factor is not None and not any(v is viscosity.log_factor for v in listed):
        listed.append(viscosity.log_factor)
    return listed


def _check(data: Any, tolerance: float, max_work: float | None, metrics: Any) -> None:
    require_positive("tolerance", tolerance)
    if tolerance < _LEAST_TOLERANCE:
        raise SetupError(f"tolerance is {tolerance!r}, which training cannot reach. Give {_LEAST_TOLERANCE:g} or more.")
    require_positive("max_work", 0 if max_work is None else max_work, or_zero=True)
    if metrics and getattr(data, "soln", None) is None:
        raise SetupError(f"metrics={metrics!r} needs a reference. Give the TimePDE a solution=, or leave metrics out.")


def _tell_of_ends(problem: Problem) -> None:
    if names := [c.name for c in problem.conditions if selects_ends(c.source, problem.domain, problem.dtype)]:
        warnings.warn(
            f"pde is not differentiated by {problem.domain.ranges_in_words}, so this is a family. A parameter's ends "
            f"are no boundary, and are left out of {', '.join(names)}.",
            stacklevel=3,
        )


def _default_unknowns(data: LiftedPDE, stored: dict[str, Any] | None) -> list[Any]:
    """The variables that the conditions determine. A run that is resumed goes on training those that it did."""
    if stored is not None and stored["trains_variables"]:
        return data.variables
    if data.variables and not data.unknowns and data.problem.observations:
        warnings.warn(f"{HELD} Give readings inside the domain, or beside a boundary condition.", stacklevel=3)
    return data.unknowns


def _build(first: Pass, request: Request, clock: Clock, metrics: Any, unknowns: Any) -> Course:
    """With the model of the first pass, compiled and untrained."""
    model = Model(first.data, first.net, clock)
    first.enter(model, metrics=metrics, external_trainable_variables=_unknowns(unknowns, request.viscosity))
    fits = first.problem.is_fit and model.external_trainable_variables
    return (FittingCourse if fits else Course)(model, first, request)


def solve(
    data: Any,
    viscosity: Viscosity | None = None,
    *,
    outputs: int | None = None,
    positive: Sequence[int] = (),
    tolerance: float = TOLERANCE,
    max_work: float | None = None,
    noise: Any = None,
    seed: int | None = None,
    iterations: int | None = None,
    net: Any = None,
    settings: Settings | Callable[[Settings], Settings] | None = None,
    callbacks: Sequence[Any] | None = (),
    metrics: Any = None,
    external_trainable_variables: Any = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    verbose: bool = True,
) -> Model:
    """Train TAL-PINN on a problem until its estimated error is within the tolerance, or warn that it is not.

    Args:
        data: The `dde.data.PDE` or `TimePDE`, on any shape in up to three dimensions. It is left as it is.
        viscosity: The `Viscosity` that its `pde` uses, if any. An inviscid law gets one from `solve`.
        outputs: The number of unknown fields: by default that of `net`, or the fewest that the problem works with.
        positive: The outputs that must stay positive, such as density and pressure.
        tolerance: The error to reach: the worst time's mean absolute error, over the output's range. At least 1e-9.
        max_work: The most to spend on that, in steps of the default size for one output on an interval.
            Larger steps count for more. One pass is always made, so 0 asks for just that. The default is
            12,000, or 0 if `settings` chooses the stages.
        noise: The standard deviation of the readings in each `PointSetBC`: one number, or a list with one for
            each, and then for each `PointSetOperatorBC`. Where it is None, it is estimated.
        seed: Fixes the whole run. By default that of `dde.config.set_random_seed`, or else 0.
        iterations: Make one pass of exactly this many steps.
        net: One of DeepXDE's networks gives its number of outputs and its transforms. Its weights are not
            trained, but afterwards it returns the solution. A `LiftedFNN` is trained itself, on the whole time span.
        settings: A `tal_deepxde.settings.Settings` for one pass, or a function that edits each new network's.
        callbacks: DeepXDE callbacks.
        metrics: As in `dde.Model.compile`.
        external_trainable_variables: By default every `dde.Variable` that the problem reads, if it has readings or
            other conditions beyond those that the equation needs. If not, each keeps its value.
        checkpoint: A folder in which to keep a checkpoint.
        resume: Continue from that checkpoint, if there is one, under the settings that it stores.
        verbose: Show a progress bar.

    Raises:
        SetupError: Before training, if the problem or an argument is faulty.
        TrainingError: If a stage fails three times. It holds the last good model.
    """
    _check(data, tolerance, max_work, metrics)
    callbacks, clock = list(callbacks or ()), Clock()
    with clock("compile"):
        intake = Intake(data, viscosity, outputs, positive, net, noise, tolerance)
        scales, viscosity = intake.measured()
        request = Request(viscosity, tolerance, settings, seed, iterations, intake.net)
        request.plan(scales, max_work)
        if (stored := resuming.stored_run(checkpoint, resume, request)) is None:
            require_affordable(scales.problem, request.settings, request.max_work)
        elif request.dtype != scales.problem.dtype or (scales.problem.domain.parameters and not stored["families"]):
            intake.families = stored["families"]
            scales, request.viscosity = intake.measured(request.dtype)
        _tell_of_ends(scales.problem)
        trained = request.net or new_network(scales.problem, request.settings, positive, request.seed)
        first = Pass(scales, request.settings, trained, request.viscosity, request.seed)
        if external_trainable_variables is None:
            external_trainable_variables = _default_unknowns(first.data, stored)
        course = _build(first, request, clock, metrics, external_trainable_variables)
    if checkpoint is not None:
        callbacks.append(resuming.keeper_of(checkpoint, course, callbacks, stored))
    with (progress := Progress(course, verbose)).bar:
        course.run([*callbacks, progress])
    if net is not None and intake.net is None:
        hand_over(course.model.net, net)
    _conclude(course)
    return course.model


def _conclude(course: Course) -> None:
    """Bring DeepXDE's own records up to date, diagnose, and warn."""
    model, goal = course.model, course.request
    stopped, step = not course.books.ended, model.train_state.step
    if model.train_state.X_test is None or model.data is not course.trainer.current.data:
        model.train_state.disregard_best()
        model.train(iterations=0, verbose=0)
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

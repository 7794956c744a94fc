"""The whole method in one call."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.diagnostics import TOLERANCE, diagnose, examine
from ..backend import dde
from ..errors import SetupError, StorageError, TrustWarning, require_positive
from ..files import PathLike
from ..nn.lifted import LiftedFNN, chosen_seed
from ..problem.scales import Scales
from ..problem.statement import Statement
from ..problem.viscosity import Viscosity
from ..settings import Settings
from ..storage.checkpoints import FILE, Checkpoint, Request, read_checkpoint
from ..training.clock import Clock
from ..training.model import Model
from .course import Course, Goal
from .passes import Pass, new_network, work_of_step
from .progress import Progress
from .recipe import recipe
from .strategy import MAX_WORK

_SINGLE_PRECISION = 2e-5  # the least tolerance that float32 serves, and its coarsest step across a domain
_LEAST_TOLERANCE = 1e-9  # The best error that has been reached, on a smooth problem, is a few times this.


def _statement(data: Any, outputs: int, net: LiftedFNN | None, tolerance: float) -> Statement:
    """In float64 where float32 would not do, if the problem allows that."""
    problem = Statement(data, outputs, None if net is None else net.dtype)
    box = problem.box
    coarseness = np.spacing(np.abs([box.lower, box.upper], dtype=np.float32)).max(axis=0) / box.size
    precise = tolerance < _SINGLE_PRECISION or coarseness.max() > _SINGLE_PRECISION
    if precise and net is None and problem.dtype == "float32":
        with suppress(SetupError):  # It holds float32 tensors of its own.
            return Statement(data, outputs, "float64")
    return problem


def _outputs(outputs: int | None, positive: Sequence[int], net: LiftedFNN | None) -> int:
    if net is None:
        return 1 if outputs is None else outputs
    if not isinstance(net, LiftedFNN):
        raise SetupError(f"net is a {type(net).__name__}. Give a tal.LiftedFNN, or leave it out.")
    if outputs not in (None, net.width) or not set(positive) <= net.positive:
        raise SetupError(
            f"outputs={outputs} and positive={positive} do not match net. Give them to tal.LiftedFNN instead."
        )
    return net.width


def _require_affordable(problem: Statement, settings: Settings, max_work: float) -> None:
    """One pass is always made, so a limit on work cannot hold if the user's own points make that one too dear."""
    limit = max(max_work, MAX_WORK)
    work, without = (settings.iterations * work_of_step(problem, settings, given) for given in (True, False))
    if max_work and without <= limit < work:
        raise SetupError(
            f"With so many readings or anchors, one pass takes {work:,.0f} units of work, above the limit of "
            f"{limit:,.0f}. Keep at most {(limit - without) / (work - without):.1%} of them, or raise max_work."
        )


def _with_viscosity(unknowns: Any, viscosity: Viscosity) -> list[Any]:
    """An unknown viscosity is trained whether or not the caller lists it."""
    listed = [v for v in (unknowns if isinstance(unknowns, list) else [unknowns]) if v is not viscosity]
    missing = viscosity.log_factor is not None and not any(v is viscosity.log_factor for v in listed)
    return listed + [viscosity.log_factor] * missing


def solve(
    data: Any,
    viscosity: Viscosity,
    *,
    outputs: int | None = None,
    positive: Sequence[int] = (),
    tolerance: float = TOLERANCE,
    max_work: float | None = None,
    noise: Any = None,
    seed: int | None = None,
    iterations: int | None = None,
    net: LiftedFNN | None = None,
    settings: Settings | Callable[[Settings], Settings] | None = None,
    callbacks: Sequence[Any] | None = (),
    metrics: Any = None,
    external_trainable_variables: Any = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    verbose: bool = True,
) -> Model:
    """Train TAL-PINN on a `TimePDE` until its estimated error is within the tolerance, or warn that it is not.

    Args:
        data: The `dde.data.TimePDE`, on an interval or a rectangle. It is left as it is.
        viscosity: The `Viscosity` that its `pde` uses.
        outputs: The number of unknown fields: by default 1, or that of `net`.
        positive: The outputs that must stay positive, such as density and pressure.
        tolerance: The error to reach: the worst time's mean absolute error, over the output's range. At least 1e-9.
        max_work: The most to spend on that, in steps of the default size for one output on an interval.
            Larger steps count for more. One pass is always made, so 0 asks for just that. The default is
            12,000, or 0 if `settings` chooses the stages.
        noise: The standard deviation of the readings in each `PointSetBC`: one number, or a list with one for
            each. Where it is None, it is estimated.
        seed: Fixes the whole run. By default that of `dde.config.set_random_seed`, or else 0.
        iterations: Make one pass of exactly this many steps.
        net: A `LiftedFNN` to train, for example one with transforms. It takes the whole time span.
        settings: A `tal_deepxde.settings.Settings` for one pass, or a function that edits each new network's.
        callbacks: DeepXDE callbacks.
        metrics: As in `dde.Model.compile`.
        external_trainable_variables: By default every `dde.Variable` that the problem reads.
        checkpoint: A folder in which to keep a checkpoint.
        resume: Continue from that checkpoint, if there is one, under the settings that it stores.
        verbose: Show a progress bar.

    Raises:
        SetupError: Before training, if the problem or an argument is faulty.
        TrainingError: If a stage fails three times. It holds the last good model.
    """
    require_positive("tolerance", tolerance)
    if tolerance < _LEAST_TOLERANCE:
        raise SetupError(f"tolerance is {tolerance!r}, which training cannot reach. Give {_LEAST_TOLERANCE:g} or more.")
    require_positive("max_work", 0 if max_work is None else max_work, or_zero=True)
    callbacks = list(callbacks or ())
    if resume and checkpoint is None:
        raise SetupError("resume=True needs a checkpoint. Give checkpoint= the folder of the earlier run.")
    resuming = checkpoint is not None and (Path(checkpoint) / FILE).exists()
    if resuming and not resume:
        raise StorageError(f"{checkpoint} already holds a checkpoint. Pass resume=True, or choose another folder.")
    if metrics and getattr(data, "soln", None) is None:
        raise SetupError(f"metrics={metrics!r} needs a reference. Give the TimePDE a solution=, or leave metrics out.")
    outputs, clock = _outputs(outputs, positive, net), Clock()
    with clock("compile"):
        problem = _statement(data, outputs, net, tolerance)
        problem.require_viscosity(viscosity)
        problem.state_noise(noise)
        viscosity.reset()
        scales, edit = Scales(problem, net), settings if callable(settings) else lambda default: default
        if isinstance(settings, Settings):
            default, asked, max_work = Settings(settings.stages), settings, 0
        else:
            asked = edit(default := recipe(problem, scales, viscosity, tolerance))
        if max_work is None:
            max_work = MAX_WORK if asked.stages == default.stages else 0
        if iterations is not None:
            asked, max_work = asked.with_iterations(iterations), 0
        dtypes = problem.dtype, dde.config.default_float() if net is None else net.dtype
        request = Request(asked, default, settings, iterations, chosen_seed(seed), seed is not None, *dtypes)
        stored, chosen = read_checkpoint(checkpoint, request) if resuming and checkpoint is not None else (None, asked)
        if stored is not None and stored["dtype"] != problem.dtype:
            scales = Scales(problem := Statement(data, problem.outputs, stored["dtype"]), net)
            problem.state_noise(noise)
        if chosen.optimizer != "gauss-newton" or (stored and stored["one_pass"]):
            max_work = 0
        if stored is None:
            _require_affordable(problem, chosen, max_work)

        def settings_for(own: Scales) -> Settings:
            return edit(recipe(own.problem, own, viscosity, tolerance))

        goal = Goal(tolerance, max_work, settings_for, net is not None)
        seed = request.seed if stored is None else stored["seed"]
        first = Pass(scales, chosen, net or new_network(problem, chosen, positive, seed), viscosity, seed)
        model = Model(first.data, first.net, clock)
        unknowns = first.data.unknowns if external_trainable_variables is None else external_trainable_variables
        first.enter(model, metrics=metrics, external_trainable_variables=_with_viscosity(unknowns, viscosity))
        course, steps = Course(model, first, goal), list(callbacks)
    if checkpoint is not None:
        steps.append(keeper := Checkpoint(checkpoint, model, course, callbacks, request, not max_work))
        keeper.write() if stored is None else keeper.resume(stored)
    if verbose:
        steps.append(progress := Progress(course))
    try:
        course.run(steps)
    finally:
        if verbose:
            progress.bar.close()
    _conclude(model, course)
    return model


def _conclude(model: Model, course: Course) -> None:
    """Bring DeepXDE's own records up to date, diagnose, and warn."""
    stopped, goal, step = not course.books.ended, course.goal, model.train_state.step
    if model.train_state.X_test is None or model.data is not course.current.data:
        model.train_state.disregard_best()
        model.train(0, verbose=0)
    with model.clock("diagnosis"):
        model.tolerance, model.work, model.examiner = goal.tolerance, course.work, diagnose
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
    if goal.tolerance < _SINGLE_PRECISION and model.net.dtype == "float32":
        reason += (
            f"It is in float32, which limits the error to about {_SINGLE_PRECISION:g}, as the network or the problem "
            "holds float32 tensors. Call dde.config.set_default_float('float64') first, and make those float64. "
        )
    warnings.warn(f"{reason}{model.diagnosis}", TrustWarning, stacklevel=3)

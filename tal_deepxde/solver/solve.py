"""The whole method in one call."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..analysis.diagnostics import TOLERANCE, diagnose
from ..errors import SetupError, StorageError, TrustWarning, require_positive
from ..files import PathLike
from ..nn.lifted import LiftedFNN, chosen_seed
from ..optimizers.gauss_newton import GaussNewton
from ..optimizers.soap import SOAP
from ..problem.scales import Scales
from ..problem.statement import Statement
from ..problem.viscosity import Viscosity
from ..settings import Settings
from ..storage.checkpoints import FILE, Checkpoint, Request, read_checkpoint
from ..training.clock import Clock
from ..training.continuation import ViscosityContinuation
from ..training.lifted_pde import LiftedPDE
from ..training.model import Model
from ..training.resampler import MeasureWeightedResampler
from .progress import Progress
from .recipe import recipe


def _loss_weights(data: LiftedPDE, settings: Settings) -> list[float]:
    """The boundary weight is shared among an output's conditions by their numbers of points."""
    conditions = data.problem.conditions
    rows = [c.size(data.sampling) / c.points_per_row * (c.kind == "boundary") for c in conditions]
    weights = [1.0] * (data.loss_count - len(conditions))
    for condition, own in zip(conditions, rows, strict=True):
        shared = sum(n for c, n in zip(conditions, rows, strict=True) if c.component == condition.component)
        share = own / shared if own else 1.0
        weights.append(getattr(settings, f"{condition.kind}_weight") * share)
    return weights


def build_model(
    problem: Statement,
    settings: Settings,
    *,
    positive: Sequence[int] = (),
    seed: int = 0,
    net: LiftedFNN | None = None,
    metrics: Any = None,
    unknowns: Any = None,
    clock: Clock | None = None,
) -> Model:
    """The compiled, untrained model that `solve` trains."""
    if net is None:
        net = LiftedFNN(
            problem.box,
            problem.outputs,
            positive=positive,
            seed=seed,
            architecture=settings.network,
            coordinate=settings.coordinate,
            periodic=settings.periodic,
        )
    data = LiftedPDE(problem, net, settings.sampling, seed=seed, scaled=settings.scaled)
    model = Model(data, net, clock)
    model.compile(
        GaussNewton() if settings.optimizer == "gauss-newton" else SOAP(),
        metrics=metrics,
        loss_weights=_loss_weights(data, settings),
        external_trainable_variables=data.unknowns if unknowns is None else unknowns,
        verbose=0,
    )
    model.settings = settings
    return model


def solve(
    data: Any,
    viscosity: Viscosity,
    *,
    outputs: int | None = None,
    positive: Sequence[int] = (),
    tolerance: float = TOLERANCE,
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
    """Train TAL-PINN on a `TimePDE` and return the model. Warns if `diagnose` distrusts it.

    Args:
        data: The `dde.data.TimePDE`, on an interval or a rectangle. It is left as it is.
        viscosity: The `Viscosity` that its `pde` uses.
        outputs: The number of unknown fields: by default 1, or that of `net`.
        positive: The outputs that must stay positive, such as density and pressure.
        tolerance: The largest estimated error to trust: the worst time's mean absolute error, over the
            output's range. It sets the verdict, and not the effort.
        seed: Fixes the whole run. By default that of `dde.config.set_random_seed`, or else 0.
        iterations: Scales every budget to this many steps in all.
        net: A `LiftedFNN` to train, for example one with transforms.
        settings: A `tal_deepxde.settings.Settings`, or a function that edits the default ones.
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
    callbacks = list(callbacks or ())
    if resume and checkpoint is None:
        raise SetupError("resume=True needs a checkpoint. Give checkpoint= the folder of the earlier run.")
    resuming = checkpoint is not None and (Path(checkpoint) / FILE).exists()
    if resuming and not resume:
        raise StorageError(f"{checkpoint} already holds a checkpoint. Pass resume=True, or choose another folder.")
    if metrics and getattr(data, "soln", None) is None:
        raise SetupError(f"metrics={metrics!r} needs a reference. Give the TimePDE a solution=, or leave metrics out.")
    if net is not None:
        if not isinstance(net, LiftedFNN):
            raise SetupError(f"net is a {type(net).__name__}. Give a tal.LiftedFNN, or leave it out.")
        if outputs not in (None, net.width) or not set(positive) <= net.positive:
            raise SetupError(
                f"outputs={outputs} and positive={positive} do not match net. Give them to tal.LiftedFNN instead."
            )
        outputs = net.width
    clock = Clock()
    with clock("compile"):
        problem = Statement(data, 1 if outputs is None else outputs, None if net is None else net.dtype)
        problem.require_viscosity(viscosity)
        viscosity.assign(viscosity.target)
        if isinstance(settings, Settings):
            default, asked = Settings(settings.stages), settings
        else:
            default = recipe(problem, Scales(problem, net), viscosity)
            asked = default if settings is None else settings(default)
        if iterations is not None:
            asked = asked.with_iterations(iterations)
        request = Request(asked, default, settings, iterations, chosen_seed(seed), seed is not None, problem.dtype)
        stored, settings = (
            read_checkpoint(checkpoint, request) if resuming and checkpoint is not None else (None, asked)
        )
        seed = request.seed if stored is None else stored["seed"]
        unknowns = external_trainable_variables
        model = build_model(
            problem, settings, positive=positive, seed=seed, net=net, metrics=metrics, unknowns=unknowns, clock=clock
        )
        continuation = ViscosityContinuation(viscosity, settings.stages, settings.meshing, settings.fitting)
        continuation.set_model(model)
    steps = [continuation, MeasureWeightedResampler(), *callbacks]
    if checkpoint is not None:
        steps.append(keeper := Checkpoint(checkpoint, model, continuation, callbacks, request))
        keeper.write() if stored is None else keeper.resume(stored)
    if verbose:
        steps.append(progress := Progress(continuation))
    try:
        _train(model, continuation, steps)
    finally:
        if verbose:
            progress.bar.close()
    with clock("diagnosis"):
        model.tolerance = tolerance
        model.diagnosis = diagnose(model)
    if continuation.remaining and continuation.stage == len(settings.stages) - 1:
        stop = f"A callback stopped training at step {continuation.position} of {continuation.iterations}."
        warnings.warn(f"{stop} {model.diagnosis}", TrustWarning, stacklevel=2)
    elif not model.diagnosis.trusted:
        warnings.warn(str(model.diagnosis), TrustWarning, stacklevel=2)
    return model


def _train(model: Model, continuation: ViscosityContinuation, callbacks: list[Any]) -> None:
    """Train until the last stage ends, which takes extra steps after a retry, or a callback stops it."""
    every = max(5, continuation.iterations // 40)
    while continuation.remaining and not model.stop_training:
        model.train(continuation.remaining, display_every=every, callbacks=callbacks, verbose=0)
    if model.train_state.X_test is None:  # A finished run was resumed.
        model.train(0, verbose=0)

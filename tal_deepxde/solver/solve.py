"""The whole method in one call."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ..adaptivity.budget import require_affordable
from ..adaptivity.training_run import TrainingRun, new_network
from ..analysis.diagnostics import TOLERANCE
from ..analysis.well_posedness import faults_before_training
from ..analysis.wording import HELD
from ..backend import dde, variables
from ..backend.types import UserFunction, Variable
from ..errors import SetupError, TrustWarning, require_positive
from ..estimation.evaluator import Evaluator
from ..files import PathLike
from ..nn.lifted import chosen_seed
from ..problem.building import Noise
from ..problem.problem import Problem
from ..problem.regions import selects_parameter_ends
from ..problem.viscosity import Viscosity
from ..quantities.quantity import Quantity
from ..quantities.tolerances import checked_quantities
from ..settings import Settings
from ..storage.checkpoints import Checkpoint, StoredCheckpoint
from ..training.clock import Clock
from ..training.lifted_pde import LiftedPDE
from ..training.model import Model
from . import resuming
from .conclusion import conclude
from .initial_guess import InitialGuess, choose_guess
from .preparation import ProblemArguments, prepare, problem_in_float64, with_guess
from .progress import Progress
from .request import Request
from .strategy import choose_outer_loop
from .users_network import hand_over

_LEAST_TOLERANCE = 1e-9  # The best error that has been reached, on a smooth problem, is a few times this.


def solve(
    data: dde.data.PDE,
    viscosity: Viscosity | None = None,
    *,
    outputs: int | None = None,
    positive: Sequence[int] = (),
    tolerance: float = TOLERANCE,
    quantities: Sequence[Quantity] = (),
    max_work: float | None = None,
    subdomains: int | Sequence[int] | None = None,
    initial_guess: InitialGuess = None,
    noise: Noise = None,
    seed: int | None = None,
    iterations: int | None = None,
    net: dde.nn.NN | None = None,
    settings: Settings | Callable[[Settings], Settings] | None = None,
    callbacks: Sequence[dde.callbacks.Callback] | None = (),
    metrics: Sequence[UserFunction] | None = None,
    external_trainable_variables: Variable | list[Variable] | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    verbose: bool = True,
) -> Model:
    """Train TAL-PINN on a problem until its estimated error is within the tolerance, or warn that it is not.

    Args:
        data: The `dde.data.PDE` or `TimePDE`, on any shape in up to three dimensions, or a cube or a ball in up to
            ten. It is left as it is.
        viscosity: The `Viscosity` that its `pde` uses, if any. An inviscid law gets one from `solve`.
        outputs: The number of unknown fields: by default that of `net`, or the fewest that the problem works with.
        positive: The outputs that must stay positive, such as density and pressure.
        tolerance: The error to reach: the worst time's mean absolute error, over the output's range. At least 1e-9.
        quantities: Each `Quantity` that has a tolerance must be within it too, at the final time.
        max_work: The most to spend on that, in steps of the default size for one output on an interval.
            Larger steps count for more. One training run is always made, so 0 asks for just that. The default is
            12,000, or 0 if `settings` chooses the stages.
        subdomains: A first grid of overlapping subdomains, each with a small network: their number along each axis of
            space or along each column, or one number for all axes of space. They are split further where the error
            arises, but 1 keeps a single network. By default there is a grid only if the solution has many waves.
        initial_guess: Where training starts: a function from NumPy points to values, or an earlier model. Of several
            solutions it picks one near it. From a model, a slightly changed problem or a tighter tolerance is cheap.
        noise: The standard deviation of the observations in each `PointSetBC`: one number, or a list with one for
            each, and then for each `PointSetOperatorBC`. Where it is None, it is estimated.
        seed: Fixes the whole solve. By default that of `dde.config.set_random_seed`, or else 0.
        iterations: Make one training run of exactly this many steps.
        net: One of DeepXDE's networks gives its number of outputs and its transforms. Its weights are not
            trained, but afterwards it returns the solution. A `LiftedFNN` is trained itself, on the whole time span.
        settings: A `tal_deepxde.settings.Settings` for one run, or a function that edits each new network's.
        callbacks: DeepXDE callbacks.
        metrics: As in `dde.Model.compile`.
        external_trainable_variables: By default every `dde.Variable` that the problem reads, if it has observations or
            other conditions beyond those that the equation needs, or if the variable is an eigenvalue. If not, each
            keeps its value.
        checkpoint: A folder in which to keep a checkpoint.
        resume: Continue from that checkpoint, if there is one, under the settings that it stores.
        verbose: Show a progress bar.

    Returns:
        A `dde.Model` whose `diagnosis` holds the estimated error and the verdict.

    Raises:
        SetupError: Before training, if the problem or an argument is faulty.
        TrainingError: If a stage fails three times. It holds the last good model.

    Example:
        >>> rod = dde.geometry.Interval(0, 1)
        >>> ends = dde.icbc.DirichletBC(rod, lambda x: 0, lambda x, on_boundary: on_boundary)
        >>> poisson = dde.data.PDE(rod, lambda x, u: dde.grad.hessian(u, x) + 8, [ends], 16, 2)
        >>> solution = tal.solve(poisson, verbose=False)
        >>> solution.diagnosis.trusted
        True
        >>> round(float(solution.predict([[0.5]])[0, 0]), 2)  # u = 4x(1 − x)
        1.0
    """
    _check_arguments(data, tolerance, max_work, metrics)
    callbacks = list(callbacks or ())
    clock = Clock()
    with clock("compile"):
        arguments = ProblemArguments(data, tolerance, viscosity, outputs, positive, noise).with_network(net)
        scales, viscosity = prepare(arguments)
        guess = choose_guess(initial_guess, arguments, scales, viscosity, chosen_seed(seed))
        scales = with_guess(scales, guess, arguments)
        request = Request(viscosity, tolerance, max_work, settings, seed, iterations, arguments.net, subdomains, guess)
        request = replace(request, in_float64=partial(problem_in_float64, arguments, scales.problem.outputs))
        plan = request.plan(scales)
        stored = resuming.find_checkpoint(checkpoint, resume, plan)
        if stored is None:
            require_affordable(scales.problem, plan.settings, plan.goal.max_work)
        else:
            plan = resuming.stored_plan(stored, request, plan)
            as_stored = replace(arguments, families=stored.families, completes_flows=stored.version > 3)
            is_read_otherwise = not as_stored.completes_flows or (
                scales.problem.domain.parameters and not stored.families
            )
            if plan.dtype != scales.problem.dtype or is_read_otherwise:
                scales, viscosity = prepare(as_stored, plan.dtype)
                scales = with_guess(scales, guess, arguments)
                request = replace(request, viscosity=viscosity)
        _warn_of_parameter_ends(scales.problem)

        first_net = arguments.net or new_network(scales.problem, plan.settings, positive, plan.seed)
        first = TrainingRun(scales, plan.settings, first_net, viscosity, plan.seed)
        if external_trainable_variables is None:
            external_trainable_variables = _default_unknowns(first.data, stored)
        model = Model(first.data, first.net, clock)
        first.enter(model, metrics=metrics, unknowns=_with_unknown_viscosity(external_trainable_variables, viscosity))
        guess.initialize(first)
        if initial_guess is None and first.data.eigenvalue is not None:
            model.wanted_eigenvalue = variables.read(first.data.eigenvalue).item()
        untrained = Evaluator(first.net, first.data)
        goal = replace(plan.goal, quantities=checked_quantities(quantities, untrained))
        for fault in faults_before_training(untrained, model.external_trainable_variables, tolerance):
            warnings.warn(f"The answer will not be trusted, as {fault}", TrustWarning, stacklevel=2)
            goal = replace(goal, max_work=0.0)  # One training run shows what the network makes of it.
        outer_loop = choose_outer_loop(model, first, request, goal)

    if checkpoint is not None:
        writer = Checkpoint(checkpoint, outer_loop, plan.default, callbacks)
        if stored is None:
            writer.write()
        else:
            resuming.resume(writer, stored)
        callbacks.append(writer)
    progress = Progress(outer_loop.solver, verbose)
    with progress.bar:
        outer_loop.run([*callbacks, progress])
    if net is not None and arguments.net is None:
        hand_over(model.net, net)
    conclude(outer_loop.solver)
    return model


def _check_arguments(
    data: dde.data.PDE, tolerance: float, max_work: float | None, metrics: Sequence[UserFunction] | None
) -> None:
    require_positive("tolerance", tolerance)
    if tolerance < _LEAST_TOLERANCE:
        raise SetupError(f"tolerance is {tolerance!r}, which training cannot reach. Give {_LEAST_TOLERANCE:g} or more.")
    if max_work is not None:
        require_positive("max_work", max_work, or_zero=True)
    if metrics and getattr(data, "soln", None) is None:
        raise SetupError(f"metrics={metrics!r} needs a reference. Give the TimePDE a solution=, or leave metrics out.")


def _warn_of_parameter_ends(problem: Problem) -> None:
    names = [
        term.name for term in problem.conditions if selects_parameter_ends(term.source, problem.domain, problem.dtype)
    ]
    if names:
        warnings.warn(
            f"pde is not differentiated by {problem.domain.ranges_in_words}, so this is a family. A parameter's ends "
            f"are no boundary, and are left out of {', '.join(names)}.",
            stacklevel=3,
        )


def _default_unknowns(data: LiftedPDE, stored: StoredCheckpoint | None) -> list[Variable]:
    """The variables that the conditions determine. A solve that is resumed goes on training those that it did."""
    if stored is not None and stored.identity.trains_variables:
        return data.variables
    if data.variables and not data.unknowns and data.problem.observations:
        warnings.warn(f"{HELD} Give observations inside the domain, or beside a boundary condition.", stacklevel=3)
    return data.unknowns


def _with_unknown_viscosity(unknowns: Variable | list[Variable], viscosity: Viscosity) -> list[Variable]:
    """The unknowns as a list. An unknown viscosity is trained through its factor, whether or not it is listed."""
    listed = unknowns if isinstance(unknowns, list) else [unknowns]
    listed = [unknown for unknown in listed if unknown is not viscosity]
    if viscosity.log_factor is not None and not any(unknown is viscosity.log_factor for unknown in listed):
        listed.append(viscosity.log_factor)
    return listed

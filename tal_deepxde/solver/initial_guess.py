"""From the argument `initial_guess` of `solve`, or from an eigenvalue's first value, to a `Guess`."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..adaptivity.guesses import FunctionGuess, Guess, ModelGuess, TrainedSlab
from ..adaptivity.training_run import new_network
from ..backend import dde
from ..errors import SetupError
from ..nn.slabs import OurNetwork, evaluate, networks_of
from ..problem.eigenvalues import eigenvalue_of
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.transforms import Transforms
from ..problem.viscosity import Viscosity
from ..training.eigenfunctions import nearest_eigenfunction
from ..training.lifted_pde import LiftedPDE
from ..training.verdict import Diagnosed
from .preparation import ProblemArguments
from .recipe import recipe

InitialGuess: TypeAlias = Callable[[np.ndarray], ArrayLike] | dde.Model | None

_SINES = 64  # for each column, in the network whose derivatives approximate an eigenfunction
_FREQUENCY = 0.5  # the least spread of their frequencies


def _checked(function: Callable[[np.ndarray], ArrayLike], problem: Problem) -> Callable[[np.ndarray], np.ndarray]:
    """The function with values of shape (points, outputs). It may give one row for all points, or a flat column."""
    outputs = problem.outputs

    def values(x: np.ndarray) -> np.ndarray:
        given = np.asarray(function(x.astype(float)), float)
        if given.shape == (len(x),) and outputs == 1:
            given = given[:, None]
        if given.shape not in [(), (outputs,), (1, outputs), (len(x), outputs)]:
            raise SetupError(
                f"initial_guess gives shape {given.shape} for {len(x)} points. Give a row for each point, with "
                f"{outputs} columns: one for each output."
            )
        given = np.broadcast_to(given, (len(x), outputs))
        is_finite = np.isfinite(given).all(axis=1)
        if not is_finite.all():
            place = problem.domain.in_words(x[is_finite.argmin()])
            raise SetupError(f"initial_guess is NaN or infinite at {place}. Make it finite on the whole domain.")
        return given

    return values


def _from_our_model(model: dde.Model, problem: Problem, positive: frozenset[int]) -> ModelGuess:
    """Beyond the bounding box on which the model was solved, it has the values at the nearest point of that."""
    nets = networks_of(model.net)
    solved = model.net.domain
    if solved.columns != problem.domain.columns:
        raise SetupError(
            f"initial_guess takes points with {solved.columns} columns, and this problem has {problem.domain.columns}. "
            "Give a function that makes the one from the other."
        )
    if hasattr(model.data, "slabs"):
        samplers = [slab.sampler.get_state() for slab in model.data.slabs]
    else:
        samplers = [{"mesh": mesh.nodes} for mesh in getattr(model.data, "meshes", [])] or [{}] * len(nets)
    has_a_verdict = isinstance(model, Diagnosed) and model.examiner is not None
    errors = model.diagnosis.error if has_a_verdict else None
    return ModelGuess(
        function=_checked(lambda x: evaluate(nets, x.clip(solved.lower, solved.upper)), problem),
        slabs=[TrainedSlab(net, sampler) for net, sampler in zip(nets, samplers, strict=True)],
        error=max(errors or [0.0]),
        positive=positive,
    )


def _for_an_eigenvalue(scales: Scales, viscosity: Viscosity, transforms: Transforms, seed: int) -> FunctionGuess:
    problem = scales.problem
    settings = recipe(scales, viscosity)
    frequency = max(float(scales.waves.max()) / 2, _FREQUENCY)
    network = replace(settings.network, fourier=_SINES * problem.domain.columns, hidden=(), frequency=frequency)
    net = new_network(replace(problem, transforms=transforms), replace(settings, network=network), (), seed)
    sampling = replace(settings.sampling, interior=2 * settings.sampling.interior, conservation=0.0)
    return FunctionGuess(nearest_eigenfunction(LiftedPDE(problem, net, sampling, seed=seed, scales=scales)))


def choose_guess(
    given: InitialGuess, arguments: ProblemArguments, scales: Scales, viscosity: Viscosity, seed: int
) -> Guess:
    """The user's guess. Without one, an eigenvalue problem gets a guess of its own."""
    problem = scales.problem
    if isinstance(given, dde.Model) and isinstance(given.net, OurNetwork):
        guess = _from_our_model(given, problem, frozenset(arguments.positive))
        return guess if arguments.net is None else guess.for_later_runs
    if isinstance(given, dde.Model):
        return FunctionGuess(_checked(given.predict, problem))
    if callable(given):
        return FunctionGuess(_checked(given, problem))
    if given is not None:
        raise SetupError(f"initial_guess is a {type(given).__name__}. Give a function of the points, or a model.")
    transforms = problem.transforms if arguments.net is None else Transforms.of(arguments.net)
    if eigenvalue_of(problem, transforms.output) is not None:
        return _for_an_eigenvalue(scales, viscosity, transforms, seed)
    return Guess()

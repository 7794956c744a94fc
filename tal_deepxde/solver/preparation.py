"""From the arguments of `solve` to the problem that it trains on: its outputs, its float type and its viscosity."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..adaptivity.guesses import Guess
from ..backend import dde
from ..backend.autodiff import CALLING_FAULTS
from ..errors import OutputsError, SetupError
from ..estimation.sources import allow_for_sources
from ..nn.lifted import LiftedFNN
from ..problem.building import Noise, build_problem, check_data
from ..problem.diffusion import supply_viscosity
from ..problem.far_field import far_field_condition
from ..problem.observations import PointObservations
from ..problem.precision import coarsest_output
from ..problem.problem import Problem
from ..problem.scales import Scales
from ..problem.steady_flow import carried_quantities
from ..problem.steady_scales import scales_of
from ..problem.transforms import Transforms
from ..problem.viscosity import Viscosity, supplied
from .users_network import check_output_transform, require_output_transforms, width_of

SINGLE_PRECISION = 2e-5  # the least tolerance that float32 serves, and its coarsest step across a domain
_STEPS_IN_THE_TOLERANCE = 50  # of an output's rounding. With fewer, training sees that rounding as noise.
_FURTHER_OUTPUTS = 8  # that are tried, beyond those that the conditions name


@dataclass(frozen=True)
class ProblemArguments:
    """The arguments of `solve` that say what the problem is.

    Attributes:
        net: The caller's network, only if it is to be trained itself.
        transforms: Those of one of DeepXDE's networks, which ours take over.
        families: As in `build_problem`.
        completes_flows: Whether a steady flow may get a viscosity and a far-field condition.
    """

    data: dde.data.PDE
    tolerance: float
    viscosity: Viscosity | None = None
    outputs: int | None = None
    positive: Sequence[int] = ()
    noise: Noise = None
    net: LiftedFNN | None = None
    transforms: Transforms = field(default_factory=Transforms)
    families: bool = True
    completes_flows: bool = True

    def __post_init__(self) -> None:
        check_data(self.data)

    def with_network(self, net: dde.nn.NN | None) -> "ProblemArguments":
        """These arguments, with what the caller's network says of the problem."""
        if net is None:
            return self
        width = net.output_count if isinstance(net, LiftedFNN) else width_of(net, self.data)
        if self.outputs not in (None, width):
            raise SetupError(f"outputs={self.outputs}, but net has {width}. Leave outputs out.")
        if isinstance(net, LiftedFNN):
            if not set(self.positive) <= net.positive:
                raise SetupError(f"positive={self.positive} does not match net. Give it to tal.LiftedFNN instead.")
            return replace(self, outputs=width, net=net, families=bool(net.domain.parameters))
        require_output_transforms(net, self.data, width)
        transforms = Transforms.of(net)
        if transforms.output is not None:
            check_output_transform(transforms.output, self.data, width)
        return replace(self, outputs=width, transforms=transforms)


class PreparedProblem(NamedTuple):
    """The scales, which hold the problem to train on, and the viscosity that the stages lower."""

    scales: Scales
    viscosity: Viscosity


def _build(arguments: ProblemArguments, dtype: str | None) -> Problem:
    """If the outputs are not given, they are the fewest that the conditions and `pde` work with."""

    def with_outputs(outputs: int) -> Problem:
        return build_problem(arguments.data, outputs, dtype, arguments.transforms, arguments.families, arguments.noise)

    if arguments.outputs is not None:
        return with_outputs(arguments.outputs)
    named = [j for source in arguments.data.bcs for j in np.ravel(getattr(source, "component", 0))]
    least = 1 + int(max([0, *named, *arguments.positive]))
    faults = []
    for outputs in range(least, least + _FURTHER_OUTPUTS):
        try:
            return with_outputs(outputs)
        except OutputsError as fault:
            faults.append(fault)
    raise faults[0]


def _in_float64(arguments: ProblemArguments, outputs: int) -> Scales | None:
    """None if the network that is to be trained, a transform or the problem holds float32 tensors of its own."""
    if arguments.net is not None:
        return None
    with suppress(*CALLING_FAULTS):
        problem = _build(replace(arguments, outputs=outputs), "float64")
        if arguments.transforms.keep_float_type(problem.samples[problem.equation].x, outputs):
            return scales_of(problem)
    return None


def problem_in_float64(arguments: ProblemArguments, outputs: int) -> Problem | None:
    """The problem as it is written, in float64, or None if it cannot be."""
    scales = _in_float64(arguments, outputs)
    return None if scales is None else scales.problem


def _precise_enough(arguments: ProblemArguments) -> Scales:
    """The problem's scales, in float64 where float32 would not do and the problem allows that.

    Raises:
        SetupError: If it must stay in float32, whose rounding alone exceeds the tolerance.
    """
    net = arguments.net
    tolerance = arguments.tolerance
    problem = _build(arguments, None if net is None else net.dtype)
    scales = scales_of(problem, net)
    if problem.dtype != "float32":
        return scales
    domain = problem.domain
    coordinate_steps = np.spacing(np.abs([domain.lower, domain.upper], dtype=np.float32)).max(axis=0) / domain.size
    output = coarsest_output(scales, arguments.transforms.output if net is None else net._output_transform)
    fine_output = output.step("float32") < tolerance / _STEPS_IN_THE_TOLERANCE
    one_material = problem.materials is None  # In a good conductor, a slight slope carries the whole flux.
    if tolerance >= SINGLE_PRECISION >= coordinate_steps.max() and fine_output and one_material:
        return scales

    promoted = _in_float64(arguments, problem.outputs)
    observed = [term.component for term in problem.observations if isinstance(term, PointObservations)]
    holder = None
    if promoted is None:
        holder = "the network or the problem holds float32 tensors"
    elif output.output in observed:
        holder = "DeepXDE rounds observations"
    if holder and output.mean_rounding("float32") > max(tolerance, SINGLE_PRECISION):
        raise SetupError(
            f"Float32 cannot reach a tolerance of {tolerance:g}: {output}, and {holder}. Call "
            f"dde.config.set_default_float('float64') first, or solve for the difference from {output.level:.6g}."
        )
    return promoted or scales


def prepare(arguments: ProblemArguments, dtype: str | None = None) -> PreparedProblem:
    """Read the problem, by default in the float type that the tolerance needs, and add a viscosity if it needs one.

    A steady flow also gets a condition on the sides that it leaves open.
    """
    scales = _precise_enough(arguments) if dtype is None else scales_of(_build(arguments, dtype), arguments.net)
    if arguments.viscosity is None and not arguments.completes_flows and carried_quantities(scales.problem) is not None:
        problem = scales.problem
        viscosity = supplied(1.0, "idle")
    elif arguments.viscosity is None:
        problem, viscosity = supply_viscosity(scales, arguments.tolerance)
    else:
        problem = scales.problem
        viscosity = arguments.viscosity
    problem.require_viscosity(viscosity)
    viscosity.reset()
    scales = scales_of(problem, arguments.net)
    builds_in_conditions = arguments.net is not None or arguments.transforms.output is not None
    far_field = far_field_condition(scales) if arguments.completes_flows and not builds_in_conditions else None
    if far_field is not None:
        data = copy(arguments.data)
        data.bcs = [*data.bcs, far_field]
        return prepare(replace(arguments, data=data, outputs=problem.outputs), problem.dtype)
    allow_for_sources(scales)
    return PreparedProblem(scales, viscosity)


def with_guess(scales: Scales, guess: Guess, arguments: ProblemArguments) -> Scales:
    """The scales, with what a guess at the solution tells of its size."""
    values = guess.values(scales.problem)
    if values is None:
        return scales
    scales = scales_of(scales.problem, arguments.net, values)
    allow_for_sources(scales)
    return scales

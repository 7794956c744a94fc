"""From the arguments of `solve` to the problem that it trains on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend.autodiff import CALLING_FAULTS
from ..errors import OutputsError, SetupError
from ..nn.lifted import LiftedFNN
from ..problem.diffusion import supply
from ..problem.observations import PointObservations
from ..problem.precision import coarsest_output
from ..problem.problem import Problem, check_data
from ..problem.scales import Scales
from ..problem.steady_scales import scales_of
from ..problem.transforms import Transforms
from ..problem.viscosity import Viscosity
from .users_network import check_output_transform, require_output_transforms, width_of

SINGLE_PRECISION = 2e-5  # the least tolerance that float32 serves, and its coarsest step across a domain
_STEPS_IN_THE_TOLERANCE = 50  # of an output's rounding. With fewer, training sees that rounding as noise.
_FURTHER_OUTPUTS = 8  # that are tried, beyond those that the conditions name


@dataclass
class Intake:
    """The arguments that say what the problem is. `net` is kept only if it is to be trained itself."""

    data: Any
    viscosity: Viscosity | None
    outputs: int | None
    positive: Sequence[int]
    net: Any
    noise: Any
    tolerance: float

    def __post_init__(self) -> None:
        check_data(self.data)
        net, self.transforms = self.net, Transforms()
        self.families = not isinstance(net, LiftedFNN) or bool(net.domain.parameters)
        if net is None:
            return
        own = isinstance(net, LiftedFNN)
        width = net.width if own else width_of(net, self.data)
        if self.outputs not in (None, width):
            raise SetupError(f"outputs={self.outputs}, but net has {width}. Leave outputs out.")
        if own and not set(self.positive) <= net.positive:
            raise SetupError(f"positive={self.positive} does not match net. Give it to tal.LiftedFNN instead.")
        self.outputs = width
        if not own:
            require_output_transforms(net, self.data, width)
            self.net, self.transforms = None, Transforms.of(net)
            if self.transforms.output is not None:
                check_output_transform(self.transforms.output, self.data, width)

    def _statement(self, dtype: str | None) -> Problem:
        """If the outputs are not given, they are the fewest that the conditions and `pde` work with."""
        if self.outputs is not None:
            return Problem(self.data, self.outputs, dtype, self.transforms, self.families)
        named = [j for source in self.data.bcs for j in np.ravel(getattr(source, "component", 0))]
        least, faults = 1 + int(max([0, *named, *self.positive])), []
        for outputs in range(least, least + _FURTHER_OUTPUTS):
            try:
                return Problem(self.data, outputs, dtype, families=self.families)
            except OutputsError as fault:
                faults.append(fault)
        raise faults[0]

    def _scales(self, problem: Problem) -> Scales:
        problem.state_noise(self.noise)
        return scales_of(problem, self.net)

    def _in_float64(self, outputs: int) -> Scales | None:
        """None if the network that is to be trained, a transform or the problem holds float32 tensors of its own."""
        if self.net is not None:
            return None
        with suppress(*CALLING_FAULTS):
            problem = Problem(self.data, outputs, "float64", self.transforms, self.families)
            if self.transforms.work_on(problem.samples[problem.equation][0], outputs):
                return self._scales(problem)
        return None

    def _precise_enough(self) -> Scales:
        """The problem's scales, in float64 where float32 would not do and the problem allows that."""
        scales = self._scales(self._statement(None if self.net is None else self.net.dtype))
        problem, domain = scales.problem, scales.problem.domain
        if problem.dtype != "float32":
            return scales
        coarseness = np.spacing(np.abs([domain.lower, domain.upper], dtype=np.float32)).max(axis=0) / domain.size
        output = coarsest_output(scales, self.transforms.output if self.net is None else self.net._output_transform)
        fine_output = output.step("float32") < self.tolerance / _STEPS_IN_THE_TOLERANCE
        if self.tolerance >= SINGLE_PRECISION >= coarseness.max() and fine_output:
            return scales
        promoted = self._in_float64(problem.outputs)
        read = [readings.component for readings in problem.observations if isinstance(readings, PointObservations)]
        rounded = promoted is None or output.output in read
        if rounded and output.mean_rounding("float32") > max(self.tolerance, SINGLE_PRECISION):
            holder = (
                "the network or the problem holds float32 tensors" if promoted is None else "DeepXDE rounds readings"
            )
            raise SetupError(
                f"Float32 cannot reach a tolerance of {self.tolerance:g}: {output}, and {holder}. Call "
                f"dde.config.set_default_float('float64') first, or solve for the difference from {output.level:.6g}."
            )
        return promoted or scales

    def measured(self, dtype: str | None = None) -> tuple[Scales, Viscosity]:
        """The problem with its scales, and the viscosity that the stages lower."""
        scales = self._scales(self._statement(dtype)) if dtype else self._precise_enough()
        problem, viscosity = scales.problem, self.viscosity
        if viscosity is None:
            problem, viscosity = supply(scales, self.tolerance)
        problem.require_viscosity(viscosity)
        viscosity.reset()
        return scales_of(problem, self.net), viscosity

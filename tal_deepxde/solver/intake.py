"""From the arguments of `solve` to the problem that it trains on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import dde, ops
from ..backend.autodiff import CALLING_FAULTS, on_arrays
from ..errors import OutputsError, SetupError
from ..nn.lifted import LiftedFNN
from ..problem.diffusion import supply
from ..problem.scales import Scales
from ..problem.statement import Statement, check_data
from ..problem.steady_scales import scales_of
from ..problem.transforms import Transforms
from ..problem.viscosity import Viscosity

SINGLE_PRECISION = 2e-5  # the least tolerance that float32 serves, and its coarsest step across a domain
_FURTHER_OUTPUTS = 8  # that are tried, beyond those that the conditions name


def _width(net: Any, data: Any) -> int:
    """The outputs of one of DeepXDE's networks."""
    if not isinstance(net, dde.nn.NN):
        raise SetupError(f"net is a {type(net).__name__}. Give one from dde.nn or a tal.LiftedFNN, or leave it out.")
    x = data.train_x[:4]
    try:
        return int(on_arrays(net)(x).shape[1])
    except CALLING_FAULTS as error:
        raise SetupError(
            f"net, a {type(net).__name__}, fails on points with {x.shape[1]} columns. Give the network that this "
            "problem would be trained with."
        ) from error


def _check_output_transform(net: Any, data: Any, width: int) -> None:
    """Our network's last layer has one value for each output."""
    x, found = data.train_x[:4], None
    with suppress(*CALLING_FAULTS):
        found = on_arrays(lambda x: net._output_transform(x, ops.join([x[:, :1] ** 3] * width, 1)))(x).shape[1]
    if found != width:
        raise SetupError(
            f"net's output transform makes its {width} outputs from another number of values. Move that part into "
            "pde and the conditions, so that the transform keeps the number of columns."
        )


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
        width = net.width if own else _width(net, self.data)
        if self.outputs not in (None, width):
            raise SetupError(f"outputs={self.outputs}, but net has {width}. Leave outputs out.")
        if own and not set(self.positive) <= net.positive:
            raise SetupError(f"positive={self.positive} does not match net. Give it to tal.LiftedFNN instead.")
        self.outputs = width
        if not own:
            self.net, self.transforms = None, Transforms.of(net)
            if self.transforms.output is not None:
                _check_output_transform(net, self.data, width)

    def _statement(self, dtype: str | None) -> Statement:
        """If the outputs are not given, they are the fewest that the conditions and `pde` work with."""
        if self.outputs is not None:
            return Statement(self.data, self.outputs, dtype, self.transforms, self.families)
        named = [j for source in self.data.bcs for j in np.ravel(getattr(source, "component", 0))]
        least, faults = 1 + int(max([0, *named, *self.positive])), []
        for outputs in range(least, least + _FURTHER_OUTPUTS):
            try:
                return Statement(self.data, outputs, dtype, families=self.families)
            except OutputsError as fault:
                faults.append(fault)
        raise faults[0]

    def _precise_enough(self) -> Statement:
        """In float64 where float32 would not do, if the problem allows that."""
        problem = self._statement(None if self.net is None else self.net.dtype)
        domain, ours = problem.domain, self.net is None and self.transforms == Transforms()
        coarseness = np.spacing(np.abs([domain.lower, domain.upper], dtype=np.float32)).max(axis=0) / domain.size
        precise = self.tolerance < SINGLE_PRECISION or coarseness.max() > SINGLE_PRECISION
        if precise and ours and problem.dtype == "float32":
            with suppress(SetupError):  # It holds float32 tensors of its own.
                return Statement(self.data, problem.outputs, "float64", families=self.families)
        return problem

    def measured(self, dtype: str | None = None) -> tuple[Scales, Viscosity]:
        """The problem with its scales, and the viscosity that the stages lower."""
        problem, viscosity = self._statement(dtype) if dtype else self._precise_enough(), self.viscosity
        problem.state_noise(self.noise)
        if viscosity is None:
            problem, viscosity = supply(scales_of(problem, self.net), self.tolerance)
        problem.require_viscosity(viscosity)
        viscosity.reset()
        return scales_of(problem, self.net), viscosity

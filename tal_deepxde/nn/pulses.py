"""The feature map for narrow sources. Its inputs are as singular as the solution is, seen from afar."""

import math
from dataclasses import dataclass

from ..backend import ops
from ..backend.types import ArrayOrTensor, Variable
from ..geometry.domain import Domain
from ..geometry.pulses import Pulse
from ..jets import Jet, JetLayout, compose, order
from ..sampling.current_solution import CurrentSolution
from ..sampling.sampler import Sampler
from . import activations
from .features import affine_jet
from .jet_arithmetic import logarithm, scaled, square, summed

_ROUNDED_OVER = 0.25  # of a pulse's width


@dataclass(frozen=True)
class PulseInputs:
    """One input for each pulse. With the offset s from its centre, and the distance w over which it is rounded, it is

    - log(|s|² + w²) round a spot, which is thin along several axes;
    - tanh(s/w) across a layer, where the solution jumps, as the equation is at most of the first order;
    - w·log(2·cosh(s/w)), which is about |s|, where only its derivatives do.
    """

    domain: Domain
    pulses: tuple[Pulse, ...]

    def _input(self, pulse: Pulse, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        sizes = self.domain.size.tolist()
        offsets = [affine_jet(x, layout, axis, pulse.centre[axis], 1 / sizes[axis]) for axis in pulse.thin_axes]
        width = _ROUNDED_OVER * max(pulse.widths[axis] / sizes[axis] for axis in pulse.thin_axes)
        if len(offsets) > 1:
            squared_distance = summed(*(square(layout, offset) for offset in offsets), plus=width**2)
            return scaled(logarithm(layout, squared_distance), -0.5 / math.log(width))
        (offset,) = offsets
        if pulse.order < 2:
            stretched = scaled(offset, 1 / width)
            return compose(layout, activations.tanh(stretched[0], order(layout)), stretched)
        stretched = scaled(offset, 2 / width)
        ramp = compose(layout, activations.softplus(stretched[0], order(layout)), stretched)
        return summed(scaled(ramp, width), scaled(offset, -1))

    def features(self, x: ArrayOrTensor, layout: JetLayout) -> Jet:
        inputs = [self._input(pulse, x, layout) for pulse in self.pulses]
        return [ops.join(parts) for parts in zip(*inputs, strict=True)]

    @property
    def state(self) -> list[Variable]:
        return []

    def adapt(self, solution: CurrentSolution, sampler: Sampler) -> None:
        """It does not depend on the solution."""

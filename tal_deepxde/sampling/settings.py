"""The settings for the collocation points of a training step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..errors import MAX_POINTS, SetupError, require_choice, require_count, require_positive
from ..geometry.domain import Domain
from ..geometry.pulses import Pulse
from ..mesh.meshing import Meshing

if TYPE_CHECKING:
    from .sampler import Sampler


@dataclass(frozen=True)
class Sampling:
    """The numbers of points in one training step, and how they are weighted.

    Below, h is the size of the cell that a point stands for, relative to uniform points.

    Attributes:
        interior: The number of points for the equation.
        initial: The number for each initial condition.
        boundary: The number on each side, for each boundary condition.
        sequence: "lattice" or "sobol", each shifted at random for every step, or "pseudo" for independent points.
        measure: Whose h weights a residual: the "mesh"'s, or the "coordinate" network's as in the paper.
        power: Squared residuals are weighted by h to this power. 1 gives the plain integral.
        conservation: The weight of the squared integrals of the residual over control volumes.
        windows: The number of those control volumes along time.
        early: Times are uniform numbers to this power, so above 1 early times get more points.
        adapt_initial: Whether the initial points are drawn through the mesh too.
        early_sides: As `early`, for the points on the sides.
        largest_cell: The quantile of h above which a weight grows only as in the plain integral.
        volumes: The number of control volumes along each space axis. With 0 it is 8 on an interval, and else 3.
        least_slope_weight: While a layer is near a side, a condition on the slope there is weighted by h², but by
            no less than this.
        emphasis: For a family. Each row has the parameters in the unit box, and a factor on the density there.
        most_fixed: How many of a boundary condition's fixed points a step takes. With 0 it takes all.
        sampler: A subclass of `Sampler` to use in place of the one that suits the problem. It is code, so a run
            that is resumed must be given it again.
        pulses: The narrow sources, which get points of their own.
        topping_up: How many of the `interior` points go to the subdomains in which the sampler puts the fewest.
        self_normalized: Whether the equation's loss is divided by the sum of its weights, or by their number.

    Example:
        >>> from dataclasses import replace
        >>> def with_more_points(settings):
        ...     return replace(settings, sampling=replace(settings.sampling, interior=4096))
        >>> tal.solve(data, nu, settings=with_more_points, iterations=1, verbose=False).settings.sampling.interior
        4096
    """

    interior: int = 2048
    initial: int = 128
    boundary: int = 32
    sequence: str = "sobol"
    measure: str = "mesh"
    power: float = 2.5
    conservation: float = 100.0
    windows: int = 12
    early: float = 1.0
    adapt_initial: bool = True
    early_sides: float = 1.0
    largest_cell: float = 1.0
    volumes: int = 0
    least_slope_weight: float = 1.0
    emphasis: tuple[tuple[float, ...], ...] = ()
    most_fixed: int = 0
    sampler: "Callable[[Domain, Meshing | None], Sampler] | None" = None
    pulses: tuple[Pulse, ...] = ()
    topping_up: int = 0
    self_normalized: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "emphasis", tuple(tuple(row) for row in self.emphasis))
        object.__setattr__(self, "pulses", tuple(Pulse.of(*pulse) for pulse in self.pulses))
        require_count("interior", self.interior, 1, MAX_POINTS)
        require_count("topping_up", self.topping_up, 0, self.interior - 1)
        require_count("initial", self.initial, 1, MAX_POINTS)
        require_count("boundary", self.boundary, 0, MAX_POINTS)
        require_count("most_fixed", self.most_fixed, 0, MAX_POINTS)
        require_count("windows", self.windows, 2, 1000)
        if self.volumes:
            require_count("volumes", self.volumes, 2, 100)
        require_choice("sequence", self.sequence, ("lattice", "sobol", "pseudo"))
        require_choice("measure", self.measure, ("mesh", "coordinate"))
        require_positive("early", self.early)
        require_positive("largest_cell", self.largest_cell)
        require_positive("early_sides", self.early_sides)
        require_positive("least_slope_weight", self.least_slope_weight)
        require_positive("power", self.power, or_zero=True)
        require_positive("conservation", self.conservation, or_zero=True)
        if self.sampler is not None and not callable(self.sampler):
            raise SetupError(f"sampler is {self.sampler!r}. Give a subclass of Sampler, and not an instance of one.")

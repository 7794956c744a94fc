"""How many points a step has and how they are weighted, as a value."""

from dataclasses import dataclass

from ..errors import MAX_POINTS, require_choice, require_count, require_positive


@dataclass(frozen=True)
class Sampling:
    """The points of one step, and how they are weighted.

    Attributes:
        interior, initial, boundary: Points in the domain, for each initial condition, and on
            each side for each boundary condition.
        sequence: "lattice" or "sobol" (freshly shifted), or "pseudo".
        measure: Whose cell size h weights a residual: the "mesh"'s or the "coordinate" network's.
        power: Squared residuals are weighted by h to this power. 1 gives the plain integral.
        largest_cell: The quantile of h above which a weight grows only as in the plain integral.
        conservation: Weight of the residual's squared integrals over control volumes.
        windows: The number of those volumes along time.
        volumes: Their number along each space axis. With 0 it is 8 on an interval, and else 3.
        early: Times are uniform ones to this power, so above 1 early times get more points.
        adapt_initial: Draw initial points through the mesh too.
        early_sides: As `early`, for the points on the sides.
        least_slope_weight: While a layer is near a side, a condition on the slope there is weighted by h², but by
            no less than this.
        emphasis: For a family. Each row has the parameters in the unit box, and a factor on the points there.
        most_fixed: Of a condition's points that stay put on the boundary, a step takes so many. With 0 it takes all.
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "emphasis", tuple(map(tuple, self.emphasis)))
        require_count("interior", self.interior, 1, MAX_POINTS)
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

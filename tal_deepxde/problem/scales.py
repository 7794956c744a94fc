"""The typical sizes of a problem's outputs, speeds, lengths and residuals: what steady and unsteady problems share.

They make the loss dimensionless and choose the default settings. They are read, before any training, from the geometry,
from the values that the conditions prescribe, and from the equation linearised about those values.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..backend import dde
from ..geometry.member import Member, corner_members
from .conditions import Condition
from .given_data import conditions_on_pieces, prescribed_values
from .linearization import Linearization, at_rest
from .problem import Problem
from .rounding import relative_rounding
from .terms import Term
from .waviness import count_shortest_waves, count_waves, waves_along_axes

# The width of a layer that uniform points resolve, as a share of the distance that waves travel, by dimension.
# The points lie further apart in more dimensions.
_RESOLVED_LAYER = {1: 1e-2, 2: 4e-2, 3: 4e-2}
_LEAST_REACH = 0.25  # the least share of the domain against which a time slab's layers are measured
_STATE_STRIDE = 16  # Wave speeds across a wall are computed for one state in so many.

# The last three columns of the sample states hold each output's least value, its largest, and the middle of the two.
EXTREME_STATES = slice(-3, -1)
MIDDLE_STATE = -1


def largest_eigenvalue(matrices: np.ndarray) -> float:
    """The largest spectral radius in a stack of matrices (..., n, n). Those that are not finite are left out."""
    finite = matrices[np.isfinite(matrices).all(axis=(-1, -2))]
    return float(np.abs(np.linalg.eigvals(finite)).max(initial=0))


def root_mean_square(values: np.ndarray) -> np.ndarray:
    """The root mean square along the last axis. What is not finite counts as zero."""
    finite = np.nan_to_num(values, posinf=0, neginf=0)
    result: np.ndarray = np.sqrt(np.mean(finite**2, axis=-1))
    return result


class Scales(ABC):
    """The typical sizes of a problem. `scales_of` picks the subclass: one for problems in time, one for steady ones.

    The equation is linearised about one *sample state*, a value for each output, at each of the `sample_points`.

    Args:
        problem: The problem, or one time slab of it.
        net: A network, which is only asked for the initial values that its output transform imposes.
        earlier_values: The values (outputs, points) of an earlier solution at the `sample_points`. They tell more
            than the data.

    Attributes:
        given_range: The range of the values that the conditions prescribe, for each output.
        offset: The middle of each output's range.
        amplitude: About half the extent of each output's range. It is positive.
        extremes: The least and the largest value that each output is likely to take, (2, outputs).
        source_rate: One over the time in which the sources alone would move the sample states by an amplitude.
        speed: That of the fastest wave.
        reach: How far that wave gets, at most across the domain.
        rate: One over the time that this takes.
        crossings: How often that wave crosses the domain's longest side.
    """

    source_rate: float
    speed: float
    reach: float
    rate: float
    crossings: float

    def __init__(
        self, problem: Problem, net: dde.nn.NN | None = None, earlier_values: np.ndarray | None = None
    ) -> None:
        self.problem = problem
        self.earlier_values = earlier_values
        known_values = prescribed_values(problem, net)
        self.given_range: np.ndarray = np.array([np.ptp(values) for values in known_values])

        # Initial values come first, so that the outputs of one state belong to the same point.
        count = len(self.sample_points)
        self._states: np.ndarray = np.stack([np.resize(values, count) for values in known_values])
        if earlier_values is not None:
            self._states[:, ::2] = earlier_values[
                :, :count:2
            ]  # A stored solution may have been sampled at more anchors.
            known_values = [np.r_[given, solved] for given, solved in zip(known_values, earlier_values, strict=True)]

        lowest = np.array([values.min() for values in known_values])
        highest = np.array([values.max() for values in known_values])
        self.offset: np.ndarray = (lowest + highest) / 2
        self.amplitude: np.ndarray = (highest - lowest) / 2
        if earlier_values is None:
            self._states[:, EXTREME_STATES] = np.column_stack([lowest, highest])
        self._states[:, MIDDLE_STATE] = self.offset

        known_amplitude = self.amplitude  # It is no copy: `_measure` may set entries that are only rounding to zero.
        self._measure()
        # What the data leave open may lie on either side of them.
        margin = 2 * (self.amplitude - known_amplitude)
        self.extremes: np.ndarray = np.array([lowest - margin, highest + margin])

    @abstractmethod
    def _measure(self) -> None:
        """Complete the amplitudes that the data leave open, and set the speed, the reach, the rates and `crossings`."""

    @abstractmethod
    def layer_width(self) -> float:
        """The width of the thinnest layer, at the current viscosity."""

    @property
    @abstractmethod
    def _wavenumber(self) -> float:
        """The typical slope of an output in space, divided by its amplitude."""

    @abstractmethod
    def _neumann_wavenumber(self, term: Condition) -> float:
        """The error in a Neumann condition's slope that matters as much as an error of one in its output's value."""

    @property
    def sample_points(self) -> np.ndarray:
        """The fixed points (points, columns) at which the equation is examined."""
        return self.problem.samples[self.problem.equation][0]

    def _at_rest(
        self, term: Term, states: np.ndarray | None = None, member: Member | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A term's errors and their Jacobian at its sample points, as `at_rest` returns them.

        Args:
            term: One that has a derivative pattern.
            states: Constant states (outputs, any number), which are repeated as needed. By default the sample states.
            member: The member of a family to which the points are moved.
        """
        x, point_data = self.problem.samples[term]
        if member is not None and member.values:
            x = member.among(x)
            point_data = term.point_data(x)
        if states is None:
            states = self._states
        states_at_points = np.stack([np.resize(values, len(x)) for values in states])
        return at_rest(self.problem.patterns[term].full, x, states_at_points, point_data)

    def _linearization(self, states: np.ndarray | None = None, member: Member | None = None) -> Linearization:
        """The equation linearised about constant states, with the arguments of `_at_rest`."""
        equation = self.problem.equation
        errors, jacobian = self._at_rest(equation, states, member)
        return Linearization.of(errors, jacobian, self.problem.patterns[equation].full.layout, equation.domain)

    def _derivative_orders(self, term: Term) -> np.ndarray:
        """The order of each derivative in the Jacobian of `_at_rest`."""
        return np.array([len(operator[0]) for operator in self.problem.patterns[term].full.layout])

    def _is_flat(self) -> np.ndarray:
        """Whether each output's amplitude is no more than the rounding error of its offset."""
        is_flat: np.ndarray = self.amplitude <= relative_rounding(self.problem.dtype) * np.abs(self.offset)
        return is_flat

    def _diffusivity_of(self, member: Member) -> float:
        return largest_eigenvalue(self._linearization(member=member).diffusion)

    @cached_property
    def thinnest(self) -> Member:
        """The corner of a family that diffuses least, among those that diffuse at all."""
        corners = corner_members(self.problem.domain)
        if len(corners) == 1:
            return corners[0]
        return min(corners, key=lambda member: self._diffusivity_of(member) or np.inf)

    def diffusivity(self) -> float:
        """The largest diffusivity at the current viscosity. In a family, it is that of the `thinnest` member."""
        return self._diffusivity_of(self.thinnest)

    @property
    def all_diffuse(self) -> bool:
        """Whether every output does. An incompressible flow's pressure does not."""
        return bool(self._linearization().diffusion.any(axis=(0, 1, 2)).all())

    @property
    def _resolved_layer(self) -> float:
        """The width of a layer that uniform points resolve, as a share of the reach."""
        return _RESOLVED_LAYER[self.problem.domain.nontemporal_dim]

    @property
    def resolved_diffusivity(self) -> float:
        """The least diffusivity whose layers uniform points resolve."""
        problem = self.problem
        length = self.reach
        if problem.is_slab:  # However short a time slab is, its points cover the whole domain.
            length = max(length, _LEAST_REACH * problem.domain.lengths.min())
        speed = self.rate * self.reach
        return float(self._resolved_layer * speed * length)

    @cached_property
    def waves(self) -> np.ndarray:
        """How many waves the solution is likely to have across the domain, along each axis of space."""
        return self._count_waves()

    def _count_waves(self) -> np.ndarray:
        """The waves of the initial data and of the source."""
        return waves_along_axes(self.problem, self.offset, count_waves)

    @cached_property
    def shortest_waves(self) -> np.ndarray:
        """As `waves`, if all were as short as the shorter ones, however weak those are."""
        return np.asarray(np.maximum(self.waves, waves_along_axes(self.problem, self.offset, count_shortest_waves)))

    @property
    def _wavenumber_of_waves(self) -> float:
        """The largest wavenumber of the `waves`. It is at least one over the reach."""
        wavenumbers = 2 * np.pi * self.waves / self.problem.domain.lengths
        return float(max(1 / self.reach, *wavenumbers))

    def outflow_speed(self, normals: np.ndarray) -> float:
        """The speed of the fastest wave that leaves through a wall, as a share of the fastest of all.

        Args:
            normals: Some of the wall's outward normals, (normals, axes of space).

        Returns:
            A negative number if all waves enter, and zero if there are no waves.
        """
        if not self.speed:
            return 0.0
        return float(_normal_speeds(self._linearization(), normals).max() / self.speed)

    def conditions_needed(self, normals: np.ndarray) -> int:
        """How many conditions a part of the boundary with these outward normals needs.

        It needs one for each wave that enters. Except at an outlet, each output that diffuses needs one.
        """
        linearization = self._linearization()
        least_speed = 1e-3 * self.speed
        stride = len(normals) // 8 + 1
        speeds = _normal_speeds(linearization, normals[::stride])
        entering = int(np.count_nonzero(speeds < -least_speed, axis=-1).max())
        is_outlet = speeds.max(axis=(1, 2)).min() > least_speed
        if is_outlet:
            return entering
        diffusing = int(np.count_nonzero(linearization.diffusion.any(axis=(0, 1, 2))))
        return max(entering, diffusing)

    @property
    def has_open_inflow(self) -> bool:
        """Whether a piece of the boundary has too few conditions, so that only observations can tell what enters."""
        pieces = self.problem.domain.boundary.pieces
        for count, piece in zip(conditions_on_pieces(self.problem), pieces, strict=True):
            if count < self.conditions_needed(piece.normals):
                return True
        return False

    def of(self, term: Term) -> np.ndarray:
        """The typical size of each column of a term's errors, by which the loss divides them.

        It is the largest change that one derivative of one output makes in that column, if the output varies by its
        amplitude, at the problem's rate in time and its typical wavenumber in space.
        """
        if term not in self.problem.patterns:
            return self._size_of_stock_condition(term)
        domain = self.problem.domain
        layout = self.problem.patterns[term].full.layout
        is_time = np.arange(domain.columns) == domain.time
        frequencies = np.where(is_time, self.rate, self._wavenumber)
        derivative_sizes = np.array([np.prod(frequencies[list(operator[0])]) for operator in layout])

        errors, jacobian = self._at_rest(term)
        contributions = (root_mean_square(jacobian) * self.amplitude).max(axis=2) * derivative_sizes
        if term.kind == "boundary":  # A flux that is prescribed is its own measure.
            sizes = np.maximum(contributions.max(axis=1), root_mean_square(errors))
        elif term is self.problem.equation:
            sizes = self._sizes_of_equation(contributions, jacobian)
        else:
            sizes = contributions.max(axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    def _size_of_stock_condition(self, term: Term) -> np.ndarray:
        """The size of a Dirichlet, Neumann or periodic condition's one column of errors."""
        assert isinstance(term, Condition)
        assert term.layout is not None
        amplitude = self.amplitude[term.component]
        is_on_a_slope = len(term.layout) > 1
        if is_on_a_slope:
            return np.array([amplitude * self._neumann_wavenumber(term)])
        return np.array([amplitude])

    def _sizes_of_equation(self, contributions: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """The size of each row of the equation.

        Args:
            contributions: The typical change that each derivative makes in each row, (rows, derivatives).
            jacobian: The equation's Jacobian at the sample states.
        """
        sizes: np.ndarray = contributions.max(axis=1)
        return sizes


def _normal_speeds(linearization: Linearization, normals: np.ndarray) -> np.ndarray:
    """The wave speeds along each normal n: the eigenvalues of Σⱼ nⱼ·A⁻¹Bⱼ, as an array (normals, states, waves)."""
    normal_flux = np.einsum("na,apij->npij", normals, linearization.flux[:, ::_STATE_STRIDE])
    speeds: np.ndarray = np.linalg.eigvals(normal_flux).real
    return speeds

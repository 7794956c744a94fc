"""Typical sizes, read from the geometry, the conditions and the linearised equation."""

from functools import cached_property
from typing import Any

import numpy as np

from ..backend.pointwise import ALMOST_ZERO
from ..geometry.member import Member, corners_of
from .conditions import Condition, DirichletTerm, NeumannTerm
from .linearization import Linearization, at_rest
from .observations import PointObservations
from .point_data import TARGET
from .problem import Problem
from .rounding import flatness
from .terms import Term
from .waviness import waves_along_axes

# The width of a layer that uniform points resolve, against the distance that waves travel. They lie further apart in
# more dimensions.
RESOLVED_LAYER = {1: 1e-2, 2: 4e-2, 3: 4e-2}
_LEAST_REACH = 0.25  # of the domain
SLIGHT = 1e-2  # an amplitude against its offset, below which the offset says nothing of an output's range


def _largest_eigenvalue(matrices: np.ndarray) -> float:
    finite = matrices[np.isfinite(matrices).all(axis=(-1, -2))]
    return float(np.abs(np.linalg.eigvals(finite)).max(initial=0))


def root_mean_square(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.nan_to_num(values, posinf=0, neginf=0) ** 2, axis=-1))


def _known_states(problem: Problem, net: Any) -> list[np.ndarray]:
    """For each output, a sample of the values that the conditions prescribe."""
    x = problem.domain.at(problem.samples[problem.equation][0], problem.domain.start)
    states = []
    for j in range(problem.outputs):
        given = [c for c in problem.terms if isinstance(c, DirichletTerm) and c.component == j]
        parts = [c.targets(x) for c in given if c.table is not None]
        if not parts and net is not None and net._output_transform is not None:
            parts = [net.evaluate(x)[:, j]]  # the transform imposes the initial condition
        parts += [
            c.plausible if isinstance(c, PointObservations) else problem.samples[c][1][:, TARGET]
            for c in given
            if c.table is None
        ]
        states.append(np.concatenate(parts or [np.zeros(1)]).astype(float))
    return states


class Scales:
    """The scales of a problem. `net` is only asked for initial values that its transform imposes.

    `seen` are the values (outputs, points) of an earlier attempt at `sample_points`, which know more than the data do.

    Attributes:
        given_range: Of the values that the conditions prescribe for each output.
        offset, amplitude: The middle of each output's range, and about half its extent.
        extremes: The least and the largest value that each output is likely to take, (2, outputs).
        source_rate: One over the time in which the sources alone would move the given states by an amplitude.
        speed: The fastest wave.
        reach: How far that wave gets, at most across the domain.
        rate: One over the time that this takes.
        crossings: How often that wave crosses the domain's longest side.
    """

    def __init__(self, problem: Problem, net: Any = None, seen: np.ndarray | None = None) -> None:
        self.problem, self.seen = problem, seen
        known, count = _known_states(problem, net), len(self.sample_points)
        self.given_range = np.array([np.ptp(values) for values in known])
        # Initial states, which go together point by point; then the extremes and the middle.
        self._states = np.stack([np.resize(v, count) for v in known])
        if seen is not None:
            self._states[:, ::2] = seen[:, :count:2]  # A stored one may have been at more anchors.
            known = [np.r_[given, found] for given, found in zip(known, seen, strict=True)]
        lowest, highest = np.array([(v.min(), v.max()) for v in known]).T
        self.offset, self.amplitude = (lowest + highest) / 2, (highest - lowest) / 2
        if seen is None:
            self._states[:, -3:-1] = np.column_stack([lowest, highest])
        self._states[:, -1] = self.offset
        given = self.amplitude
        self._measure()
        unknown = 2 * (self.amplitude - given)
        self.extremes = np.array([lowest - unknown, highest + unknown])

    def _measure(self) -> None:
        """The amplitudes that the data leave open, the speeds and the rates."""
        lengths, duration = self.problem.domain.lengths, self.problem.domain.duration
        linear, speeds, given = self._linearization(), self._speeds(), self.amplitude
        self._complete_amplitudes(linear, max(speeds.max() / lengths.max(), 1 / duration))
        if not speeds.any():  # Data at rest: the waves come with whatever the source raises.
            self._states = self._states + (self.amplitude - given)[:, None]
            speeds = self._speeds()
        self.source_rate = float(np.max(np.abs(linear.source[:-3]).mean(axis=0) / self.amplitude))
        self.speed = float(speeds.max())
        sides = lengths[speeds > self.speed / 10] if self.speed else lengths
        self.reach = min(sides.min(), self.speed * duration or np.inf)
        self.crossings = float(self.speed * duration / lengths.max())
        self.rate = max(self.speed / self.reach, 1 / duration)

    @property
    def sample_points(self) -> np.ndarray:
        return self.problem.samples[self.problem.equation][0]

    def _effects(
        self, term: Term, states: np.ndarray | None = None, member: Member | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        x, point_data = self.problem.samples[term]
        if member is not None and member.values:
            point_data = term.point_data(x := member.among(x))
        states = np.stack([np.resize(values, len(x)) for values in (self._states if states is None else states)])
        return at_rest(self.problem.patterns[term].full, x, states, point_data)

    def _linearization(self, states: np.ndarray | None = None, member: Member | None = None) -> Linearization:
        equation = self.problem.equation
        layout = self.problem.patterns[equation].full.layout
        return Linearization.of(*self._effects(equation, states, member), layout, equation.domain)

    @property
    def _between(self) -> np.ndarray:
        """States from the least to the largest that are given, through which a front passes."""
        ends = self._states[:, -3:-1] if self.seen is None else self._states[:, [0, 0]]
        return np.linspace(ends[:, 0], ends[:, 1], self._states.shape[1], axis=1)

    def _speeds(self) -> np.ndarray:
        """Along each axis. Unless the flux is convex, the fastest wave lies between the given states."""
        fluxes = np.concatenate([self._linearization(states).flux for states in (self._states, self._between)], axis=1)
        return np.array([_largest_eigenvalue(flux) for flux in fluxes])

    def _drained(self, linear: Linearization) -> np.ndarray:
        """How quickly each output diffuses out of a narrow source, or a side that holds it, (points, outputs)."""
        rates = np.zeros(linear.source.shape)
        if (sources := self.problem.sources) is not None:
            rates = -2 * np.einsum("apjj->pj", linear.diffusion).clip(max=0) / sources.width**2
        for condition in (c for c in self.problem.conditions if isinstance(c, DirichletTerm)):
            for region in condition.regions:
                if region.on_a_side and region.pool is None:
                    j, axis = condition.component, region.across
                    rate = -2 * linear.diffusion[axis, :, j, j] / self.problem.domain.lengths[axis] ** 2
                    rates[:, j] = np.maximum(rates[:, j], rate)
        return rates

    def _driven(self, linear: Linearization, rate: float) -> np.ndarray:
        """How far the sources move each state, (points, outputs).

        A source acts until it is balanced, or is carried or diffuses out of the domain. One that saturates may give
        out long before, which its slope at the start does not show.
        """
        full = -linear.source / np.maximum(np.maximum(linear.damping, rate), self._drained(linear))
        moved = full
        for share in 2.0 ** -np.arange(3, 13) if full.any() else ():
            later = self._linearization(self._states + share * full.T).source
            moved = np.where(later * linear.source <= linear.source**2 / 10, share * full, moved)
        return moved

    def _driven_through_sides(self, linear: Linearization) -> np.ndarray:
        """For each output, half the change that conditions on slopes call for, as deep as diffusion reaches."""
        problem, domain = self.problem, self.problem.domain
        spread = np.sqrt(_largest_eigenvalue(linear.diffusion) * domain.duration)
        depth = min(spread or np.inf, domain.lengths.min())
        driven = np.zeros(problem.outputs)
        for term in (term for term in problem.terms if term.kind == "boundary"):
            if isinstance(term, NeumannTerm):
                slope = np.abs(problem.samples[term][1][:, TARGET]).max()
                driven[term.component] = max(driven[term.component], slope * depth / 2)
            elif term in problem.patterns:
                errors, effects = self._effects(term)
                orders = np.array([len(diff_op[0]) for diff_op in problem.patterns[term].full.layout])
                by_output = np.einsum("rso,s->ro", root_mean_square(effects), depth ** -orders.astype(float))
                misfits = root_mean_square(errors)[:, None]
                needed = np.divide(misfits, by_output, np.zeros(by_output.shape), where=by_output > 0)
                driven = np.maximum(driven, needed.max(axis=0) / 2)
        return np.where(driven > 1e3 * ALMOST_ZERO, driven, 0)

    def _complete_amplitudes(self, linear: Linearization, rate: float) -> None:
        """An output that starts flat, like a velocity at rest, gets what the sources and the others drive in it."""
        middle = linear.flux[:, -1]
        speed = _largest_eigenvalue(middle)
        driven = np.abs(self._driven(linear, rate)).max(axis=0) / 2
        driven[driven < 1e3 * ALMOST_ZERO] = 0  # `at_rest` may leave a trace of a zero.
        flat = self.amplitude <= flatness(self.problem.dtype) * np.abs(self.offset)
        if self.seen is None:
            flat |= self.amplitude <= driven / 10
        self.amplitude = np.where(flat, driven, self.amplitude)
        for _ in range(2 if speed else 0):
            coupling = np.abs(middle).max(axis=0) * (1 - np.eye(len(self.amplitude)))
            self.amplitude = np.maximum(self.amplitude, (coupling * self.amplitude).max(axis=1) / speed)
        if self.seen is None and np.any(flat & (self.offset != 0)):
            # Far below the offset, as a small flux warms a body at 300 K, the offset is no measure of the change.
            through_sides = self._driven_through_sides(linear)
            slight = flat & (through_sides < SLIGHT * np.abs(self.offset))
            self.amplitude = np.where(slight, np.maximum(self.amplitude, through_sides), self.amplitude)
        for fallback in (np.abs(self.offset), 1.0):
            self.amplitude = np.where(self.amplitude > 0, self.amplitude, fallback)

    def _diffusivity_of(self, member: Member) -> float:
        return _largest_eigenvalue(self._linearization(member=member).diffusion)

    @cached_property
    def thinnest(self) -> Member:
        """The corner of a family that diffuses least, if it does at all."""
        corners = corners_of(self.problem.domain)
        return min(corners, key=lambda member: self._diffusivity_of(member) or np.inf) if corners[1:] else corners[0]

    def diffusivity(self) -> float:
        """The largest diffusivity at the current viscosity. In a family, that of its thinnest layers."""
        return self._diffusivity_of(self.thinnest)

    def layer(self) -> float:
        """The width of the thinnest layer at a wall, at the current viscosity."""
        return min(self.diffusivity() / (self.rate * self.reach), self.reach) or self.reach

    def leaving(self, normals: np.ndarray) -> float:
        """The fastest wave that leaves through a wall with some of these normals, against the fastest of all."""
        across = np.einsum("na,apij->npij", normals, self._linearization().flux[:, ::16])
        return float(np.linalg.eigvals(across).real.max() / self.speed) if self.speed else 0.0

    def conditions_needed(self, normals: np.ndarray) -> int:
        """On a part of the boundary: one for each wave that enters. Except at an outlet, what diffuses needs one."""
        linear, least = self._linearization(), 1e-3 * self.speed
        normals = normals[:: len(normals) // 8 + 1]
        speeds = np.linalg.eigvals(np.einsum("na,apij->npij", normals, linear.flux[:, ::16])).real
        entering = int(np.count_nonzero(speeds < -least, axis=-1).max())
        is_outlet = speeds.max(axis=(1, 2)).min() > least
        return entering if is_outlet else max(entering, int(np.count_nonzero(linear.diffusion.any(axis=(0, 1, 2)))))

    @property
    def has_open_inflow(self) -> bool:
        """Whether only readings can tell what comes in somewhere."""
        problem, outline, space = self.problem, self.problem.domain.boundary, self.problem.domain.space
        given = np.zeros(len(outline.pieces))
        for region in (r for c in problem.conditions for r in c.regions if r.on_the_boundary):
            if region.pool is not None:
                given[outline.owners[outline.nearest(region.pool[:, space])]] += 1
            else:
                given[outline.owners[outline.normals[:, region.across] * (2 * region.side - 1) > 0.99]] += 1
        for axis in problem.periodic:
            given[outline.owners[np.abs(outline.normals[:, space.index(axis)]) > 0.99]] = np.inf
        return any(
            count < self.conditions_needed(own.normals) for count, own in zip(given, outline.pieces, strict=True)
        )

    @property
    def _resolved_layer(self) -> float:
        return RESOLVED_LAYER[self.problem.domain.nontemporal_dim]

    @property
    def resolved_diffusivity(self) -> float:
        """The least whose layers uniform points resolve. However short a window is, they cover the whole domain."""
        problem, reach = self.problem, self.reach
        if problem is not problem.whole:
            reach = max(reach, _LEAST_REACH * problem.domain.lengths.min())
        return float(self._resolved_layer * (self.rate * self.reach) * reach)

    @cached_property
    def waves(self) -> np.ndarray:
        """How many the data have along each space axis."""
        return waves_along_axes(self.problem, self.offset)

    @property
    def _steepness(self) -> float:
        """A typical slope, in amplitudes. Unless a first derivative in time sizes the rows, wavy data decide it."""
        if self.problem.first_order_in_time:
            return 1 / self.reach
        return float(max(1 / self.reach, *(2 * np.pi * self.waves / self.problem.domain.lengths)))

    def _slope(self, term: Condition) -> float:
        """The slope across a side that matters as much as one amplitude: where it diffuses in as quickly."""
        domain = self.problem.domain
        thinnest = min(domain.lengths.min() if r.axis is None else domain.size[r.axis] for r in term.regions)
        diffusivity = self.diffusivity()
        return min(1 / self.reach, self.rate * thinnest / diffusivity if diffusivity else np.inf)

    def of(self, term: Term) -> np.ndarray:
        """The typical size of each column of a term's errors."""
        domain = self.problem.domain
        if term not in self.problem.patterns:
            assert isinstance(term, Condition) and term.layout is not None
            is_flux = len(term.layout) > 1
            return np.array([self.amplitude[term.component] * (self._slope(term) if is_flux else 1)])
        layout = self.problem.patterns[term].full.layout
        per_derivative = np.where(np.arange(domain.columns) == domain.time, self.rate, self._steepness)
        steepness = np.array([np.prod(per_derivative[list(diff_op[0])]) for diff_op in layout])
        errors, effects = self._effects(term)
        by_derivative = (root_mean_square(effects) * self.amplitude).max(axis=2) * steepness  # (columns, derivatives)
        scale, in_time = by_derivative.max(axis=1), ((domain.time,),)
        if term.kind == "boundary":  # A flux that is prescribed is its own measure.
            scale = np.maximum(scale, root_mean_square(errors))
        elif term is self.problem.equation and in_time in layout:
            # Where a row has a time derivative, that sets its size, whatever the viscosity is.
            # A coefficient that is far larger between the given states, as with latent heat, counts too.
            passing = root_mean_square(self._effects(term, self._between)[1][:, layout.index(in_time)])
            between = (passing * self.amplitude).max(axis=1) * self.rate
            own = np.maximum(by_derivative[:, layout.index(in_time)], between / 2)
            scale = np.where(own > 0, own * self._stiffness(effects[:, layout.index(in_time)]), scale)
        return np.where(scale > 0, scale, 1.0)

    def _stiffness(self, by_time: np.ndarray) -> np.ndarray:
        """For each row. A stiff source forgives a residual, but rows may also add up to a conservation law."""
        output = (root_mean_square(by_time) * self.amplitude).argmax(axis=1)
        damping = np.median(self._linearization().damping, axis=0)
        return np.sqrt(np.maximum(damping[output] / self.rate, 1))

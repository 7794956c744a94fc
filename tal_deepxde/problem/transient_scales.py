"""The scales of a problem in time. Its initial and boundary values give the amplitudes, and its waves the rates."""

import numpy as np

from .conditions import Condition, DirichletTerm, NeumannTerm
from .linearization import NEGLIGIBLE, Linearization
from .point_data import TARGET
from .scales import EXTREME_STATES, MIDDLE_STATE, Scales, largest_eigenvalue, root_mean_square

SLIGHT = 1e-2  # If an amplitude is below this share of its offset, the offset says nothing of the output's range.


class TransientScales(Scales):
    """The typical sizes of a problem in time. `Scales` describes the arguments and the attributes."""

    def _measure(self) -> None:
        lengths = self.problem.domain.lengths
        duration = self.problem.domain.duration
        linearization = self._linearization()
        speeds = self._speeds()
        known_amplitude = self.amplitude
        transport_rate = max(speeds.max() / lengths.max(), 1 / duration)
        self.amplitude = self._completed_amplitudes(linearization, transport_rate)
        if not speeds.any():  # The data are at rest. The waves come with whatever the source raises.
            self._states = self._states + (self.amplitude - known_amplitude)[:, None]
            speeds = self._speeds()

        mean_source = np.abs(linearization.source[: EXTREME_STATES.start]).mean(axis=0)
        self.source_rate = float(np.max(mean_source / self.amplitude))
        self.speed = float(speeds.max())
        # An axis along which waves hardly move does not limit how far they get.
        travelled_lengths = lengths[speeds > self.speed / 10] if self.speed else lengths
        distance = self.speed * duration
        self.reach = min(travelled_lengths.min(), distance or np.inf)
        self.crossings = float(distance / lengths.max())
        self.rate = max(self.speed / self.reach, 1 / duration)

    @property
    def _intermediate_states(self) -> np.ndarray:
        """The states through which a front passes: a straight line from the least given values to the largest.

        With an earlier solution, the sample states hold those already, and this repeats the first of them.
        """
        ends = self._states[:, EXTREME_STATES] if self.earlier_values is None else self._states[:, [0, 0]]
        return np.linspace(ends[:, 0], ends[:, 1], self._states.shape[1], axis=1)

    def _speeds(self) -> np.ndarray:
        """The fastest wave's speed along each axis. Unless the flux is convex, it lies between the given states."""
        at_sample_states = self._linearization().flux
        at_intermediate_states = self._linearization(self._intermediate_states).flux
        fluxes = np.concatenate([at_sample_states, at_intermediate_states], axis=1)
        return np.array([largest_eigenvalue(flux) for flux in fluxes])

    def _completed_amplitudes(self, linearization: Linearization, transport_rate: float) -> np.ndarray:
        """Positive amplitudes for all outputs.

        An output that starts flat, like a velocity at rest, gets what the sources, the other outputs and the fluxes
        through the boundary drive in it. Failing those it gets the size of its offset, or else one.
        """
        driven = np.abs(self._change_by_sources(linearization, transport_rate)).max(axis=0) / 2
        driven[driven < NEGLIGIBLE] = 0
        is_flat = self._is_flat()
        if self.earlier_values is None:
            is_flat |= self.amplitude <= driven / 10
        amplitude = np.where(is_flat, driven, self.amplitude)
        # An output with no derivative in time only follows the others, and carries no wave.
        amplitude = _with_coupled_waves(amplitude, linearization.flux[:, MIDDLE_STATE] * linearization.evolves)

        if self.earlier_values is None and np.any(is_flat & (self.offset != 0)):
            # Far below the offset, as a small flux warms a body at 300 K, the offset is no measure of the change.
            through_boundary = self._amplitude_by_boundary_fluxes(linearization)
            is_slight = is_flat & (through_boundary < SLIGHT * np.abs(self.offset))
            amplitude = np.where(is_slight, np.maximum(amplitude, through_boundary), amplitude)
        amplitude = np.where(amplitude > 0, amplitude, np.abs(self.offset))
        return np.where(amplitude > 0, amplitude, 1.0)

    def _change_by_sources(self, linearization: Linearization, transport_rate: float) -> np.ndarray:
        """How far the sources move each sample state, (points, outputs).

        A source acts until it is balanced, or until what it has raised is carried or diffuses out of the domain. So the
        change is the source divided by the largest of those three rates.

        A source that saturates may give out long before, which its slope at the start does not show. So it is also
        evaluated at 1/8, 1/16, ... of that change, and the least share at which it has fallen to a tenth is taken.
        """
        source = linearization.source
        loss_rate = np.maximum(np.maximum(linearization.damping, transport_rate), self._diffusive_rates(linearization))
        full_change: np.ndarray = -source / loss_rate
        if not full_change.any():
            return full_change
        change = full_change
        for share in 2.0 ** -np.arange(3, 13):
            later_source = self._linearization(self._states + share * full_change.T).source
            has_given_out = later_source * source <= source**2 / 10
            change = np.where(has_given_out, share * full_change, change)
        return change

    def _diffusive_rates(self, linearization: Linearization) -> np.ndarray:
        """How quickly each output diffuses out of a narrow source, or to a side that holds it, (points, outputs).

        Across a length L, a diffusivity D gives the rate 2·D/L².
        """
        problem = self.problem
        rates = np.zeros(linearization.source.shape)
        if problem.sources is not None:
            summed_over_axes = np.einsum("apjj->pj", linearization.diffusion)
            rates = -2 * summed_over_axes.clip(max=0) / problem.sources.width**2
        for condition in problem.conditions:
            if not isinstance(condition, DirichletTerm):
                continue
            output = condition.component
            for region in condition.regions:
                if region.on_a_side and region.pool is None:
                    axis = region.normal_axis
                    rate = -2 * linearization.diffusion[axis, :, output, output] / problem.domain.lengths[axis] ** 2
                    rates[:, output] = np.maximum(rates[:, output], rate)
        return rates

    def _amplitude_by_boundary_fluxes(self, linearization: Linearization) -> np.ndarray:
        """For each output, half the change that Neumann and operator conditions call for.

        A prescribed slope is taken to hold as deep as diffusion reaches, which is √(diffusivity·duration).
        """
        problem = self.problem
        diffusion_length = np.sqrt(largest_eigenvalue(linearization.diffusion) * problem.domain.duration)
        depth = min(diffusion_length or np.inf, problem.domain.lengths.min())
        amplitude = np.zeros(problem.outputs)
        for term in problem.terms:
            if term.kind != "boundary":
                continue
            if isinstance(term, NeumannTerm):
                slope = np.abs(problem.samples[term][1][:, TARGET]).max()
                amplitude[term.component] = max(amplitude[term.component], slope * depth / 2)
            elif term in problem.patterns:
                errors, jacobian = self._at_rest(term)
                derivative_sizes = depth ** -self._derivative_orders(term).astype(float)
                sensitivities = np.einsum("rso,s->ro", root_mean_square(jacobian), derivative_sizes)  # (rows, outputs)
                misfits = root_mean_square(errors)[:, None]
                changes = np.divide(misfits, sensitivities, np.zeros(sensitivities.shape), where=sensitivities > 0)
                amplitude = np.maximum(amplitude, changes.max(axis=0) / 2)
        return np.where(amplitude > NEGLIGIBLE, amplitude, 0)

    def layer_width(self) -> float:
        """The width of the thinnest layer at a wall, at the current viscosity: diffusivity / speed, up to the reach."""
        width = self.diffusivity() / (self.rate * self.reach)
        return min(width, self.reach) or self.reach

    @property
    def _wavenumber(self) -> float:
        """Wavy data decide it, unless a first derivative in time sets the size of the equation's rows."""
        if self.problem.first_order_in_time:
            return 1 / self.reach
        return self._wavenumber_of_waves

    def _neumann_wavenumber(self, term: Condition) -> float:
        """It is the slope whose diffusive flux fills the domain at the problem's rate, or one over the reach."""
        domain = self.problem.domain
        depths = [domain.lengths.min() if region.axis is None else domain.size[region.axis] for region in term.regions]
        diffusivity = self.diffusivity()
        filling_slope = self.rate * min(depths) / diffusivity if diffusivity else np.inf
        return min(1 / self.reach, filling_slope)

    def _sizes_of_equation(self, contributions: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Where a row has a time derivative, that sets its size, whatever the viscosity is."""
        equation = self.problem.equation
        layout = self.problem.patterns[equation].full.layout
        largest_contributions = super()._sizes_of_equation(contributions, jacobian)
        time_derivative = ((self.problem.domain.time,),)
        if time_derivative not in layout:
            return largest_contributions
        index = layout.index(time_derivative)

        # A coefficient that is far larger between the given states, as with latent heat, counts too.
        _, intermediate_jacobian = self._at_rest(equation, self._intermediate_states)
        intermediate_mass = root_mean_square(intermediate_jacobian[:, index])
        intermediate_sizes = (intermediate_mass * self.amplitude).max(axis=1) * self.rate
        sizes = np.maximum(contributions[:, index], intermediate_sizes / 2)
        return np.where(sizes > 0, sizes * self._stiffness_factors(jacobian[:, index]), largest_contributions)

    def _stiffness_factors(self, mass: np.ndarray) -> np.ndarray:
        """For each row, the factor √(damping / rate) by which a stiff source enlarges its size. It is at least one.

        A stiff source forgives a residual, but rows may also add up to a conservation law, which does not. The root
        lies between the two.

        Args:
            mass: The coefficients of the time derivatives, (rows, outputs, points).
        """
        evolved_output = (root_mean_square(mass) * self.amplitude).argmax(axis=1)
        damping = np.median(self._linearization().damping, axis=0)
        factors: np.ndarray = np.sqrt(np.maximum(damping[evolved_output] / self.rate, 1))
        return factors


def _with_coupled_waves(amplitude: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """Raise each amplitude to what a wave in another output brings with it.

    In a wave of speed c, an amplitude aₖ of output k goes with about |Bⱼₖ|·aₖ / c of output j. This is applied twice,
    so that it also passes through an output in between.

    Args:
        amplitude: One for each output.
        flux: The flux Jacobians B at one state, (axes of space, outputs, outputs).
    """
    speed = largest_eigenvalue(flux)
    if not speed:
        return amplitude
    off_diagonal = 1 - np.eye(len(amplitude))
    coupling = np.abs(flux).max(axis=0) * off_diagonal
    for _ in range(2):
        amplitude = np.maximum(amplitude, (coupling * amplitude).max(axis=1) / speed)
    return amplitude

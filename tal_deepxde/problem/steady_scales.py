"""The scales of a steady problem, which has no start to read them from. Its terms must balance instead."""

from typing import NamedTuple

import numpy as np

from ..backend import dde
from .conditions import Condition, DirichletTerm, NeumannTerm
from .given_data import transfers
from .linearization import NEGLIGIBLE, balanced_inverse, coefficients
from .point_data import TARGET
from .problem import Problem
from .scales import Scales, root_mean_square
from .steady_flow import is_a_steady_system_of_first_order
from .terms import Term
from .transient_scales import TransientScales

_ROUNDING = 2e-5  # Data below this share of the size that the equation calls for are rounding errors of zero.
_LEAST_IN_A_FLOW = 0.2  # of an output's level, as its amplitude
_QUANTILE = 0.9  # It stands for the largest value, as a coefficient may vanish at a point such as an axis.
# Uniform points resolve a layer of this share of the reach in any dimension. None go to time, so they lie closer.
_RESOLVED_LAYER = 2e-2


def scales_of(problem: Problem, net: dde.nn.NN | None = None, earlier_values: np.ndarray | None = None) -> Scales:
    """The typical sizes of a problem, steady or in time. `Scales` describes the arguments."""
    if problem.domain.steady:
        return SteadyScales(problem, net, earlier_values)
    return TransientScales(problem, net, earlier_values)


def _nearly_largest(sizes: np.ndarray) -> float:
    """A high quantile, over the points, of the largest of some sizes (points, sizes). It is not negative."""
    largest_at_points = np.nan_to_num(sizes).max(axis=-1)
    return float(np.quantile(largest_at_points, _QUANTILE).clip(min=0))


class _Balance(NamedTuple):
    """The sizes of the parts of some rows of errors, which must cancel in a solution.

    Attributes:
        forcing: What each row is off by at the sample states, (rows,).
        sensitivities: How much a unit amplitude of each output changes each row, (rows, outputs).
    """

    forcing: np.ndarray
    sensitivities: np.ndarray

    def row_sizes(self, amplitude: np.ndarray) -> np.ndarray:
        """The sum of the sizes of each row's parts, if the outputs have these amplitudes."""
        sizes: np.ndarray = self.forcing + self.sensitivities @ amplitude
        return sizes

    def amplitudes_to_match(self, row_sizes: np.ndarray) -> np.ndarray:
        """The amplitude at which each output changes each row by its size, or infinity, as an array (rows, outputs)."""
        can_match = (self.sensitivities > NEGLIGIBLE) & (row_sizes[:, None] > 0)
        amplitudes = np.full(self.sensitivities.shape, np.inf)
        np.divide(row_sizes[:, None], self.sensitivities, out=amplitudes, where=can_match)
        return amplitudes

    def least_to_match(self, row_sizes: np.ndarray) -> np.ndarray:
        """For each output, the least amplitude at which it matches some row. It is zero if it matches none."""
        least: np.ndarray = np.nan_to_num(self.amplitudes_to_match(row_sizes).min(axis=0), posinf=0)
        return least

    def most_to_match(self, row_sizes: np.ndarray) -> np.ndarray:
        """For each output, the largest amplitude at which it matches some row. It is zero if it matches none."""
        most: np.ndarray = np.nan_to_num(self.amplitudes_to_match(row_sizes), posinf=0).max(axis=0)
        return most


class SteadyScales(Scales):
    """The typical sizes of a steady problem. `Scales` describes the arguments and most attributes.

    Speeds and rates are in the pseudo-time of `Linearization`. Only their ratios to the diffusivity mean anything.

    Attributes:
        damping: How quickly a source draws the outputs to its equilibrium.
    """

    damping: float

    def _measure(self) -> None:
        self.reach = float(self.problem.domain.lengths.min())
        self.source_rate = 0.0
        self.crossings = 0.0
        if self.earlier_values is None:
            self._drop_rounding_errors()
        self.amplitude = self._balanced_amplitudes()
        if is_a_steady_system_of_first_order(self.problem):  # The data may be a uniform state that nearly solves it.
            self.amplitude = np.maximum(self.amplitude, _LEAST_IN_A_FLOW * np.abs(self.offset))
        if self.earlier_values is None:
            self.amplitude = np.maximum(self.amplitude, self._rises())

        linearization = self._linearization()
        self.speed = max(_nearly_largest(np.abs(np.linalg.eigvals(flux))) for flux in linearization.flux)
        self.damping = _nearly_largest(linearization.damping)
        advection_rate = self.speed / self.reach
        reaction_rate = self.damping * self._resolved_layer
        diffusion_rate = self.diffusivity() / self.reach**2
        self.rate = max(advection_rate, reaction_rate, diffusion_rate) or 1.0

    def _drop_rounding_errors(self) -> None:
        """Set to zero the data that are zero but for their rounding, such as sin π. They tell nothing of a size."""
        balance = self._balance()
        called_for = self.amplitude
        for _ in range(2):
            called_for = balance.most_to_match(balance.row_sizes(called_for))
        is_zero = np.abs(self.offset) + self.amplitude < _ROUNDING * np.minimum(called_for, 1)
        self.offset[is_zero] = 0
        self.amplitude[is_zero] = 0
        self._states[is_zero] = 0

    def _balanced_amplitudes(self) -> np.ndarray:
        """Positive amplitudes. An output whose data are flat is as large as it takes to balance the rest of a row."""
        balance = self._balance()
        is_flat = self._is_flat()
        if self.earlier_values is None:
            is_flat |= self.amplitude <= balance.least_to_match(balance.forcing) / 1e3
        amplitude = np.where(is_flat, 0, self.amplitude)
        # An output that is sized in one round can size others in the next. Those that nothing has sized get the size of
        # their offset after the third round, and one after the last.
        for fallback in (0.0, 0.0, np.abs(self.offset), 0.0, 1.0):
            balancing = balance.least_to_match(balance.row_sizes(amplitude))
            amplitude = np.where(amplitude > 0, amplitude, balancing)
            amplitude = np.where(amplitude > 0, amplitude, fallback)
        return amplitude

    def _rises(self) -> np.ndarray:
        """How far each output that only Robin conditions hold must lie from the ambient value to shed its source."""
        problem = self.problem
        held = {term.component for term in problem.terms if isinstance(term, DirichletTerm)}
        linearization = self._linearization()
        rises = np.zeros(problem.outputs)
        for output in set(range(problem.outputs)) - held:
            coefficient = max((transfer.coefficient.mean() for transfer in transfers(problem, output)), default=0.0)
            if not coefficient:
                continue
            diffusivity = np.abs(linearization.diffusion[..., output, output]).mean()
            shedding = diffusivity * coefficient / self.reach + linearization.damping[:, output].mean()
            if shedding > 0:
                rises[output] = abs(linearization.source[:, output].mean()) / shedding
        return rises

    def _balance(self) -> _Balance:
        """The rows of all terms that can size an output: the equation, and operator and Neumann conditions."""
        problem = self.problem
        terms = [term for term in problem.terms if term in problem.patterns or isinstance(term, NeumannTerm)]
        balances = [self._balance_of(term) for term in terms]
        forcing = np.concatenate([balance.forcing for balance in balances])
        forcing[forcing < NEGLIGIBLE] = 0
        return _Balance(forcing, np.concatenate([balance.sensitivities for balance in balances]))

    def _balance_of(self, term: Term) -> _Balance:
        """The rows of one term. Each derivative of an output is its amplitude times a power of the wavenumber."""
        if isinstance(term, NeumannTerm):
            slopes = self.problem.samples[term][1][None, :, TARGET]
            sensitivities = self._wavenumber * np.eye(self.problem.outputs)[[term.component]]
            return _Balance(root_mean_square(slopes), sensitivities)
        errors, jacobian = self._at_rest(term)
        derivative_sizes = self._wavenumber ** self._derivative_orders(term)
        sensitivities = np.einsum("rso,s->ro", root_mean_square(jacobian), derivative_sizes)
        return _Balance(root_mean_square(errors), sensitivities)

    @property
    def _resolved_layer(self) -> float:
        return min(super()._resolved_layer, _RESOLVED_LAYER)

    def layer_width(self) -> float:
        """The width of the thinnest layer at the current viscosity. It is at most the reach.

        With diffusivity D, it is D / speed where flow leaves, and √(D / damping) where a source stops acting.
        """
        diffusivity = self.diffusivity()
        inverse_width = 0.0
        if diffusivity:
            inverse_width = max(self.speed, np.sqrt(self.damping * diffusivity)) / diffusivity
        return 1 / max(inverse_width, 1 / self.reach)

    def _count_waves(self) -> np.ndarray:
        """The waves of the source, or those of the equation's own oscillations if they are more."""
        of_source = super()._count_waves()
        of_equation = self._natural_wavenumber() * self.problem.domain.lengths / (2 * np.pi)
        waves: np.ndarray = np.maximum(of_source, of_equation)
        return waves

    def _natural_wavenumber(self) -> float:
        """The wavenumber of the equation's own oscillations: k in u'' + k²·u = 0, or in its first-order system."""
        equation = self.problem.equation
        space = self.problem.domain.space
        layout = self.problem.patterns[equation].full.layout
        _, jacobian = self._at_rest(equation)
        jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
        of_value = coefficients(jacobian, layout, ())
        of_second_derivative = coefficients(jacobian, layout, (space[0], space[0]))
        if of_second_derivative.any() or len(space) > 1:
            squared_wavenumbers = np.linalg.eigvals(balanced_inverse(of_second_derivative) @ of_value).real
            return float(_nearly_largest(squared_wavenumbers) ** 0.5)
        of_first_derivative = coefficients(jacobian, layout, (space[0],))
        return _nearly_largest(np.linalg.eigvals(balanced_inverse(of_first_derivative) @ of_value).imag)

    @property
    def _wavenumber(self) -> float:
        """It is at least that of half a wave across the domain."""
        return max(np.pi / self.reach, self._wavenumber_of_waves)

    def _neumann_wavenumber(self, term: Condition) -> float:
        return self._wavenumber

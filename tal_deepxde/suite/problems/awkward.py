"""Set-ups that strain the solver or its estimate: dispersion, overflow, latent heat, growth, a dry bed, a wall."""

from collections.abc import Callable

import numpy as np
from scipy.signal import resample
from scipy.special import expit

from ...backend import dde, ops
from ...backend.types import ArrayOrTensor, Tensor
from ...solutions.lines import integrate_spectral, integrate_stiff
from ..benchmark import GivenViscosity
from .interval import FLAT, ZERO, Derivatives, IntervalSystem, from_table, held, jump
from .laws import GRAVITY, gas
from .parts import UNIT, Fields, box, everywhere, exp, hessian, jacobian, space_time, time_pde
from .viscous import Solution, ViscousProblem

_SPECTRAL_NODES = 2**14  # A spectral solution is resampled on so many, between which it is interpolated linearly.


def _solitons() -> ViscousProblem:
    """A hump that splits into two solitons.

    Equation: Korteweg and de Vries's, uₜ + 6uuₓ + uₓₓₓ = νuₓₓ, with ν = 1e-3.
    Domain: x in [−10, 10], up to t = 0.4.
    Conditions: u₀ = 6 sech²x, and periodic.
    Reference: a Fourier spectral method with an integrating factor.
    """
    low = -10
    high = 10
    viscosity = 1e-3

    def hump(x: np.ndarray) -> np.ndarray:
        values: np.ndarray = 6 / np.cosh(x) ** 2
        return values

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (u,) = fields
        return [6 * u * d.x(u) + d.x(d.xx(u)) - nu * d.xx(u)]

    def spectral(nodes: int) -> Solution:
        def table(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            k = 2 * np.pi * np.fft.rfftfreq(nodes, (high - low) / nodes)
            linear_symbol = 1j * k**3 - viscosity * k**2

            def nonlinear_term(u: np.ndarray) -> np.ndarray:
                transform: np.ndarray = -3j * k * np.fft.rfft(u * u)
                return transform

            start = hump(np.linspace(low, high, nodes, endpoint=False))
            states = integrate_spectral(linear_symbol, nonlinear_term, start, times)
            fine_nodes = np.linspace(low, high, _SPECTRAL_NODES, endpoint=False)
            return fine_nodes, resample(states, _SPECTRAL_NODES, axis=1)[:, None]

        return from_table(table)

    system = IntervalSystem(
        terms=terms,
        initial=lambda x: [hump(x)],
        span=(low, high),
        end=0.4,
        ends=None,
        viscosity=viscosity,
    )
    return system.with_reference(spectral(512), coarser=spectral(256))


def _damp_paper() -> ViscousProblem:
    """Vapour c that diffuses into paper, whose fibres take it up as q. The rate overflows where c is well below zero.

    Equation: (c/100 + q)ₜ = νcₓₓ with ν = 0.5, and qₜ = 7.8(1 − q)/(1 + exp(−60c)).
    Domain: x in [0, 1], up to t = 1.
    Conditions: c₀ = exp(−5x) and q₀ = 0. c = 1 at x = 0, and cₓ = 0 at x = 1.
    Reference: the method of lines with a stiff integrator.
    """
    viscosity = 0.5

    def initial(x: np.ndarray) -> Fields:
        return [np.exp(-5 * x), 0 * x]

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        c, q = fields
        return [-nu * d.xx(c), -7.8 * (1 - q) / (1 + exp(-60 * c))]

    def conserved(c: ArrayOrTensor, q: ArrayOrTensor) -> Fields:
        return [c / 100 + q, q]

    def by_lines(cells: int) -> Solution:
        centres = (np.arange(cells) + 0.5) / cells

        def rate(state: np.ndarray) -> np.ndarray:
            c, q = state
            uptake = 7.8 * (1 - q) * expit(60 * c)
            with_ghosts = np.r_[2 - c[0], c, c[-1]]
            c_xx = np.diff(with_ghosts, 2) * cells**2
            return np.array([100 * (viscosity * c_xx - uptake), uptake])

        def table(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return centres, integrate_stiff(rate, np.array(initial(centres)), times)

        return from_table(table)

    system = IntervalSystem(
        terms=terms,
        initial=initial,
        span=UNIT,
        end=1,
        ends=[(held(1), FLAT), (None, None)],
        viscosity=viscosity,
        variables=("c", "q"),
        conserved=conserved,
    )
    return system.with_reference(by_lines(1000), coarser=by_lines(500))


def _melting() -> ViscousProblem:
    """A cold slab that is heated at one end, and melts: a Stefan problem in terms of the enthalpy.

    Equation: H(T)ₜ = νTₓₓ with ν = 0.05. H = T + 2·clip(T/0.05, 0, 1) has two kinks, between which the latent heat
        is taken up.
    Domain: x in [0, 1], up to t = 1.
    Conditions: T₀ = −0.5, T = 1 at x = 0, and T = −0.5 at x = 1.
    Reference: central differences.
    """
    latent_heat = 2.0
    liquidus = 0.05  # the temperature at which all has melted

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        (temperature,) = fields
        return [-nu * d.xx(temperature)]

    def enthalpy_of(temperature: ArrayOrTensor) -> Fields:
        molten_share = ops.positive_part(temperature / liquidus) - ops.positive_part(temperature / liquidus - 1)
        return [temperature + latent_heat * molten_share]

    def temperature_of(enthalpy: np.ndarray) -> Fields:
        molten_share = np.clip(enthalpy / (liquidus + latent_heat), 0, 1)
        return [enthalpy - latent_heat * molten_share]

    system = IntervalSystem(
        terms=terms,
        initial=lambda x: [0 * x - 0.5],
        span=UNIT,
        end=1,
        ends=[(held(1), held(-0.5))],
        viscosity=0.05,
        variables=("T",),
        conserved=enthalpy_of,
        primitive=temperature_of,
    )
    return system.with_differences(cells=600, dt=1.25e-5 * 0.05 / system.viscosity)  # dt·ν is what stability limits.


def _fisher_wave(
    residual: Callable[[Tensor, Tensor, ArrayOrTensor], Tensor], exact: Solution, name: str
) -> ViscousProblem:
    """A travelling wave of fast growth, in terms of u or of its logarithm.

    Equation: Fisher's, uₜ = νuₓₓ + 1e4·u(1 − u), with ν = 10.
    Domain: x in [−5, 5], up to t = 0.004.
    Conditions: the reference's values at the start and at both ends.
    Reference: Ablowitz and Zeppetella's (1979) closed form.

    Args:
        residual: Takes the points, the output and the viscosity to the equation's residual.
        exact: The wave, in terms of that output.
        name: The output's name.
    """
    spans = [(-5, 5)]
    end = 0.004

    def data(nu: GivenViscosity) -> dde.data.TimePDE:
        def pde(x: Tensor, y: Tensor) -> Tensor:
            return residual(x, y, nu)

        geometry = space_time(box(spans), end)
        start = dde.icbc.IC(geometry, exact, everywhere)
        ends = dde.icbc.DirichletBC(geometry, exact, everywhere)
        return time_pde(geometry, pde, [start, ends])

    return ViscousProblem(data=data, viscosity=10.0, spans=spans, end=end, exact=exact, variables=(name,))


def _log_of_wave(points: np.ndarray) -> np.ndarray:
    """log u = −2 log(1 + exp(√(r/6ν)·x − 5rt/6)), for the rate r = 1e4 and ν = 10."""
    phase = np.sqrt(1e4 / 60) * points[..., :1] - 5e4 / 6 * points[..., 1:]
    values: np.ndarray = -2 * np.logaddexp(0, phase)
    return values


def _wave(points: np.ndarray) -> np.ndarray:
    values: np.ndarray = np.exp(_log_of_wave(points))
    return values


def _fisher_residual(x: Tensor, u: Tensor, nu: ArrayOrTensor) -> Tensor:
    return jacobian(u, x, j=1) - nu * hessian(u, x) - 1e4 * u * (1 - u)


def _log_fisher_residual(x: Tensor, w: Tensor, nu: ArrayOrTensor) -> Tensor:
    """wₜ − ν(wₓₓ + wₓ²) − 1e4·(1 − exp w), for w = log u."""
    return jacobian(w, x, j=1) - nu * (hessian(w, x) + jacobian(w, x, j=0) ** 2) - 1e4 * (1 - exp(w))


def _dry_bed() -> ViscousProblem:
    """Five metres of water that break onto one centimetre.

    Equation: shallow water for the depth h and the discharge q, with ν = 0.1.
    Domain: x in [−50, 50], up to t = 3.
    Conditions: at rest, with h = 5 for x < 0 and h = 0.01 beyond. At both walls hₓ = 0 and q = 0.
    Reference: central differences.
    """

    def terms(d: Derivatives, x: ArrayOrTensor, nu: ArrayOrTensor, fields: Fields) -> Fields:
        h, q = fields
        mass = d.x(q) - nu * d.xx(h)
        momentum = d.x(q * q / h + GRAVITY * h * h / 2) - nu * d.xx(q)
        return [mass, momentum]

    system = IntervalSystem(
        terms=terms,
        initial=jump((5, 0), (0.01, 0), at=0),
        span=(-50, 50),
        end=3,
        ends=[(FLAT, FLAT), (ZERO, ZERO)],
        viscosity=0.1,
        variables=("h", "q"),
        positive=(0,),
    )
    return system.with_differences(cells=8000, dt=4e-4, tolerance=2e-3)


def _wall() -> ViscousProblem:
    """A shock of Mach 2 that runs into a wall, and comes back.

    Equation: Euler's for (ρ, u, p), with ν = 5e-4.
    Domain: x in [0, 1], up to t = 0.6.
    Conditions: the state behind the shock for x < 0.3 and at the inlet, and (1, 0, 1) ahead of it. At the wall x = 1,
        u = 0, and ρ and p have no slope.
    Reference: central differences.
    """
    behind = 2.666667, 1.479020, 4.5
    rho, u, p = behind
    ends = [(held(rho), FLAT), (held(u), ZERO), (held(p), FLAT)]
    system = gas(jump(behind, (1, 0, 1), at=0.3), UNIT, end=0.6, viscosity=5e-4, ends=ends)
    return system.with_differences(cells=8000, dt=1.4e-5, tolerance=2e-3)


# In terms of u itself, errors ahead of the front grow by e^40. The tests check that the estimate says so.
FISHER = _fisher_wave(_fisher_residual, _wave, "u")

AWKWARD = {
    "solitons": _solitons(),
    "damp-paper": _damp_paper(),
    "melting": _melting(),
    "log-fisher": _fisher_wave(_log_fisher_residual, _log_of_wave, "log_u"),
    "dry-bed": _dry_bed(),
    "wall": _wall(),
}

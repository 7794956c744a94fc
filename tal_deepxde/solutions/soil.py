"""Rain that carries a solute into a column of loam: Richards' equation, with transport and dispersion.

With the height z, the suction s, the water content θ(s), the conductivity K(s), the concentration c and the
dispersivity λ, the equations are

    θ_t + q_z = 0, where q = K·(s_z − 1) is the upward flux of water,
    (θ·c)_t + (q·c − λ·|q|·c_z)_z = 0.

θ and K are those of van Genuchten (1980) and Mualem (1976). Lengths are in metres, and times in days.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import solve_ivp

from .lines import three_point_sparsity

if TYPE_CHECKING:
    # To import the backend is to load a framework, which no reference solution needs.
    from ..backend.types import ArrayOrTensor

# The water that enters at the top in unit time.
RAIN = 0.05
# The solute that enters with it.
SOLUTE = 2.5

# Van Genuchten's exponent n, for loam.
_N = 1.56
# His exponent m, as Mualem's model needs it.
_M = 1 - 1 / _N
# His α, the inverse of the suction at which air begins to enter.
_ALPHA = 3.6
# The conductivity of saturated loam.
_SATURATED_CONDUCTIVITY = 0.2496
# The water content that remains at infinite suction.
_RESIDUAL_CONTENT = 0.078
# The water content at zero suction.
_SATURATED_CONTENT = 0.43


def water_content(suction: "ArrayOrTensor") -> "ArrayOrTensor":
    """The water content θ = θᵣ + (θₛ − θᵣ)·S, where S = (1 + (α·s)ⁿ)⁻ᵐ is the effective saturation."""
    saturation = (1 + (_ALPHA * suction) ** _N) ** -_M
    return _RESIDUAL_CONTENT + (_SATURATED_CONTENT - _RESIDUAL_CONTENT) * saturation


def conductivity(suction: "ArrayOrTensor") -> "ArrayOrTensor":
    """The hydraulic conductivity K = Kₛ·√S·(1 − (1 − S^(1/m))ᵐ)², where S is the effective saturation."""
    saturation_power = 1 / (1 + (_ALPHA * suction) ** _N)  # S^(1/m)
    return _SATURATED_CONDUCTIVITY * saturation_power ** (_M / 2) * (1 - (1 - saturation_power) ** _M) ** 2


def _suction(theta: np.ndarray) -> np.ndarray:
    """The suction at the water content `theta`: the inverse of `water_content`."""
    saturation = (theta - _RESIDUAL_CONTENT) / (_SATURATED_CONTENT - _RESIDUAL_CONTENT)
    suction: np.ndarray = (saturation ** (-1 / _M) - 1) ** (1 / _N) / _ALPHA
    return suction


def infiltration(times: np.ndarray, dispersivity: float, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Solve the equations on the column [−1, 0], by central finite volumes and backward differentiation formulas.

    At first the suction is one and there is no solute. `RAIN` and `SOLUTE` enter at the top. The bottom drains freely,
    which is s_z = c_z = 0.

    Returns:
        The centres of the cells, and the suction and the concentration there as (times, 2, cells).

    Raises:
        FloatingPointError: If the integration in time fails.
    """
    dz = 1 / cells

    def rate(_: float, conserved: np.ndarray) -> np.ndarray:
        theta, solute = conserved.reshape(2, cells)
        s = _suction(theta)
        c = solute / theta
        k = conductivity(s)

        q = (k[1:] + k[:-1]) / 2 * (np.diff(s) / dz - 1)
        advection = q * (c[1:] + c[:-1]) / 2
        dispersion = dispersivity * np.abs(q) * np.diff(c) / dz
        water_flux = np.r_[-k[0], q, -RAIN]
        solute_flux = np.r_[-k[0] * c[0], advection - dispersion, -SOLUTE]
        change: np.ndarray = -np.diff([water_flux, solute_flux]).ravel() / dz
        return change

    result = solve_ivp(
        rate,
        (0, times[-1]),
        np.repeat([water_content(1.0), 0.0], cells),
        method="BDF",
        t_eval=times,
        rtol=1e-7,
        atol=1e-9,
        jac_sparsity=three_point_sparsity(2, cells),
    )
    if not result.success:
        raise FloatingPointError(result.message)

    theta, solute = result.y.reshape(2, cells, -1)
    fields = np.array([_suction(theta), solute / theta])
    centres = (np.arange(cells) + 0.5) * dz - 1
    return centres, fields.transpose(2, 0, 1)

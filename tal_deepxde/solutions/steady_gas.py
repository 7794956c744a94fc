from typing import Any
RAMP=REFLECTION=BOW=Flow=None
def solution(*a): return None
def laws(rho: Any, u: Any, v: Any, p: Any, gamma: float) -> list[tuple[Any, Any, Any]]:
    """Each conserved quantity, with its fluxes along x and y."""
    energy = p / (gamma - 1) + rho * (u * u + v * v) / 2
    return [
        (rho, rho * u, rho * v),
        (rho * u, rho * u * u + p, rho * u * v),
        (rho * v, rho * u * v, rho * v * v + p),
        (energy, u * (energy + p), v * (energy + p)),
    ]

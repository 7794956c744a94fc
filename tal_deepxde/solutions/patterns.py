"""Spectral reference solutions of three equations that form patterns. Each is kept at evenly spaced times."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from ..geometry.points import grid
from .cache import cached
from .exponential import integrate_exponentially
from .snapshots import Snapshots
from .types import ArrayFunction


def kuramoto_sivashinsky(
    coefficients: tuple[float, float, float], initial: ArrayFunction, times: np.ndarray, nodes: int, step: float
) -> Snapshots:
    """u_t + α·u·u_x + β·u_xx + γ·u_xxxx = 0 with the period 2π, for the `coefficients` (α, β, γ)."""
    alpha, beta, gamma = coefficients
    x = 2 * np.pi * np.arange(nodes) / nodes
    k = np.arange(nodes // 2 + 1)
    start = initial(x[:, None]).T

    def advection(modes: np.ndarray, _: float) -> np.ndarray:
        term: np.ndarray = -0.5j * alpha * k * fft.rfft(fft.irfft(modes) ** 2)
        return term

    def compute() -> list[np.ndarray]:
        symbol = beta * k**2 - gamma * k**4
        return [integrate_exponentially(symbol, advection, fft.rfft(start), fft.irfft, times, step)]

    (states,) = cached([coefficients, start, times, step], compute)
    return Snapshots(times, states, first=[0.0], spacing=[x[1]], ends="grid-wrap")


def gray_scott(
    diffusivities: tuple[float, float],
    feed: float,
    removal: float,
    initial: ArrayFunction,
    times: np.ndarray,
    nodes: int,
    step: float,
) -> Snapshots:
    """u_t = D₁Δu + feed·(1 − u) − uv² and v_t = D₂Δv − removal·v + uv², periodic on [−1, 1]²."""
    x = 2 * np.arange(nodes) / nodes - 1
    start = np.moveaxis(initial(grid(x, x)), -1, 0)
    squared_wavenumbers = (np.pi * nodes) ** 2 * (fft.fftfreq(nodes)[:, None] ** 2 + fft.rfftfreq(nodes) ** 2)

    def reactions(modes: np.ndarray, _: float) -> np.ndarray:
        u, v = fft.irfft2(modes)
        converted = fft.rfft2(u * v**2)
        rates = np.array([-converted, converted])
        rates[0, 0, 0] += feed * nodes**2
        return rates

    def compute() -> list[np.ndarray]:
        symbol = -np.multiply.outer(diffusivities, squared_wavenumbers) - np.reshape([feed, removal], (2, 1, 1))
        return [integrate_exponentially(symbol, reactions, fft.rfft2(start), fft.irfft2, times, step)]

    (states,) = cached([diffusivities, feed, removal, start[:, ::16, ::16], times, nodes, step], compute)
    return Snapshots(times, states, first=[-1.0, -1.0], spacing=[2 / nodes] * 2, ends="grid-wrap")


def reacting_square(
    diffusivity: float,
    source: Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    initial: ArrayFunction,
    times: np.ndarray,
    cells: int,
    step: float,
) -> Snapshots:
    """u_t = DΔu + source(u, x, y, t) on the unit square, by a sine series. Both u and the source are 0 on its sides."""
    x = (np.arange(cells) + 0.5) / cells
    k = np.pi * np.arange(1, cells + 1)
    start = initial(grid(x, x))[..., 0]

    def reaction(modes: np.ndarray, t: float) -> np.ndarray:
        term: np.ndarray = fft.dstn(source(fft.idstn(modes), x[:, None], x, np.array([t])))
        return term

    def compute() -> list[np.ndarray]:
        symbol = -diffusivity * (k[:, None] ** 2 + k**2)
        return [integrate_exponentially(symbol, reaction, fft.dstn(start), fft.idstn, times, step)]

    first_source = source(start, x[:, None], x, times[1:2])
    (states,) = cached([diffusivity, start[::16, ::16], first_source[::16, ::16], times, cells, step], compute)
    return Snapshots(times, states[:, None], first=[x[0]] * 2, spacing=[1 / cells] * 2, ends="odd")

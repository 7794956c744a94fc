"""A network with one hidden layer of sines, whose frequencies are random and fixed. It is linear in what is left."""

from dataclasses import dataclass

import numpy as np

from ...geometry.domain import Domain
from ...jets import JetLayout

_SPREADS = 0.3, 3.0  # the range of the standard deviation of a sine's wavenumber along each axis of the unit box
_FASTER_IN_TIME = 2.0


@dataclass(frozen=True, eq=False)
class Sines:
    """The functions sin(k·x + φ), with their wavenumbers k (columns, count) and their phases φ (count,)."""

    wavenumbers: np.ndarray
    phases: np.ndarray

    @classmethod
    def drawn(cls, domain: Domain, count: int) -> "Sines":
        """The same at every call. Long waves are many, as they carry most of an error."""
        rng = np.random.default_rng(0)
        wavenumbers = rng.normal(size=(domain.columns, count)) * rng.uniform(*_SPREADS, count)
        if domain.time is not None:
            wavenumbers[domain.time] *= _FASTER_IN_TIME
        return cls(wavenumbers / domain.size[:, None], rng.uniform(0, 2 * np.pi, count))

    def values(self, x: np.ndarray) -> np.ndarray:
        """Each sine at points (n, columns), as (n, count)."""
        return np.asarray(np.sin(x @ self.wavenumbers + self.phases))

    def symbols(self, layout: JetLayout) -> np.ndarray:
        """The factor by which each operator of a layout multiplies each exp(i·k·x), as (operators, count)."""
        by_axis = 1j * self.wavenumbers
        return np.array([sum(by_axis[list(derivative)].prod(axis=0) for derivative in parts) for parts in layout])

    def operated(self, x: np.ndarray, layout: JetLayout, coefficients: np.ndarray) -> np.ndarray:
        """Σ cₐ·∂ᵃ of each sine, as (n, count), for the coefficients c (operators, n) of a layout's operators."""
        angles = x @ self.wavenumbers + self.phases
        symbols = self.symbols(layout)
        operated = (coefficients.T @ symbols.real) * np.sin(angles)
        operated += (coefficients.T @ symbols.imag) * np.cos(angles)
        return np.asarray(operated)


@dataclass(frozen=True, eq=False)
class SineSum:
    """A weighted sum of sines, as the signed error of one output."""

    sines: Sines
    weights: np.ndarray

    def jet(self, x: np.ndarray, layout: JetLayout) -> np.ndarray:
        """Its jet (derivatives, 1, n) at points (n, columns)."""
        angles = x @ self.sines.wavenumbers + self.sines.phases
        symbols = self.sines.symbols(layout) * self.weights
        jet = symbols.real @ np.sin(angles).T + symbols.imag @ np.cos(angles).T
        return np.asarray(jet[:, None])

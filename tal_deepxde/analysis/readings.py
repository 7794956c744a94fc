"""What the misfit of each `PointSetBC` says: its noise, its wild readings, and whether the equation fits."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..estimate.probe import Probe
from ..problem.conditions import Observations
from ..training.noise import misfits, noise_level

_WILD = 5.0  # standard deviations
_MOSTLY_WILD = 0.1  # of the readings
_SIGNIFICANT = 5.0  # standard errors
_NEIGHBOURS = 4


@dataclass(frozen=True)
class Misfit:
    """Of one `PointSetBC`.

    Attributes:
        noise: The misfit's standard deviation, without the wild readings.
        wild: Their rows. They are far off, and their neighbours are not.
        fault: Why noise cannot explain the misfit, if it cannot.
        copies: The number of rows that repeat an earlier one's point and value, and count as that one.
    """

    name: str
    noise: float
    wild: tuple[int, ...]
    fault: str | None
    copies: int = 0

    def __str__(self) -> str:
        parts = [f"{self.name}: noise {self.noise:.2g}"]
        if self.wild:
            shown = [*self.wild[:10], "..."] if len(self.wild) > 10 else self.wild
            parts.append(f"wild readings in rows {', '.join(map(str, shown))}")
        if self.copies:
            parts.append(f"{self.copies} copied rows, each counted once")
        return ", ".join(parts)


def _neighbours(unit: np.ndarray) -> np.ndarray:
    """Each point's nearest others, (points, neighbours)."""
    count = min(_NEIGHBOURS, len(unit) - 1)
    nearest = KDTree(unit).query(unit, np.arange(count + 1) + 1)[1]
    # With readings at the same place, its own index need not come first.
    order = np.argsort(nearest == np.arange(len(unit))[:, None], axis=1, kind="stable")
    return np.take_along_axis(nearest, order[:, :count], axis=1)


def judge(readings: Observations, misfit: np.ndarray, allowed: float) -> Misfit:
    """`allowed` is the size of error that the tolerance permits, which may well have a pattern."""
    rows = np.unique(readings.originals)  # A copy of a row shares its noise, which would look like a pattern.
    misfit, copies = misfit[rows], len(misfit) - len(rows)
    noise, count, fault = noise_level(misfit), len(misfit), None
    if count < 8 or not np.isfinite(noise):
        return Misfit(readings.name, noise, (), None, copies)
    limit, nearby = max(_WILD * noise, 4 * allowed), _neighbours(readings.domain.to_unit(readings.places[rows]))
    far = np.abs(misfit) > limit
    tamed = np.clip(misfit, -limit, limit)
    # Independent noise gives neighbours' products a mean of zero.
    shared = float(np.mean(tamed[:, None] * tamed[nearby]))
    chance = np.mean(tamed**2) * np.sqrt(2 / nearby.size)
    given = readings.given_noise
    if shared > max(_SIGNIFICANT * chance, allowed**2):
        fault = f"neighbouring readings are missed alike, by about {np.sqrt(shared):.2g}"
    elif far.mean() > _MOSTLY_WILD:
        fault = f"{far.mean():.0%} of its readings are far off"
    elif given and noise > max(1.3, 1 + _SIGNIFICANT / np.sqrt(2 * count)) * np.hypot(given, allowed):
        fault = f"its misfit is {noise:.2g}, against a stated noise of {given:.2g}"
    alone = (far[nearby] & (tamed[nearby] * tamed[:, None] > 0)).mean(axis=1) <= 0.5
    wild = np.flatnonzero(np.isin(readings.originals, rows[far & alone]))
    return Misfit(readings.name, noise, tuple(wild.tolist()), fault, copies)


def judged_misfits(probe: Probe, tolerance: float) -> list[Misfit]:
    found = []
    for readings in probe.problem.observations if probe.problem.is_fit else ():
        allowed = 2 * probe.scales.amplitude[readings.component] * tolerance
        found.append(judge(readings, misfits(probe.values, readings), allowed))
    return found

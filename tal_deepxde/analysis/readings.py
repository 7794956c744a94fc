"""What the misfit of each `PointSetBC` says: its noise, its wild readings, and whether the equation fits."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..problem.conditions import Observations
from ..training.noise import misfits, noise_level
from .probe import Probe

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
    """

    name: str
    noise: float
    wild: tuple[int, ...]
    fault: str | None

    def __str__(self) -> str:
        rows = ", ".join(map(str, self.wild[:10])) + ", ..." * (len(self.wild) > 10)
        return f"{self.name}: noise {self.noise:.2g}" + f", wild readings in rows {rows}" * bool(self.wild)


def _neighbours(readings: Observations) -> np.ndarray:
    """Each reading's nearest others, (readings, neighbours)."""
    unit, count = readings.box.to_unit(readings.places), min(_NEIGHBOURS, len(readings.places) - 1)
    nearest = KDTree(unit).query(unit, np.arange(count + 1) + 1)[1]
    # With readings at the same place, its own index need not come first.
    order = np.argsort(nearest == np.arange(len(unit))[:, None], axis=1, kind="stable")
    return np.take_along_axis(nearest, order[:, :count], axis=1)


def judge(readings: Observations, misfit: np.ndarray, allowed: float) -> Misfit:
    """`allowed` is the size of error that the tolerance permits, which may well have a pattern."""
    noise, count, fault = noise_level(misfit), len(misfit), None
    if count < 8 or not np.isfinite(noise):
        return Misfit(readings.name, noise, (), None)
    limit, nearby = max(_WILD * noise, 4 * allowed), _neighbours(readings)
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
    return Misfit(readings.name, noise, tuple(np.flatnonzero(far & alone).tolist()), fault)


def judged_misfits(probe: Probe, tolerance: float) -> list[Misfit]:
    found = []
    for readings in probe.problem.observations:
        allowed = 2 * probe.scales.amplitude[readings.component] * tolerance
        found.append(judge(readings, misfits(probe.values, readings), allowed))
    return found

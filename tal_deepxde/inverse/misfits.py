"""What the misfit of each set of readings says: its noise, its wild readings, and whether the equation fits."""

from dataclasses import dataclass

import numpy as np

from ..estimation.evaluator import Evaluator
from ..nn.slabs import slab_index
from ..problem.observations import Observations
from ..training.noise import noise_level

_WILD = 5.0  # standard deviations
_MOSTLY_WILD = 0.1  # of the readings
_SIGNIFICANT = 3.0  # standard errors
GROSS = 0.05  # of the range: a misfit that neighbours share
_UNDERSTATED = 3.0  # times the noise that was stated


@dataclass(frozen=True)
class Misfit:
    """Of one set of readings.

    Attributes:
        noise: The misfit's standard deviation, without the wild readings.
        wild: Their rows. They are far off, and their neighbours are not.
        fault: Why the equation does not describe these readings, if the misfit is gross.
        copies: The number of rows that repeat an earlier one's point and value, and count as that one.
        shared: By how much neighbouring readings are missed alike. It is zero if chance explains that.
    """

    name: str
    noise: float
    wild: tuple[int, ...]
    fault: str | None
    copies: int = 0
    shared: float = 0.0

    def __str__(self) -> str:
        parts = [f"{self.name}: noise {self.noise:.2g}"]
        if self.shared and not self.fault:
            parts.append(f"of which neighbours share {self.shared:.2g}, and the error bars allow for that")
        if self.wild:
            shown = [*self.wild[:10], "..."] if len(self.wild) > 10 else self.wild
            parts.append(f"wild readings in rows {', '.join(map(str, shown))}")
        if self.copies:
            parts.append(f"{self.copies} copied rows, each counted once")
        return ", ".join(parts)


def judge(readings: Observations, misfit: np.ndarray, amplitude: float, tolerance: float) -> Misfit:
    """The error that the tolerance permits makes no reading wild, and no misfit gross."""
    rows, allowed = np.unique(readings.originals), 2 * amplitude * tolerance  # A copy would look like a pattern.
    noise, copies, given, fault = noise_level(readings, misfit), len(misfit) - len(rows), readings.given_noise, None
    if len(rows) < 8 or not np.isfinite(noise):
        return Misfit(readings.name, noise, (), None, copies)
    limit, nearby = max(_WILD * noise, 4 * allowed), readings.neighbours
    far, tamed = np.abs(misfit) > limit, np.clip(misfit, -limit, limit)
    wild = far & ((far[nearby] & (tamed[nearby] * tamed[:, None] > 0)).mean(axis=1) <= 0.5)
    # Independent noise gives neighbours' products a mean of zero.
    products = (tamed[:, None] * tamed[nearby])[rows]
    chance = np.sqrt(2 * np.mean(products**2) / products.size)
    shared = float(np.sqrt(products.mean())) if products.mean() > _SIGNIFICANT * chance else 0.0
    if shared > max(2 * amplitude * GROSS, allowed, 2 * (given or 0)):
        fault = f"neighbouring readings are missed alike, by about {shared:.2g}"
    elif far.mean() > _MOSTLY_WILD:
        fault = f"{far.mean():.0%} of its readings are far off"
    elif given and noise > _UNDERSTATED * np.hypot(given, allowed):
        fault = f"its misfit is {noise:.2g}, against a stated noise of {given:.2g}"
    return Misfit(readings.name, noise, tuple(np.flatnonzero(wild).tolist()), fault, copies, shared)


def judged_misfits(windows: list[Evaluator], tolerance: float) -> list[Misfit]:
    whole, found = windows[0].problem.whole, []
    for readings in whole.observations if whole.is_fit else ():
        (x, point_data), operator = whole.samples[readings], whole.operator(readings)
        jets = np.array([evaluator.jet(x, operator.layout) for evaluator in windows], x.dtype)
        owners = slab_index([evaluator.net for evaluator in windows], x) if windows[1:] else np.zeros(len(x), int)
        misfit = operator.values(x, np.take_along_axis(jets, owners[None, None, None], 0)[0], point_data)[0]
        amplitude = readings.amplitude(np.max([evaluator.scales.amplitude for evaluator in windows], axis=0))
        found.append(judge(readings, misfit.astype(float), amplitude, tolerance))
    return found

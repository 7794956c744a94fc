"""The error estimate on generated problems, whose exact solutions have had a known error added.

`python -m tests.generated.known_errors 0 1000` judges those seeds, and prints a row for each and then the totals.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.suite.problems.viscous import worst_mean_error

from ..framework import Network, array, xp
from .problems import Generated, J

SHAPES_OF_ERRORS = "smooth", "local", "kinked", "growing"


class WellPosed(Generated):
    """A generated problem that has one solution: it diffuses along every axis and decays, and it has no readings.

    Half of them are nonlinear. An offset is at most three amplitudes, which float32 resolves.
    """

    def __init__(self, seed):
        super().__init__(seed)
        self.has_parameter = False

    def _wave(self):
        wave = super()._wave()
        wave.offset = min(wave.offset, 3 * wave.amplitude)
        return wave

    def _equation(self):
        """u_t + c·u_x − D·Δu + k·u + b·u² = source, where u is measured from its offset."""
        rate = 1 / self.spans[-1] if self.in_time else 1.0
        diffusivity = float(self.rng.choice([0.05, 0.2, 1.0])) * rate * self.length**2
        speed = float(self.rng.uniform(-1, 1)) * rate * self.length
        quadratic = float(self.rng.choice([0, 0.3])) * rate

        def residuals(x, y):
            rows = []
            for j, wave in enumerate(self.waves):
                k = wave.wavenumbers.tolist()
                u = y[:, j : j + 1] - wave.offset
                exact = wave.amplitude * xp.sin(wave.angle(x))
                slope = wave.amplitude * xp.cos(wave.angle(x))
                row = speed * (J(y, x, i=j, j=0) - k[0] * slope) + rate * (u - exact)
                row += quadratic / wave.amplitude * (u**2 - exact**2)
                for axis in range(self.dim):
                    row -= diffusivity * (J(J(y, x, i=j, j=axis), x, j=axis) + k[axis] ** 2 * exact)
                rows.append(row + J(y, x, i=j, j=self.dim) - k[-1] * slope if self.in_time else row)
            return rows

        return residuals, None

    def _operator(self, output, where):
        """A condition on the value, with a cubic term."""
        wave = self.waves[output]

        def misfit(x, y, points):
            excess = (y[:, output : output + 1] - xp.cast(xp.constant(wave(points)), y.dtype)) / wave.amplitude
            return excess + excess**3

        self._add(dde.icbc.OperatorBC(self.geometry, misfit, where), output, 0)

    def _extras(self):
        pass


def _flaw(shape, domain, rng):
    """A function of a tensor of points, of about size one."""
    centre = domain.even_points(64)[rng.integers(64)].tolist()
    direction = rng.normal(size=domain.columns)
    direction /= np.linalg.norm(direction)
    waves = float(rng.choice([2, 5, 12]))
    width = float(rng.uniform(0.04, 0.15))
    phase = float(rng.uniform(0, 6))

    def flaw(x):
        offsets = [
            (x[:, k : k + 1] - domain.lower[k]) / float(domain.size[k]) - centre[k] for k in range(domain.columns)
        ]
        along = sum(offset * float(component) for offset, component in zip(offsets, direction, strict=True))
        if shape == "smooth":
            return xp.sin(waves * along + phase)
        if shape == "local":
            return xp.exp(-sum(offset**2 for offset in offsets) / width**2)
        if shape == "kinked":
            return xp.abs(along)
        return xp.exp(6 * offsets[-1]) * xp.cos(2 * along + phase)

    return flaw


class Judged(NamedTuple):
    """The true error of one case and its estimate, which is NaN if it is unchecked."""

    seed: int
    columns: int
    in_time: bool
    shape: str
    true: float
    estimated: float
    trusted: bool
    tolerance: float
    seconds: float


def judge(seed):
    """The error is from a tenth of the tolerance to ten times it."""
    with WellPosed(seed).built() as case:
        domain = Domain.of(case.geometry)
        shape = SHAPES_OF_ERRORS[seed % len(SHAPES_OF_ERRORS)]
        flaw = _flaw(shape, domain, case.rng)
        tolerance = float(case.rng.choice([5e-3, 1e-3]))
        places = domain.spatial.from_unit(domain.spatial.even_points(2**13))
        times = np.linspace(*domain.span, 21 if case.in_time else 1)
        points = np.array([np.column_stack([places, np.full(len(places), t)])[:, : domain.columns] for t in times])
        x = np.concatenate(points)
        unit_error = np.abs(array(flaw(xp.constant(x)))).reshape(len(times), -1).mean(axis=1).max() / 2
        size = float(tolerance * 10 ** case.rng.uniform(-1, 1) / unit_error)

        class Flawed(Network):
            def forward(self, x):
                parts = [w.offset + w.amplitude * (xp.sin(w.angle(x)) + size * flaw(x)) for w in case.waves]
                return xp.concat(parts, 1)

        exact = np.hstack([wave(x) for wave in case.waves]).reshape(*points.shape[:2], -1)
        true = worst_mean_error(array(Flawed()(xp.constant(x))).reshape(exact.shape), exact).max()
        started = time.process_time()
        found = tal.diagnose(dde.Model(case.data, Flawed()), tolerance=tolerance)
    seconds = time.process_time() - started
    estimated = max(found.error or [np.nan])
    return Judged(seed, domain.columns, case.in_time, shape, true, estimated, found.trusted, tolerance, seconds)


def totals(table):
    ratios = table.estimated / table.true
    wrong = table.true > table.tolerance
    return {
        "cases": len(table),
        "unchecked": int(ratios.isna().sum()),
        "within a factor of two": int(ratios.between(0.5, 2).sum()),
        "above the tolerance": int(wrong.sum()),
        "of those, trusted": int((wrong & table.trusted).sum()),
        "largest trusted error over the tolerance": float((table.true / table.tolerance)[table.trusted].max()),
        "below half the tolerance": int((table.true < table.tolerance / 2).sum()),
        "of those, not trusted": int(((table.true < table.tolerance / 2) & ~table.trusted).sum()),
    }


if __name__ == "__main__":
    rows = []
    for seed in range(*map(int, sys.argv[1:])):
        rows.append(judge(seed))
        print(*rows[-1], sep=",", flush=True)
    print(pd.Series(totals(pd.DataFrame(rows))))

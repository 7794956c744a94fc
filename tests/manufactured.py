"""Networks that are given functions, so that their error is known."""

import numpy as np

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.suite.problems.viscous import scoring_points, worst_mean_error

from .framework import Network, array, xp
from .helpers import on, time_pde


class Formula(Network):
    """A network that is a given function of (x, t) or (x, y, t)."""

    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, inputs):
        columns = self.function(*xp.split(inputs, inputs.shape[1], 1))
        outputs = xp.concat(columns, 1) if isinstance(columns, list) else columns
        return outputs if self._output_transform is None else self._output_transform(inputs, outputs)


def evaluated(function, x):
    return array(Formula(function)(xp.constant(x.astype("float32"))))


def values(function, component=0):
    return lambda x: evaluated(function, x)[:, component : component + 1]


def given(geometry, exact, *kinds, outputs=1):
    return [kind(geometry, values(exact, j), on, component=j) for kind in kinds for j in range(outputs)]


def check(pde, conditions, geometry, exact, wrong, rel=0.15):
    """Holds the estimate for the function `wrong` to its true error, and returns the diagnosis."""
    points = scoring_points(Domain.of(geometry))
    ours, theirs = (evaluated(f, points.reshape(-1, geometry.dim)) for f in (wrong, exact))
    true = worst_mean_error(*(a.reshape(*points.shape[:2], -1) for a in (ours, theirs)))
    found = tal.diagnose(dde.Model(time_pde(pde, conditions, geometry), Formula(wrong)))
    np.testing.assert_allclose(found.error, true, rtol=rel, atol=1e-2 * true.max())
    return found


def manufactured(operator, exact):
    """The equation whose source makes `exact` a solution."""
    return lambda x, y: [a - b for a, b in zip(operator(x, y), operator(x, Formula(exact)(x)), strict=True)]

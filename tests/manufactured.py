"""Networks that are given functions, so that their error is known."""

import numpy as np

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.geometry.domain import Domain
from tal_deepxde.suite.problems.viscous import scoring_points, worst_mean_error

from .framework import Network, array, xp
from .helpers import on, time_pde


class Formula(Network):
    """A network that is a given function of (x, t) or (x, y, t). The function returns a column, or a list of them."""

    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, inputs):
        coordinates = xp.split(inputs, inputs.shape[1], 1)
        outputs = self.function(*coordinates)
        if isinstance(outputs, list):
            outputs = xp.concat(outputs, 1)
        if self._output_transform is None:  # DeepXDE leaves it to each network to apply the transform.
            return outputs
        return self._output_transform(inputs, outputs)


def evaluated(function, x):
    """The values of a function at an array of points, as an array."""
    points = xp.constant(x.astype("float32"))
    return array(Formula(function)(points))


def values(function, component=0):
    """One output of a function, in the form that DeepXDE's conditions take."""
    return lambda x: evaluated(function, x)[:, component : component + 1]


def given(geometry, exact, *kinds, outputs=1):
    """A condition of each kind for each output, with the values of `exact`."""
    return [kind(geometry, values(exact, j), on, component=j) for kind in kinds for j in range(outputs)]


def diagnosis_of(data, function):
    """The diagnosis of a model whose network is this function."""
    return tal.diagnose(dde.Model(data, Formula(function)))


def true_error(geometry, exact, wrong):
    """The error of each output of `wrong`, in the norm that the estimate uses."""
    points = scoring_points(Domain.of(geometry))
    rows = points.reshape(-1, geometry.dim)
    shape = (*points.shape[:2], -1)
    wrong_values = evaluated(wrong, rows).reshape(shape)
    exact_values = evaluated(exact, rows).reshape(shape)
    return worst_mean_error(wrong_values, exact_values)


def check(pde, conditions, geometry, exact, wrong, rel=0.15):
    """Hold the estimate for the function `wrong` to its true error, and return the diagnosis."""
    expected = true_error(geometry, exact, wrong)
    diagnosis = diagnosis_of(time_pde(pde, conditions, geometry), wrong)
    np.testing.assert_allclose(diagnosis.error, expected, rtol=rel, atol=1e-2 * expected.max())
    return diagnosis


def manufactured(operator, exact):
    """The equation whose source makes `exact` a solution. The operator returns a list of rows."""

    def pde(x, y):
        rows = operator(x, y)
        sources = operator(x, Formula(exact)(x))
        return [row - source for row, source in zip(rows, sources, strict=True)]

    return pde

"""An output that varies little about a large value, as a temperature in kelvin does."""

import numpy as np
import pytest

import tal_deepxde as tal
from tal_deepxde.backend import dde
from tal_deepxde.solver.preparation import ProblemArguments, prepare

from .framework import only_tensorflow, unknown, xp
from .helpers import line, on, time_pde
from .manufactured import Formula

pytestmark = pytest.mark.usefixtures("coarse_estimate")
icbc = dde.icbc
J = dde.grad.jacobian
H = dde.grad.hessian
ROD = line(0, 1)
UNIT = dde.geometry.Interval(0, 1)
X = np.linspace(0, 1, 41)[:, None]


def heated(level, change, *more, factor=1.0):
    """Its solution is level + 4·change·x·(1 − x)."""
    ends = icbc.DirichletBC(UNIT, lambda x: level, on)
    return dde.data.PDE(UNIT, lambda x, u: factor * H(u, x) + 8 * change, [ends, *more], 16, 2)


def rod(level, change, kind):
    """Heat in a rod at this level. Its start, a flux or the air around it drives a variation of about `change`."""
    hump = change if kind == "start" else 0.0
    start = icbc.IC(ROD, lambda x: level + hump * np.sin(np.pi * x[:, :1]), on)
    ends = {
        "start": icbc.DirichletBC(ROD, lambda x: level, on),
        "flux": icbc.NeumannBC(ROD, lambda x: change, on),
        "air": icbc.RobinBC(ROD, lambda x, u: level + change - u, on),
    }
    return time_pde(lambda x, u: J(u, x, j=1) - 0.1 * H(u, x), [start, ends[kind]], ROD)


def prepared_scales(data, net=None):
    """The scales that `solve` would train with. Their problem has the float type that it would choose."""
    arguments = ProblemArguments(data, tolerance=5e-3, outputs=1).with_network(net)
    return prepare(arguments).scales


@pytest.mark.parametrize(("level", "change"), [(300.0, 0.01), (1e5, 0.5)])
def test_the_variation_is_solved_to_the_tolerance(level, change):
    model = tal.solve(heated(level, change), verbose=False)
    variation = (model.predict(X) - level) / change
    np.testing.assert_allclose(variation, 4 * X * (1 - X), atol=1e-4)
    assert model.diagnosis.trusted


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize(("kind", "change"), [("start", 0.01), ("start", 1e-6), ("flux", 0.01), ("air", 0.01)])
def test_whatever_drives_the_variation_sets_the_scale_and_the_float_type(kind, change):
    scales = prepared_scales(rod(300.0, change, kind))
    assert scales.problem.dtype == "float64"
    assert change / 20 < scales.amplitude[0] < change


@pytest.mark.one_backend_is_enough
def test_an_offset_in_a_transform_counts():
    net = dde.nn.FNN([1, 4, 1], "tanh", "Glorot normal")
    net.apply_output_transform(lambda x, y: 300 + x * (1 - x) * y)
    data = dde.data.PDE(UNIT, lambda x, u: H(u, x) + 0.08, [], 16)
    assert prepared_scales(data, net).problem.dtype == "float64"


@pytest.mark.one_backend_is_enough
def test_an_offset_of_thirty_times_the_variation_stays_in_float32():
    assert prepared_scales(heated(300.0, 10.0)).problem.dtype == "float32"


@pytest.mark.one_backend_is_enough
@pytest.mark.parametrize(
    ("level", "change", "kind"),
    [(300.0, 0.01, "flux"), (1e5, 0.5, "flux"), (300.0, 0.01, "air"), (300.0, 1e-6, "start")],
)
def test_a_network_that_gives_the_level_alone_is_not_trusted(level, change, kind):
    flat = Formula(lambda x, t: level + 0 * xp.sin(x + t))
    model = dde.Model(rod(level, change, kind), flat)
    assert not tal.diagnose(model).trusted


@pytest.mark.one_backend_is_enough
def test_observations_that_deepxde_has_rounded_too_coarsely_are_refused():
    observations = icbc.PointSetBC(X, 300 + 4e-4 * X * (1 - X))
    with pytest.raises(tal.SetupError, match="output 0 is about 300 .*set_default_float"):
        tal.solve(heated(300.0, 1e-4, observations))


@only_tensorflow
def test_a_problem_that_is_tied_to_float32_is_refused():
    with pytest.raises(tal.SetupError, match="holds float32 tensors"):
        tal.solve(heated(300.0, 1e-4, factor=unknown(1.0)))

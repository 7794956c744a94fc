"""Two problems whose quantities are known: the forces on a cylinder in a channel, and the stress at a hole."""

from dataclasses import dataclass

import numpy as np

import tal_deepxde as tal
from tal_deepxde.backend import dde

from .hard_to_judge import J, at, geometry, icbc, laplacian, posed, zero


@dataclass(frozen=True)
class QuantityCase:
    """A problem, its quantities and their known values by name, and the options for `tal.solve`."""

    data: dde.data.PDE
    quantities: dict[str, tal.Quantity]
    published: dict[str, float]
    options: dict[str, object]


def cylinder(speed=1.0):
    """Case 2D-1 of Schäfer and Turek (1996), with the values of Nabh (1998). A coefficient is 500 times the force.

    Those values are for the inflow at a `speed` of one.
    """
    nu = 1e-3
    channel = geometry.Rectangle([0, 0], [2.2, 0.41]) - geometry.Disk([0.2, 0.2], 0.05)

    def pde(x, y):
        u, v, p = y[:, :1], y[:, 1:2], y[:, 2:]
        rows = [u * J(w, x, j=0) + v * J(w, x, j=1) + J(p, x, j=k) - nu * laplacian(w, x) for k, w in enumerate([u, v])]
        return [*rows, J(u, x, j=0) + J(v, x, j=1)]

    def inflow(x):
        return speed * 1.2 * x[:, 1:] * (0.41 - x[:, 1:]) / 0.41**2 * (x[:, :1] < 1e-6)

    def before_the_outlet(x, selected):
        return selected and x[0] < 2.1999

    def on_the_cylinder(x, selected):
        return selected and np.hypot(x[0] - 0.2, x[1] - 0.2) < 0.06

    def force(axis):
        def traction(x, y, _):
            normals = (x - 0.2) / 0.05
            shear = sum(J(y, x, i=axis, j=k) * normals[:, k : k + 1] for k in (0, 1))
            return 500 * (nu * shear - y[:, 2:] * normals[:, axis : axis + 1])

        return tal.Quantity(traction, on_boundary=on_the_cylinder)

    conditions = [
        icbc.DirichletBC(channel, inflow, before_the_outlet, 0),
        icbc.DirichletBC(channel, zero, before_the_outlet, 1),
        icbc.OperatorBC(channel, lambda x, y, _: nu * J(y, x, i=0, j=0) - y[:, 2:], at(0, 2.2)),
        icbc.OperatorBC(channel, lambda x, y, _: nu * J(y, x, i=1, j=0), at(0, 2.2)),
    ]
    drop = tal.Quantity(lambda x, y, _: y[:, 2:], points=[[0.15, 0.2], [0.25, 0.2]], weights=[1, -1])
    quantities = {"drag": force(0), "lift": force(1), "pressure drop": drop}
    published = {"drag": 5.57953523, "lift": 0.01061895, "pressure drop": 0.11752017}
    return QuantityCase(posed(channel, pde, conditions), quantities, published, {"outputs": 3})


def stresses(x, y):
    """σ_xx, σ_yy and σ_xy of steel in plane stress, for the displacements y."""
    stiffness = 210e9 / (1 - 0.3**2)
    along_x = J(y, x, i=0, j=0)
    along_y = J(y, x, i=1, j=1)
    shear = stiffness * (1 - 0.3) / 2 * (J(y, x, i=0, j=1) + J(y, x, i=1, j=0))
    return stiffness * (along_x + 0.3 * along_y), stiffness * (along_y + 0.3 * along_x), shear


def hole():
    """A quarter of a plate with a hole, under the tractions of Kirsch's solution (1898) for a pull of 1e8 along x."""
    plate = geometry.Rectangle([0, 0], [0.1, 0.1]) - geometry.Disk([0, 0], 0.01)

    def kirsch(x):
        a = 1e-4 / (x[:, :1] ** 2 + x[:, 1:] ** 2)
        two = 2 * np.arctan2(x[:, 1:], x[:, :1])
        along_x = 1 - a * (1.5 * np.cos(two) + np.cos(2 * two)) + 1.5 * a**2 * np.cos(2 * two)
        along_y = -a * (0.5 * np.cos(two) - np.cos(2 * two)) - 1.5 * a**2 * np.cos(2 * two)
        shear = -a * (0.5 * np.sin(two) + np.sin(2 * two)) + 1.5 * a**2 * np.sin(2 * two)
        return 1e8 * along_x, 1e8 * along_y, 1e8 * shear

    def pde(x, y):
        xx, yy, xy = stresses(x, y)
        return [J(xx, x, j=0) + J(xy, x, j=1), J(xy, x, j=0) + J(yy, x, j=1)]

    def loaded(component, where):
        def misfit(x, y, points):
            return stresses(x, y)[component] - dde.backend.as_tensor(kirsch(points)[component])

        return icbc.OperatorBC(plate, misfit, where)

    def free(axis):
        def traction(x, y, _):
            xx, yy, xy = stresses(x, y)
            return ([xx, xy][axis] * x[:, :1] + [xy, yy][axis] * x[:, 1:]) / 0.01

        return icbc.OperatorBC(plate, traction, lambda x, selected: selected and np.hypot(*x) < 0.010001)

    conditions = [
        *(icbc.DirichletBC(plate, zero, at(axis, 0), axis) for axis in (0, 1)),
        *(loaded(2, at(axis, 0, 0.1)) for axis in (0, 1)),
        *(loaded(axis, at(axis, 0.1)) for axis in (0, 1)),
        *(free(axis) for axis in (0, 1)),
    ]
    peak = tal.Quantity(lambda x, y, _: stresses(x, y)[0], points=[[0.0, 0.01]], tolerance=3e5)
    return QuantityCase(posed(plate, pde, conditions), {"peak": peak}, {"peak": 3e8}, {"outputs": 2})


QUANTITY_CASES = {"cylinder": cylinder, "hole": hole}

"""Steady inviscid flow: a stream that turns supercritical over a weir, and jumps back where the outlet's depth says.

The outputs are the depth and the velocity. The equations have no viscosity, and `solve` adds one.
"""

import deepxde as dde

import tal_deepxde as tal

GRAVITY = 9.81
DISCHARGE = 0.18  # m²/s
OUTLET_DEPTH = 0.33  # m

channel = dde.geometry.Interval(0, 10)


def pde(x, y):
    depth = y[:, 0:1]
    velocity = y[:, 1:2]
    bed = 0.2 * dde.backend.exp(-((x - 4) ** 2) / 2)
    momentum_flux = depth * velocity**2 + GRAVITY * depth**2 / 2
    return [
        dde.grad.jacobian(depth * velocity, x),
        dde.grad.jacobian(momentum_flux, x) + GRAVITY * depth * dde.grad.jacobian(bed, x),
    ]


def at_inlet(x, on_boundary):
    return on_boundary and dde.utils.isclose(x[0], 0)


def at_outlet(x, on_boundary):
    return on_boundary and dde.utils.isclose(x[0], 10)


def solve(**options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    conditions = [
        dde.icbc.OperatorBC(channel, lambda x, y, _: y[:, 0:1] * y[:, 1:2] - DISCHARGE, at_inlet),
        dde.icbc.DirichletBC(channel, lambda x: OUTLET_DEPTH, at_outlet),
    ]
    return tal.solve(dde.data.PDE(channel, pde, conditions, 200, 2), outputs=2, positive=[0], **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "hydraulic_jump.png")

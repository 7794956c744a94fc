"""A circular bump that steepens into a curved shock, with the parts of `tal.solve` put together by hand.

The equation is Burgers' on the unit square: u_t + u·(u_x + u_y) = ν·Δu.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

# Training lowers the viscosity in these stages. The last is the problem's own.
VISCOSITIES = (1e-2, 4e-3, 2e-3)


def bump(x):
    """The initial data. On the boundary, where they all but vanish, they are also the boundary data."""
    squared_distance = (x[..., 0:1] - 0.35) ** 2 + (x[..., 1:2] - 0.35) ** 2
    return np.exp(-squared_distance / 0.02)


def solve(iterations=210, seed=0, verbose=True):
    """Train for so many Gauss-Newton steps, and return the model."""
    nu = tal.Viscosity(VISCOSITIES[-1])

    def pde(x, u):
        u_x = dde.grad.jacobian(u, x, j=0)
        u_y = dde.grad.jacobian(u, x, j=1)
        u_t = dde.grad.jacobian(u, x, j=2)
        laplacian = dde.grad.hessian(u, x, i=0, j=0) + dde.grad.hessian(u, x, i=1, j=1)
        return u_t + u * (u_x + u_y) - nu * laplacian

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Rectangle([0, 0], [1, 1]), dde.geometry.TimeDomain(0, 0.4))
    ic = dde.icbc.IC(geomtime, bump, lambda _, on_initial: on_initial)
    bc = dde.icbc.DirichletBC(geomtime, bump, lambda _, on_boundary: on_boundary)
    data = dde.data.TimePDE(geomtime, pde, [ic, bc], num_domain=2000, num_boundary=400, num_initial=400)

    # The network has one more input, a coordinate that follows the shock. The lifted PDE differentiates through it.
    net = tal.LiftedFNN(geomtime, seed=seed)
    model = tal.Model(tal.LiftedPDE(data, net, seed=seed), net)
    model.compile(tal.GaussNewton(), loss_weights=[1, 10, 10])

    # Between stages, the continuation adapts the mesh and that coordinate. The resampler draws points through the mesh.
    stages = [(viscosity, iterations // len(VISCOSITIES)) for viscosity in VISCOSITIES]
    callbacks = [tal.ViscosityContinuation(nu, stages), tal.MeasureWeightedResampler()]
    model.train(iterations, display_every=30, callbacks=callbacks, verbose=verbose)
    return model


if __name__ == "__main__":
    model = solve()
    print(tal.diagnose(model))
    tal.plot(model, "by_hand_2d.png")

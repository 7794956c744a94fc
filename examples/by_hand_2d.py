"""A circular bump that steepens into a curved shock, with the parts of `tal.solve` put together by hand."""

import deepxde as dde
import numpy as np

import tal_deepxde as tal


def bump(x):
    return np.exp(-((x[..., 0:1] - 0.35) ** 2 + (x[..., 1:2] - 0.35) ** 2) / 0.02)


def solve(iterations=210, seed=0, verbose=True):
    nu = tal.Viscosity(2e-3)

    def pde(x, u):
        u_x, u_y, u_t = (dde.grad.jacobian(u, x, j=j) for j in range(3))
        laplacian = dde.grad.hessian(u, x, i=0, j=0) + dde.grad.hessian(u, x, i=1, j=1)
        return u_t + u * (u_x + u_y) - nu * laplacian

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Rectangle([0, 0], [1, 1]), dde.geometry.TimeDomain(0, 0.4))
    conditions = [dde.icbc.IC(geomtime, bump, lambda _, on: on), dde.icbc.DirichletBC(geomtime, bump, lambda _, on: on)]
    data = dde.data.TimePDE(geomtime, pde, conditions, num_domain=2000, num_boundary=400, num_initial=400)

    net = tal.LiftedFNN(geomtime, seed=seed)
    model = tal.Model(tal.LiftedPDE(data, net, seed=seed), net)
    model.compile(tal.GaussNewton(), loss_weights=[1, 10, 10])
    stages = [(viscosity, iterations // 3) for viscosity in (1e-2, 4e-3, 2e-3)]
    callbacks = [tal.ViscosityContinuation(nu, stages), tal.MeasureWeightedResampler()]
    model.train(iterations, display_every=30, callbacks=callbacks, verbose=verbose)
    return model


if __name__ == "__main__":
    model = solve()
    print(tal.diagnose(model))
    tal.plot(model, "by_hand_2d.png")

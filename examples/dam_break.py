"""A laboratory dam break: the shallow-water equations in physical units."""

import deepxde as dde
import numpy as np

import tal_deepxde as tal


def solve(metre=1.0, **options):
    """`metre=1000` states the same problem in millimetres."""
    g, nu = 9.81 * metre, tal.Viscosity(1e-4 * metre**2)

    def pde(x, y):
        h, hu = y[:, 0:1], y[:, 1:2]
        flux = hu**2 / h + g * h**2 / 2
        jacobian, hessian = dde.grad.jacobian, dde.grad.hessian
        return [
            jacobian(h, x, j=1) + jacobian(hu, x, j=0) - nu * hessian(h, x, i=0, j=0),
            jacobian(hu, x, j=1) + jacobian(flux, x, j=0) - nu * hessian(hu, x, i=0, j=0),
        ]

    def depth(x):
        return np.where(x[:, 0:1] < 5 * metre, 0.005, 0.001) * metre

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 10 * metre), dde.geometry.TimeDomain(0, 6))
    conditions = [
        kind(geomtime, values, lambda _, on: on, component=component)
        for kind in (dde.icbc.IC, dde.icbc.DirichletBC)
        for component, values in enumerate([depth, lambda x: 0])
    ]
    data = dde.data.TimePDE(geomtime, pde, conditions, num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, nu, outputs=2, positive=(0,), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "dam_break.png", names=["h", "hu"])

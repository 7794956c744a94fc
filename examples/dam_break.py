"""A laboratory dam break: the shallow-water equations in physical units, for the depth h and the discharge hu.

    h_t + (hu)_x = ν·h_xx,
    (hu)_t + (hu² + g·h²/2)_x = ν·(hu)_xx.

A dam in the middle of a channel of 10 m holds 5 mm of water on its left and 1 mm on its right. It vanishes at t = 0.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal


def solve(metre=1.0, **options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`.

    `metre` is a metre in the unit of length, so `metre=1000` states the same problem in millimetres.
    """
    gravity = 9.81 * metre
    nu = tal.Viscosity(1e-4 * metre**2)

    def pde(x, y):
        def conservation_law(q, flux):
            q_t = dde.grad.jacobian(q, x, j=1)
            flux_x = dde.grad.jacobian(flux, x, j=0)
            return q_t + flux_x - nu * dde.grad.hessian(q, x, i=0, j=0)

        h = y[:, 0:1]
        hu = y[:, 1:2]
        momentum_flux = hu**2 / h + gravity * h**2 / 2
        return [conservation_law(h, hu), conservation_law(hu, momentum_flux)]

    def initial_depth(x):
        return np.where(x[:, 0:1] < 5 * metre, 0.005, 0.001) * metre

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 10 * metre), dde.geometry.TimeDomain(0, 6))
    # No wave reaches an end of the channel, so the ends keep their initial values.
    conditions = [
        dde.icbc.IC(geomtime, initial_depth, lambda _, on_initial: on_initial, component=0),
        dde.icbc.IC(geomtime, lambda x: 0, lambda _, on_initial: on_initial, component=1),
        dde.icbc.DirichletBC(geomtime, initial_depth, lambda _, on_boundary: on_boundary, component=0),
        dde.icbc.DirichletBC(geomtime, lambda x: 0, lambda _, on_boundary: on_boundary, component=1),
    ]
    data = dde.data.TimePDE(geomtime, pde, conditions, num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, nu, outputs=2, positive=(0,), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "dam_break.png", names=["h", "hu"])

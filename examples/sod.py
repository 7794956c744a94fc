"""Sod's shock tube: the Euler equations with viscosity on the conserved variables, q_t + f(q)_x = ν·q_xx.

The outputs are the density, the velocity and the pressure. At first, two states of a gas at rest meet at x = 0.5.
"""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

LEFT = (1.0, 0.0, 1.0)  # ρ, u and p for x < 0.5
RIGHT = (0.125, 0.0, 0.1)
GAMMA_MINUS_ONE = 0.4  # for air, whose ratio of specific heats is 1.4


def initial_data(component):
    """The function of the points that gives one output at t = 0."""
    return lambda x: np.where(x[:, 0:1] < 0.5, LEFT[component], RIGHT[component])


def solve(**options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    nu = tal.Viscosity(1e-4)

    def pde(x, y):
        def conservation_law(q, flux):
            q_t = dde.grad.jacobian(q, x, j=1)
            flux_x = dde.grad.jacobian(flux, x, j=0)
            return q_t + flux_x - nu * dde.grad.hessian(q, x)

        rho = y[:, 0:1]
        u = y[:, 1:2]
        p = y[:, 2:3]
        energy = p / GAMMA_MINUS_ONE + 0.5 * rho * u**2
        return [
            conservation_law(rho, rho * u),
            conservation_law(rho * u, rho * u**2 + p),
            conservation_law(energy, u * (energy + p)),
        ]

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 0.2))
    ics = []
    bcs = []
    for component in range(3):
        # No wave reaches an end of the tube, so the ends keep their initial values.
        values = initial_data(component)
        ics.append(dde.icbc.IC(geomtime, values, lambda _, on_initial: on_initial, component=component))
        bcs.append(dde.icbc.DirichletBC(geomtime, values, lambda _, on_boundary: on_boundary, component=component))
    data = dde.data.TimePDE(geomtime, pde, ics + bcs, num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, nu, outputs=3, positive=(0, 2), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "sod.png", names=["rho", "u", "p"])

"""Sod's shock tube: the Euler equations with viscosity on the conserved variables."""

import deepxde as dde
import numpy as np

import tal_deepxde as tal

LEFT, RIGHT = (1.0, 0.0, 1.0), (0.125, 0.0, 0.1)


def solve(**options):
    nu = tal.Viscosity(1e-4)

    def pde(x, y):
        def balance(q, flux):
            return dde.grad.jacobian(q, x, j=1) + dde.grad.jacobian(flux, x, j=0) - nu * dde.grad.hessian(q, x)

        rho, u, p = y[:, 0:1], y[:, 1:2], y[:, 2:3]
        energy = p / 0.4 + 0.5 * rho * u**2
        return [balance(rho, rho * u), balance(rho * u, rho * u**2 + p), balance(energy, u * (energy + p))]

    def state(j):
        return lambda x: np.where(x[:, 0:1] < 0.5, LEFT[j], RIGHT[j])

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 0.2))
    ics = [dde.icbc.IC(geomtime, state(j), lambda _, on: on, component=j) for j in range(3)]
    bcs = [dde.icbc.DirichletBC(geomtime, state(j), lambda _, on: on, component=j) for j in range(3)]
    data = dde.data.TimePDE(geomtime, pde, ics + bcs, num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, nu, outputs=3, positive=(0, 2), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "sod.png", names=["rho", "u", "p"])

"""Rain carries a solute into dry loam: Richards' equation and transport, with flux conditions at the surface."""

import deepxde as dde

import tal_deepxde as tal

N, ALPHA, K_SATURATED, THETA_DRY, THETA_WET = 1.56, 3.6, 0.2496, 0.078, 0.43  # van Genuchten and Mualem's model
M, jacobian = 1 - 1 / N, dde.grad.jacobian


def saturation(y):
    return (1 + (ALPHA * y[:, 0:1]) ** N) ** -M


def water_flux(x, y):
    s = saturation(y)
    return K_SATURATED * s**0.5 * (1 - (1 - s ** (1 / M)) ** M) ** 2 * (jacobian(y, x, i=0, j=0) - 1)


def top(x, on):
    return on and dde.utils.isclose(x[0], 0)


def solve(**options):
    dispersivity = tal.Viscosity(0.1)

    def dispersion(x, y):
        return dispersivity * abs(water_flux(x, y)) * jacobian(y, x, i=1, j=0)

    def pde(x, y):
        theta, q = THETA_DRY + (THETA_WET - THETA_DRY) * saturation(y), water_flux(x, y)
        c_z, c_t = jacobian(y, x, i=1, j=0), jacobian(y, x, i=1, j=1)
        return [
            jacobian(theta, x, j=1) + jacobian(q, x, j=0),
            theta * c_t + q * c_z - jacobian(dispersion(x, y), x, j=0),
        ]

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(-1, 0), dde.geometry.TimeDomain(0, 1))
    conditions = [
        dde.icbc.IC(geomtime, lambda x: 1, lambda _, on: on, component=0),
        dde.icbc.IC(geomtime, lambda x: 0, lambda _, on: on, component=1),
        dde.icbc.OperatorBC(geomtime, lambda x, y, _: water_flux(x, y) + 0.05, top),
        dde.icbc.OperatorBC(geomtime, lambda x, y, _: water_flux(x, y) * y[:, 1:2] - dispersion(x, y) + 2.5, top),
        *(dde.icbc.NeumannBC(geomtime, lambda x: 0, lambda x, on: on and not top(x, on), j) for j in (0, 1)),
    ]
    data = dde.data.TimePDE(geomtime, pde, conditions, num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, dispersivity, outputs=2, positive=(0,), **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "infiltration.png", names=["suction", "solute"])

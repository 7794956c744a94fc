"""Water displaces oil (Buckley and Leverett). The front enters through the inlet, and the outlet has no condition."""

import deepxde as dde

import tal_deepxde as tal

POROSITY, VELOCITY, VISCOSITY_RATIO = 0.2, 0.1, 0.89 / 4.62


def solve(**options):
    nu = tal.Viscosity(1e-4)

    def pde(x, s):
        fraction = s**2 / (s**2 + VISCOSITY_RATIO * (1 - s) ** 2)
        s_t, s_xx = dde.grad.jacobian(s, x, j=1), dde.grad.hessian(s, x)
        return POROSITY * (s_t - nu * s_xx) + VELOCITY * dde.grad.jacobian(fraction, x, j=0)

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 1))
    dry = dde.icbc.IC(geomtime, lambda x: 0, lambda _, on: on)
    inlet = dde.icbc.DirichletBC(geomtime, lambda x: 1, lambda x, on: on and dde.utils.isclose(x[0], 0))
    data = dde.data.TimePDE(geomtime, pde, [dry, inlet], num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, nu, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "water_flood.png", names=["saturation"])

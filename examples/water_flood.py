"""Water displaces oil from a porous rock: Buckley and Leverett's equation for the water's saturation s.

    φ·(s_t − ν·s_xx) + v·f(s)_x = 0, where f = s²/(s² + m·(1 − s)²) is the water's fraction of the flow.

The front enters through the inlet, and the outlet has no condition.
"""

import deepxde as dde

import tal_deepxde as tal

POROSITY = 0.2  # φ
VELOCITY = 0.1  # v, of both fluids together
VISCOSITY_RATIO = 0.89 / 4.62  # m, the water's over the oil's


def at_inlet(x, on_boundary):
    return on_boundary and dde.utils.isclose(x[0], 0)


def solve(**options):
    """Solve the problem and return the trained model. `options` are passed to `tal.solve`."""
    nu = tal.Viscosity(1e-4)

    def pde(x, s):
        fractional_flow = s**2 / (s**2 + VISCOSITY_RATIO * (1 - s) ** 2)
        s_t = dde.grad.jacobian(s, x, j=1)
        s_xx = dde.grad.hessian(s, x)
        return POROSITY * (s_t - nu * s_xx) + VELOCITY * dde.grad.jacobian(fractional_flow, x, j=0)

    geomtime = dde.geometry.GeometryXTime(dde.geometry.Interval(0, 1), dde.geometry.TimeDomain(0, 1))
    only_oil = dde.icbc.IC(geomtime, lambda x: 0, lambda _, on_initial: on_initial)
    only_water = dde.icbc.DirichletBC(geomtime, lambda x: 1, at_inlet)
    data = dde.data.TimePDE(geomtime, pde, [only_oil, only_water], num_domain=2000, num_boundary=100, num_initial=200)
    return tal.solve(data, nu, **options)


if __name__ == "__main__":
    model = solve()
    print(model.diagnosis)
    tal.plot(model, "water_flood.png", names=["saturation"])
